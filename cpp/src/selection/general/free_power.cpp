// Newcomers where every member is at its cap, so that power is free.
#include <algorithm>
#include <tuple>

#include "selection/general/blocks.hpp"
#include "selection/general/scorer.hpp"

namespace guss {

// add_surpluses() where power is free. Most newcomers then reach their cap, whatever the set.
void GeneralScorer::add_capped_rates(Index subcarrier, Index out) {
  Subcarrier& on = subband_[subcarrier];
  Standing& standing = standings_[subcarrier];
  for (Index first = 0; first < subband_.users(); first += kBlock) {
    const Lanes weight = Lanes::load(&on.weight[first]);
    const Lanes cap = Lanes::load(&on.cap[first]);
    if (!standing.knows_capped_rates)
      (weight * log_one_plus(cap)).store(&standing.capped_rates[first]);
    const Lanes bound = Lanes::load(&bounds_[first]);
    const Lanes residual = max(residuals_without(on.state, first, out), kSilentGain);
    const Lanes own = any((Lanes(kInfeasible) < bound) & (residual < cap))
                          ? surplus(residual, weight, Lanes::load(&on.floor[first]), cap, 0.0)
                          : Lanes::load(&standing.capped_rates[first]);
    (bound + own).store(&bounds_[first]);
  }
  standing.knows_capped_rates = true;
}

// At most what it would take to bring every newcomer to its cap and hold the members at theirs, or
// the budget. The members' part is left out where the rest already passes `enough`.
void GeneralScorer::add_spending(Index subcarrier, Index out, double bar, double enough) {
  Subcarrier& on = subband_[subcarrier];
  const SelectedSet& selected = on.state.selected();
  const WaterFilling& streams = standings_[subcarrier].streams;
  const bool is_swap = out != kNone;
  double members = 0.0;
  for (Index position = 0; position < streams.size; ++position) {
    const double kept = is_swap ? selected.kept(out)[position] : 1.0;
    members += position == out ? 0.0 : streams.cost[position] * kept * streams.snr[position];
  }
  const ConstRow gram = selected.gram(is_swap ? out : 0);
  const double* snr = streams.snr.data();
  for (Index first = 0; first < subband_.users(); first += kBlock) {
    const Lanes in_play = bar < Lanes::load(&bounds_[first]);
    if (!any(in_play)) continue;
    const auto c = on.state.remaining().coordinates().block(first);
    const Lanes cost = 1.0 / max(residuals_without(on.state, first, out), kSilentGain);
    const Lanes before = Lanes::load(&spending_[first]);
    Lanes added = (0.0 < Lanes::load(&on.weight[first])) & Lanes::load(&on.cap[first]);
    if (!is_swap) {
      for (Index position = 0, size = streams.size; position < size; ++position)
        added = added + (c[position].norm() * snr[position]);
    } else if (any(in_play & ((added * cost) + members + before < enough))) {
      const Split<Lanes> along = c[out].scaled(selected.gains()[out]);
      for (Index position = 0, size = streams.size; position < size; ++position) {
        if (position == out) continue;
        added =
            added + (c[position].minus(along, gram[position].to<Lanes>()).norm() * snr[position]);
      }
    }
    (before + min((added * cost) + members, 1.0)).store(&spending_[first]);
  }
}

// With free power, a newcomer harms nobody and many tie, so what they spend tells them apart.
void GeneralScorer::consider_by_spending(Index out, BestMoves& best_moves) {
  const Index users = subband_.users();
  const double bar = best_moves.bar();
  const bool must_gain = bar >= 0.0;  // in objective or in power
  spending_.setZero();
  for (Index f = 0; f < subband_.subcarriers(); ++f) add_capped_rates(f, out);
  for (Index f = 0; f < subband_.subcarriers(); ++f) {
    add_spending(f, out, bar, must_gain ? spent_ : Problem::kUnlimited);
  }
  const double tie = out == kNone ? 0.0 : -kTie * delete_bound(out);
  Index passed = 0;
  for (Index first = 0; first < users; first += kBlock) {
    const Lanes bound = Lanes::load(&bounds_[first]);
    const Lanes saves = Lanes::load(&spending_[first]) < spent_ * kPowerTie;
    const Lanes least = where(saves, bar, must_gain ? std::max(bar, tie) : bar);
    enqueue(least < bound, first, passed_.data(), passed);
  }
  const auto queue = passed_.head(passed);
  const auto favourite = std::max_element(queue.begin(), queue.end(), [this](Index a, Index b) {
    return std::tie(bounds_[a], spending_[b]) < std::tie(bounds_[b], spending_[a]);
  });
  if (passed > 0) std::swap(passed_[0], passed_[favourite - queue.begin()]);
  for (const Index user : queue) {
    if (bounds_[user] > best_moves.bar())
      consider(out, user, bounds_[user], best_moves, spending_[user]);
  }
}

}  // namespace guss
