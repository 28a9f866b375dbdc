#pragma once

#include "selection/fast/float_subband.hpp"

namespace guss {

// Ranks moves by the plain sum rate of one channel, as ratios like SumRateScorer's.
class PlainRanking {
 public:
  PlainRanking(const Dimensions& size, FloatSubband& set);

  void load(Subband& subband);

  // The best swap or delete of the member in position `out`, or for kNone the best add, if one
  // gains. The move's `out` is a position too, and its metric is about the gain in nats.
  Move best_move(Index out);

  float score();  // in nats

  // This objective needs no price to begin with, and has no floors.
  static Index hold_price(Index /*most_members*/) { return 0; }
  static void release_price() {}
  static bool floors_fit() { return true; }

 private:
  void update();
  bool has_candidates(Index out);
  template <bool IsSwap>
  void scan(float scale);
  bool all_get_power(Index user, Index size);

  FloatSubband& set_;
  Floats inverse_snrs_;  // by user: one over its SNR alone
  Floats totals_;        // by user: 1 + the members' costs if it were added
  // This array and those below are by position. Here: 1 / a_i.
  Floats gains_;
  Floats kept_;  // the share of its cost that a member keeps after the removal
  Floats costs_;
  Floats staying_;  // costs_, with 0 for the removed member
  Floats trial_;
  Index updated_at_ = -1;
  float per_level_ = 1.0F;
  float total_but_highest_ = 1.0F;  // 1 + the members' costs - the highest of them
};

}  // namespace guss
