#pragma once

#include <cstdint>

#include "search/fast/priced_ranking.hpp"

namespace guss {

// Chooses the users of one port from their offers for each subband. Every rule of the slot acts
// here. Users are admitted one at a time, the largest gain first, each on the subbands where it
// outbids the holder. Then each holder in turn is sent away, to see whether others would do better.
class Auction {
 public:
  using Offer = PricedRanking::Offer<float>;

  struct Square {
    Index holder = kNobody;
    bool locked = false;  // its holder stays, whatever it is worth
    float empty = 0.0F;   // the merit of leaving it empty
  };

  Auction(Index subbands, Index users);

  // What holds for one port.
  struct Conditions {
    Index subbands;
    Index most_newcomers;
    bool contiguous;
    bool queued;
    bool ranked;  // a further stream takes all the subbands that it is offered for, or none
  };

  // Improves on `before`, and returns the merit gained.
  float run(const Conditions& conditions);

  [[nodiscard]] Index winner(Index subband) const { return holders_[subband]; }
  [[nodiscard]] float reappraise();  // the gain again, after offers have been corrected

  PricedRanking::Offer<float*> offers(Index subband) {
    return {&merits_(0, subband), &worths_(0, subband), &nats_(0, subband)};
  }
  [[nodiscard]] Offer offer(Index subband, Index user) const {
    return {merits_(user, subband), worths_(user, subband), nats_(user, subband)};
  }
  void set_offer(Index subband, Index user, const Offer& offer) {
    merits_(user, subband) = offer.merit;
    worths_(user, subband) = offer.worth;
    nats_(user, subband) = offer.nats;
  }

  std::vector<Square> before;                                         // by subband
  Eigen::Array<std::uint8_t, Eigen::Dynamic, Eigen::Dynamic> modes;  // by user and subband
  // By user.
  Floats open;       // 1 or 0: whether it may bid
  Floats newcomers;  // 1 or 0: whether it has no square on another port
  Floats left;       // the nats that it has to send
  Indices extents;   // how many subbands a further stream must take

 private:
  struct Bid {
    explicit Bid(Index most) : subbands(most) {}

    Indices subbands;
    Index size = 0;
    float value = 0.0F;
  };

  void adopt(const Indices& holders);
  void appraise(Index user);
  void admit_while_it_helps();
  void try_without_each_holder();
  template <bool Contiguous, bool Queued>
  void bound_gains();
  [[nodiscard]] Index most_promising(float least) const;
  float bid(Index user);
  void bid_anywhere(Index user);
  void bid_for_run(Index user);
  void bid_for_further_stream(Index user);
  void accept(Index user, const Bid& bid);
  void hand_over(Index subband, Index user);

  [[nodiscard]] bool is_further(Index subband, Index user) const {
    return conditions_.ranked && modes(user, subband) > 0;
  }
  [[nodiscard]] float total() const { return values_.head(conditions_.subbands).sum(); }

  Eigen::ArrayXXf merits_;  // these three by user and subband
  Eigen::ArrayXXf worths_;
  Eigen::ArrayXXf nats_;
  Conditions conditions_{};
  Index users_;
  Index admitted_ = 0;  // newcomers that hold a square
  // By subband.
  Indices holders_;
  Indices saved_;
  Indices rivals_;
  Floats values_;   // to the holder
  Floats prices_;   // what a bid must beat
  Floats margins_;  // of the bid in hand
  // By user.
  Indices held_;
  Floats bounds_;
  Floats known_;  // its gain when it last bid, which bounds the next
  Bid bid_;
  Bid best_;
};

}  // namespace guss
