#pragma once

#include <cmath>

#include "selection/scorer.hpp"
#include "selection/swap_screen.hpp"

namespace guss {

// The paper's objective: the plain sum rate of one channel, every member with power (54).
//
// With water level mu, 2^R is the product of mu / a_i (55). A move's metric is the ratio of that
// product after and before, less one, which needs no logarithm and cannot overflow.
class SumRateScorer final : public Scorer {
 public:
  // A ratio is good to about 1e-13, which must be far below the rate itself.
  static constexpr double kLeastSnr = 0.05;

  SumRateScorer(const Dimensions& size, Subband& subband);

  void scan_adds(BestMoves& best_moves) override;
  void scan_deletes(BestMoves& best_moves) override;
  void scan_swaps(BestMoves& best_moves) override;
  double score() override;
  [[nodiscard]] double metric_of(double gain) const override { return std::expm1(gain); }

 private:
  void confirm(Index out, Index in, BestMoves& best_moves) override;
  void update_removals();
  [[nodiscard]] double level() const;

  ChannelState& state_;
  SwapScreen screen_;
  Floats bounds_;  // by user
  Floats shares_;  // by position: lambda_i / |h_i|^2
  Floats relative_costs_;
  Reals costs_;
  // By removed position, over the other members: the product of the shares of cost that they keep,
  // and their total cost.
  Reals kept_product_;
  Reals kept_total_;
  Index updated_at_ = -1;
};

}  // namespace guss
