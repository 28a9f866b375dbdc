#pragma once

#include "selection/fast/float_subband.hpp"

namespace guss {

// Ranks moves by the plain sum rate of one channel, as ratios like SumRateScorer's.
class PlainRanking {
 public:
  PlainRanking(const Dimensions& size, FloatSubband& draft);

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
  void study();
  bool has_rivals(Index out);
  template <bool IsSwap>
  void scan(float scale);
  bool powers_all(Index user, Index size);

  FloatSubband& set_;
  Floats weaknesses_;  // by user: one over its SNR alone
  Floats totals_;      // by user: 1 and the members' costs, were it added
  Floats gains_;       // by position, as the rest: 1 / a_i
  Floats kept_;        // the share of its cost that each keeps without the leaver
  Floats costs_;
  Floats staying_;  // the same, with 0 for the leaver
  Floats trial_;
  Index studied_ = -1;
  float per_level_ = 1.0F;
  float beside_dearest_ = 1.0F;  // 1 and the members' costs, less the highest
};

}  // namespace guss
