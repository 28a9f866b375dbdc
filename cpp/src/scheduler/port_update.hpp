#pragma once

#include <array>

#include "scheduler/buffer_shares.hpp"

namespace guss {

// The one move of the slot's search: suppose a port empty, scan each subband for every user's
// offer, and auction the squares.
class Refill {
 public:
  struct Scope {
    Index new_users;          // how many more the slot may have afterwards
    bool only_starters;       // of the start set
    bool only_adds;           // the holders stay
    bool with_exchanges;      // see Auction
    int auctions;             // at most, while water-filling belies the winners' offers
    Index ports_to_come = 0;  // see Auction
  };

  Refill(Band& band, ResourceGrid& grid, const Terms& terms, const SubbandDrafts& parts,
         Pacing& pacing);

  // Returns the gain, as the offers tell it.
  float run(Index port, const Scope& scope);
  [[nodiscard]] float weighted_rate() const {
    return auction_.weighted_rate();
  }  // of that port afterwards

  // Empties the squares of a port that are free to move.
  void vacate(Index port);

  // Brings two ports back to what they held, a column each.
  using Saved = Eigen::Array<Index, Eigen::Dynamic, 2>;
  void restore(const std::array<Index, 2>& ports, const Saved& saved);

  static constexpr int kMostAuctions = 3;  // not tuned

 private:
  // What a subband knows of the move in hand.
  struct alignas(64) Pending {
    Eigen::ArrayXXf by_stream;  // the offers, where users have several streams
    std::array<Index, kMostAuctions> verified{};
    Index verifications = 0;
    Index out = kNone;  // the holder's slot
  };

  void invite(Index port, const Scope& scope);
  void invite_by_rank(Index port, const Scope& scope);
  void collect_offers(Index subband, Index port, const Scope& scope);
  void choose_modes(Index subband);
  float hold_auction(const Scope& scope);
  [[nodiscard]] bool is_verified(Index subband, Index user) const;
  void verify(Index subband);
  void repace(Index user, Index more_carriers);
  void impose(Index port, const Index* rows);
  [[nodiscard]] Index winning_row(Index subband) const;

  Band& band_;
  ResourceGrid& grid_;
  const Terms& terms_;
  const SubbandDrafts& parts_;
  Pacing& pacing_;
  Auction auction_;
  UserList movers_;  // the streams whose caps the move in hand changes
  // By subband.
  std::vector<Pending> pending_;
  Indices leavers_;
  Indices winners_;
  // By user.
  Indices on_port_;     // its squares there
  Indices last_here_;   // those of them that are its last stream's, and free to move
  Indices first_mode_;  // that it may offer where it has no stream yet, or kNone
  Indices next_mode_;   // and where it has
};

}  // namespace guss
