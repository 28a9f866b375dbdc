#pragma once

#include "scheduler/band.hpp"

namespace guss {

// Those of a slot's rules that can bind.
struct Rules {
  Index most_users = kMaxUsers;
  Index ports = 0;        // the grid's: the link's if they can run out, or else the layers
  bool one_port = false;  // a stream keeps its port
  bool contiguous = false;
  bool one_rank = false;  // a user has the same streams wherever it is
};

// Who is where: a stream or nobody in each square of ports by subbands.
class ResourceGrid {
 public:
  ResourceGrid(const Band& band, Index most_ports);

  // Leaves just the required streams, pinned. Throws Unsolvable if they break the rules.
  void begin(const Rules& rules, const Problem* problems);

  [[nodiscard]] Index at(Index port, Index subband) const { return rows_(subband, port); }
  [[nodiscard]] bool pinned(Index port, Index subband) const { return pinned_(subband, port); }
  [[nodiscard]] Index find(Index subband, Index row) const;  // its port, or kNone
  void set(Index port, Index subband, Index row);

  // Takes a user off a subband, and off one side of it if the rest would have a gap.
  void evict(Index subband, Index user);

  void list(Index subband, UserList& list) const;

  [[nodiscard]] const Rules& rules() const { return rules_; }
  [[nodiscard]] Index subbands_of(Index row) const { return by_row_[row]; }
  [[nodiscard]] Index squares_of(Index user) const { return by_user_[user]; }
  [[nodiscard]] Index rank_of(Index user) const {
    return (by_row_.segment(user * band_.modes(), band_.modes()) > 0).count();
  }
  [[nodiscard]] Index port_of(Index row) const { return ports_[row]; }  // where it was last set
  [[nodiscard]] Index users() const { return users_; }                  // that have a square

 private:
  using Mask = Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic>;

  Index find_required(const Problem* problems);
  void find_ports(Index count);
  [[nodiscard]] bool fits(Index user, Index port) const;
  void pin(Index user, Index port, bool wanted);

  const Band& band_;
  Rules rules_;
  Eigen::Array<Index, Eigen::Dynamic, Eigen::Dynamic> rows_;
  Mask pinned_;
  Mask required_;  // by subband and user
  Indices order_;  // the required users
  Indices by_row_;
  Indices by_user_;
  Indices ports_;
  Index users_ = 0;
};

}  // namespace guss
