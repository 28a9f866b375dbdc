#pragma once

#include <vector>

#include "search/general/swap_sieve.hpp"
#include "search/scorer.hpp"

namespace guss {

// The weighted sum rate over all subcarriers, with floors, caps and required users, accurate at
// any SNR. A merit is the gain in nats. Bounds hold each subcarrier's price of power fixed (see
// Demand); a confirmation water-fills.
class GeneralScorer final : public Scorer {
 public:
  GeneralScorer(const Dimensions& size, Group& group);

  // Whether a set that leaves a member without power is a candidate too.
  void allow_idle(bool allowed) { allow_idle_ = allowed; }

  // Forgets the last problem, so that no result depends on it even in its rounding.
  void restart() {
    for (Standing& standing : standings_) {
      standing.streams.price = 0.0;
      standing.knows_worths = false;
    }
  }

  void scan_adds(Contest& contest) override;
  void scan_deletes(Contest& contest) override;
  void scan_swaps(Contest& contest) override;
  double score() override;
  [[nodiscard]] double merit_of(double gain) const override { return gain; }

 private:
  // By slot, what bounds the harm that a newcomer does to a member.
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
          full_worths(padded(size.users)) {}

    Streams streams;
    Reals rate;
    Exposures exposures;
    SwapSieve sieve;
    Reals full_worths;  // by user: the weighted rate at its cap
    bool knows_worths = false;
  };

  void confirm(Index out, Index in, Contest& contest) override;
  void study();
  double delete_bound(Index out);
  void open_bounds(Index out);
  void scan_newcomers(Index out, Contest& contest);
  void sieve_newcomers(Index out, Contest& contest);
  void add_surpluses(Index carrier, Index out);
  template <bool IsSwap>
  void subtract_harm(Index carrier, Index out, double bar);
  void expose(Index carrier, Index out);
  double harm_of(Index carrier, Index out, Index in);
  void add_full_worths(Index carrier, Index out);
  void add_spending(Index carrier, Index out, double bar, double enough);
  void consider_by_spending(Index out, Contest& contest);

  Reals bounds_;    // by user
  Reals spending_;  // by user
  std::vector<Standing> standings_;
  Streams trial_;
  Reals best_snr_;  // by slot, over the subcarriers of a trial
  Reals delete_bounds_;
  Indices leavers_;
  Indices passed_;
  Index studied_ = -1;
  double spent_ = 0.0;
  bool saturated_ = false;  // power is free on every subcarrier, since all members are capped
  bool allow_idle_ = false;
};

}  // namespace guss
