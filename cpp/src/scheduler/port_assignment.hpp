#pragma once

#include <cstdint>

#include "selection/fast/priced_ranking.hpp"

namespace guss {

// Chooses the users of one port from their offers for each subband. Every rule of the slot acts
// here. Users are admitted one at a time, the largest gain first, each on the subbands where it
// outbids the holder. Then each holder in turn is sent away, to see whether others would do better.
class Auction {
 public:
  using Offer = PricedRanking::Offer<float>;

  // A subband of the port, before the auction.
  struct Square {
    Index holder = kNone;
    bool locked = false;  // it stays as it is
    float empty = 0.0F;   // the metric of leaving it empty
  };

  struct Conditions {
    Index subbands;
    Index most_newcomers;
    bool contiguous;
    bool queued;
    bool ranked;     // a further stream takes all the subbands that it is offered for, or none
    bool exchanges;  // whether holders are sent away
    // Ports that are still to be filled, if a user can be on only one. See charge_fees().
    Index ports_to_come;
  };

  Auction(Index subbands, Index users);

  // Improves on `before`, and returns the metric gained.
  float run(const Conditions& conditions);
  float reappraise();  // the gain again, after the winners' offers have been corrected

  [[nodiscard]] Index winner(Index subband) const { return holdings_[subband].user; }
  [[nodiscard]] float weighted_rate() const;  // of the winners

  PricedRanking::Offer<float*> offers(Index subband) {
    return {&merits_(0, subband), &worths_(0, subband), &nats_(0, subband)};
  }
  [[nodiscard]] Offer offer(Index subband, Index user) const {
    return {merits_(user, subband), worths_(user, subband), nats_(user, subband)};
  }
  void set_offer(Index subband, Index user, const Offer& offer) {
    merits_(user, subband) = offer.metric;
    worths_(user, subband) = offer.weighted_rate;
    nats_(user, subband) = offer.nats;
  }

  std::vector<Square> before;
  Eigen::Array<std::uint8_t, Eigen::Dynamic, Eigen::Dynamic> modes;  // by user and subband
  // By user.
  Floats open;       // 1 or 0: whether it may bid
  Floats newcomers;  // 1 or 0: whether it has no square on another port
  Floats left;       // the nats that it has to send
  Indices extents;   // how many subbands a further stream must take

 private:
  // A subband as the auction stands.
  struct Holding {
    Index user = kNone;
    Index mover = kNone;  // the same, unless it is locked
    Offer offer{};
    float value = 0.0F;
    float barrier = 0.0F;  // infinite where nobody can outbid the holder
  };

  struct Account {
    Index squares = 0;
    float nats = 0.0F;
    float unused = 0.0F;  // the share of those that its queue cannot fill
  };

  struct Bid {
    explicit Bid(Index most) : subbands(most) {}

    Indices subbands;
    Index size = 0;
    float value = 0.0F;
  };

  // In auction.cpp.
  void hand_over(Index subband, Index user);
  void reprice();
  void charge_fees();
  void accept(Index user, const Bid& bid);
  void admit_while_it_helps();
  void try_without_each_holder();

  // In bids.cpp.
  void bound_gains();
  template <bool Contiguous, bool Queued>
  void bound_gains();
  float bid(Index user);
  void bid_anywhere(Index user);
  std::pair<Index, Index> anchor(Index user);
  void bid_for_run(Index user);
  void bid_for_further_stream(Index user);

  [[nodiscard]] bool is_further(Index subband, Index user) const {
    return conditions_.ranked && modes(user, subband) > 0;
  }

  static constexpr float kNoticeable = 1e-4F;  // of a value; anything less may be rounding

  Eigen::ArrayXXf merits_;  // these three by user and subband
  Eigen::ArrayXXf worths_;
  Eigen::ArrayXXf nats_;
  Conditions conditions_{};
  Index users_;
  Index admitted_ = 0;  // newcomers that hold a square
  float paid_ = 0.0F;   // in fees
  float start_ = 0.0F;
  float total_ = 0.0F;
  // By subband.
  std::vector<Holding> holdings_;
  Indices saved_;
  Indices untried_;
  Floats prices_;   // what a bid must beat
  Floats margins_;  // of the bid in hand
  Floats ratios_;
  // By user.
  std::vector<Account> accounts_;  // after one for nobody
  Floats bounds_;
  Floats known_;  // its gain when it last bid, which bounds the next
  Floats fees_;
  Floats waiting_;  // 1 for a newcomer without a square
  Bid bid_;
  Bid best_;
};

}  // namespace guss
