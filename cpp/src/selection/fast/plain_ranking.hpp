#pragma once

#include "selection/fast/float_subband.hpp"

namespace guss {

// Ranks moves by the plain sum rate of one channel, as ratios like SumRateScorer's.
class PlainRanking {
 public:
  PlainRanking(const Dimensions& size, FloatSubband& set);

  void load(Subband& subband);

  // The best move that helps and takes out the member in this position, or for kNone none.
  // Its `out` is a position too, and its metric about the gain in nats.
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
  Floats totals_;        // by user: 1 and the members' costs, were it added
  Floats gains_;         // by position, as the rest: 1 / a_i
  Floats kept_;          // the share of its cost that each keeps without the leaver
  Floats costs_;
  Floats staying_;  // the same, with 0 for the leaver
  Floats trial_;
  Index updated_at_ = -1;
  float per_level_ = 1.0F;
  float total_but_highest_ = 1.0F;  // 1 and the members' costs, less the highest
};

}  // namespace guss
