#pragma once

#include <memory>

#include "slot/auction.hpp"
#include "slot/grid.hpp"
#include "slot/terms.hpp"

namespace guss {

// GUSS across the band. Its one move refills a port: suppose the port empty, scan each subband for
// every user's offer, and auction the squares. Filling each port once is the greedy search, and
// going round again makes the swaps and deletes. The grid keeps every rule after every move.
class GridSearch {
 public:
  GridSearch(Band& band, Grid& grid, Terms& terms);

  // From the grid's required streams. False, with the terms as they were, where single precision
  // cannot hold the slot.
  bool run(Index passes);

  // Caps the members' rates in the terms, so that each queue is shared among its streams.
  void share_out_queues();

  [[nodiscard]] const UserList& members(Index subband) const {
    return parts_[subband]->draft.members();
  }
  [[nodiscard]] const Stats& stats(Index subband) const { return parts_[subband]->stats; }

  static double bytes(const Dimensions& size, Index width);

 private:
  enum class Round : std::uint8_t { kStart, kFill, kAdd, kSwap };

  // One subband's state.
  struct Part {
    Part(const Dimensions& size, Index modes);

    Draft draft;
    PricedRanking ranking;
    Eigen::ArrayXXf by_stream;  // the offers, where users have several
    Floats potentials;          // by slot
    Eigen::Array<bool, Eigen::Dynamic, 1> starts;
    Indices verified;  // the users whose offers have been corrected
    Index verifications = 0;
    Index out = kNobody;  // the slot of the port's holder
    double weight_scale = 0.0;
    float scale = 1.0F;
    bool usable = false;
    bool audible = false;
    Stats stats;
  };

  bool load();
  void load(Index subband, Solver& solver);
  void fill(Round round);
  void go_round(Round round, Index passes, double reserve);
  float refill(Index port, Round round);
  void invite(Index port, Round round);
  void invite_ranked(Index port, Round round);
  void collect_offers(Index subband, Index port, Round round);
  void choose_modes(Index subband);
  float hold_auction(Index port, Round round);
  void verify(Index subband);
  void strike_unverified(Index subband);
  void commit(Index port);
  void pace(Index user);
  void set_cap(Index user, float nats);
  void settle_paces();
  void tally();
  [[nodiscard]] Index winning_row(Index subband) const;
  [[nodiscard]] Index most_newcomers(Index port, Round round) const;
  float score();

  Band& band_;
  Grid& grid_;
  Terms& terms_;
  Auction auction_;
  std::vector<std::unique_ptr<Part>> parts_;
  Index layers_ = 0;
  Index candidates_ = 0;  // users who could be admitted
  bool has_start_ = false;
  bool threaded_ = false;
  // By user.
  Indices on_port_;    // squares on the port in hand
  Indices first_mode_;  // to offer where it has no square yet, or kNobody
  Indices next_mode_;   // and where it has
  Floats needs_;       // nats, summed over the subcarriers
  Floats paces_;       // the nats that each of its streams is capped at
  Reals carried_;
  Floats capped_;
  Indices carriers_;  // summed over its squares
  // By stream.
  Floats member_caps_;
  Floats newcomer_caps_;
  Floats left_;
};

}  // namespace guss
