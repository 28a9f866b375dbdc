#pragma once

#include <vector>

#include "selection/general/swap_sieve.hpp"
#include "selection/scorer.hpp"

namespace guss {

// The weighted sum rate over all subcarriers, with floors, caps and required users, accurate at
// any SNR. A metric is the gain in nats. Bounds hold each subcarrier's price of power fixed (see
// Demand); a confirmation water-fills.
class GeneralScorer final : public Scorer {
 public:
  GeneralScorer(const Dimensions& size, Subband& subband);

  // Whether a set that leaves a member without power is a candidate too.
  void allow_idle(bool allowed) { allow_idle_ = allowed; }

  // Forgets the last problem, so that no result depends on it even in its rounding.
  void restart() {
    for (Standing& standing : standings_) {
      standing.streams.price = 0.0;
      standing.knows_capped_rates = false;
    }
  }

  void scan_adds(BestMoves& best_moves) override;
  void scan_deletes(BestMoves& best_moves) override;
  void scan_swaps(BestMoves& best_moves) override;
  double score() override;
  [[nodiscard]] double metric_of(double gain) const override { return gain; }

 private:
  // Demand's rounding is relative to the SNR or about the square of one rounding, whichever is
  // more.
  static constexpr double kBoundSlack = 1e-28;

  // By position, what bounds the harm that a newcomer does to a member.
  struct Exposures {
    Reals cost, reach, most_rise, least_slope, most_slope;
  };

  // The current set on one subcarrier.
  struct Standing {
    explicit Standing(const Dimensions& size)
        : streams(size.capacity()),
          rate(streams.snr),
          exposures{rate, rate, rate, rate, rate},
          sieve(size),
          capped_rates(padded(size.users)) {}

    WaterFilling streams;
    Reals rate;
    Exposures exposures;
    SwapSieve sieve;
    Reals capped_rates;  // by user: the weighted rate at its cap
    bool knows_capped_rates = false;
  };

  void confirm(Index out, Index in, BestMoves& best_moves) override;
  void study();
  double delete_bound(Index out);
  void scan_newcomers(Index out, BestMoves& best_moves);
  void sieve_newcomers(Index out, BestMoves& best_moves);
  void add_surpluses(Index subcarrier, Index out);
  template <bool IsSwap>
  void subtract_zf_loss(Index subcarrier, Index out, double bar);
  void expose(Index subcarrier, Index out);
  double zf_loss_of(Index subcarrier, Index out, Index in);
  void add_capped_rates(Index subcarrier, Index out);
  void add_spending(Index subcarrier, Index out, double bar, double enough);
  void consider_by_spending(Index out, BestMoves& best_moves);

  Reals bounds_;    // by user
  Reals spending_;  // by user
  std::vector<Standing> standings_;
  WaterFilling trial_;
  Reals best_snr_;  // by position, over the subcarriers of a trial
  Reals delete_bounds_;
  Indices leavers_;
  Indices passed_;
  Index studied_ = -1;
  double spent_ = 0.0;
  bool saturated_ = false;  // power is free on every subcarrier, since all members are capped
  bool allow_idle_ = false;
};

}  // namespace guss
