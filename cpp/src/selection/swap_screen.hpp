#pragma once

#include <array>
#include <limits>
#include <vector>

#include "zf/channel_state.hpp"

namespace guss {

inline constexpr float kLargestFloat = 1e37F;

// An error e in a coordinate changes a member's cost by at most the share e / sqrt(r), and
// 1 / sqrt(r) <= 2 + 1 / (8 r). Raising the level by that share makes up for it in every factor.
template <class V>
EIGEN_ALWAYS_INLINE V error_margin(float error, const V& inverse_residual) {
  return (inverse_residual * (0.125F * error)) + (1.0F + (2.0F * error));
}

// Where single precision overflowed, nothing is ruled out.
template <class V>
EIGEN_ALWAYS_INLINE V metric_bound(const V& valid, const V& ratio) {
  constexpr float kInfinity = std::numeric_limits<float>::infinity();
  constexpr float kAlmostOne = 1.0F - 2e-7F;  // so that the subtraction cannot round downwards
  return where(valid, where(ratio < kLargestFloat, ratio - kAlmostOne, kInfinity), V(-kInfinity));
}

// Upper bounds on the factor that a swap multiplies 2^R by, for SumRateScorer. Swaps are most of
// the work of a search, so they are screened twice. The first test uses only the candidate's
// residual. The second computes the full factor from the ScreeningSet, with a margin for its error.
// Wherever single precision overflows, the swap passes.
class SwapScreen {
 public:
  explicit SwapScreen(const Dimensions& size);

  // Starts a scan. The two arrays are SumRateScorer's.
  void prepare(ChannelState& state, double level, const Reals& kept_product,
               const Reals& kept_total);

  // In this scan, pairs that take out the member in this position may be skipped.
  void skip_removal(Index position) { thresholds_[position] = kLargestFloat; }

  // From now on, pairs with a lower ratio may be skipped.
  void set_target(double ratio);

  // Takes the next block of candidates that pass the first test. False when none is left.
  bool gather(const ScreeningSet& screening, const Reals& addable);

  // The first position from `out` on where one of those candidates might reach the target, or the
  // size of the set.
  Index next_removal(Index out);

  [[nodiscard]] Index gathered() const { return gathered_; }
  [[nodiscard]] Index user(Index lane) const { return queue_[lane]; }
  [[nodiscard]] double bound(Index lane) const { return bounds_[lane]; }  // for that position

 private:
  // Few candidates pass the first test, so they are handled in short blocks.
  static constexpr Index kLanes = PackF::kSize;

  // What the second test needs to know of a removed member.
  struct Removal {
    float most_growth;  // a lower bound on a growth that overflowed
    float error;        // of the other members' coordinates after the removal
    float cost;
    float share;  // lambda / |h|^2
  };

  // A block of candidates against one removed member.
  struct SwapSums {
    PackF residual;  // after the removal
    PackF inverse;
    PackF passes;
    PackF total;   // of all costs after the swap, times the residual
    PackF growth;  // the product of the factors on the other members' costs
  };

  Index start_sums();
  void accumulate_sums(Index removals);
  void screen_next_block(const ScreeningSet& screening, const Reals& addable);

  Index stride_;
  Index size_ = 0;
  Index users_;
  float budget_ = 0.0F;
  float target_ = 0.0F;
  float cost_unit_ = 0.0F;
  float residual_error_ = 0.0F;
  // Costs are in units of the level, and coordinates are scaled to the members' unit beams.
  Reals roots_;
  Floats scales_;
  Reals thresholds_;
  Floats least_gains_;  // by removed position: the limit of the first test
  std::vector<Removal> removals_;
  // By removed position, three rows: the real and imaginary parts of the beams' correlation, and
  // the share of cost kept.
  Floats pairs_;
  Floats coordinates_;
  std::vector<SwapSums> sums_;  // by position
  Indices order_;               // positions, first those that some candidate might replace
  std::array<float, kLanes> residuals_{};
  std::array<float, kLanes> own_costs_{};
  std::array<float, kLanes> bounds_{};
  std::array<Index, kLanes + LanesF::kSize> queue_{};
  Index gathered_ = 0;
  Index waiting_ = 0;
  Index next_block_ = 0;
};

}  // namespace guss
