// The bound on what the others gain when a member leaves.
#include "selection/general/scorer.hpp"

namespace guss {

namespace {

Demand<Pack> demand_at(const WaterFilling& streams, Index first, const Pack& cost) {
  return {1.0 / cost, Pack::load(&streams.weight[first]), Pack::load(&streams.floor[first]),
          Pack::load(&streams.cap[first]), streams.price};
}

// At least what members gain by keeping only this share of their costs, without a logarithm: a
// surplus falls at the slope price * snr, which is convex below the cap, and constant at it.
constexpr double kSlightlyLess = 0.8;
Pack slight_relief(const WaterFilling& streams, Index first, const Pack& kept) {
  const Pack cost = Pack::load(&streams.cost[first]);
  const Pack cap = Pack::load(&streams.cap[first]);
  const Pack wanted =
      (Pack::load(&streams.weight[first]) * level_at(streams.price) / (cost * kept)) - 1.0;
  const Pack snr = max(wanted, Pack::load(&streams.floor[first]));
  const Pack mean = where(cap < snr, cap, (snr + Pack::load(&streams.snr[first])) * 0.5);
  return mean * cost * (1.0 - kept) * streams.price;
}

}  // namespace

// How much the sum of surpluses rises when the member in `out` leaves.
double GeneralScorer::delete_bound(Index out) {
  if (delete_bounds_[out] != kInfeasible) return delete_bounds_[out];
  const Index size = subband_.size();
  // Half the least noise of any move with this leaver. Ties then pass only where power breaks them.
  const double margin = (saturated_ ? 0.5 : -0.5) * kTie;
  Pack total = 0.0;
  for (Index f = 0; f < subband_.subcarriers(); ++f) {
    SelectedSet& selected = subband_[f].state.selected();
    const Standing& standing = standings_[f];
    const WaterFilling& streams = standing.streams;
    selected.update_kept();
    for (Index first = 0; first < size; first += Pack::kSize) {
      const Pack cost = Pack::load(&streams.cost[first]);
      const Pack kept = Pack::load(selected.kept(out) + first);
      const Pack leaves = is_position(first, out);
      const Pack weight = Pack::load(&streams.weight[first]);
      const Pack rate = Pack::load(&standing.rate[first]);
      const Pack power = cost * Pack::load(&streams.snr[first]);
      Pack relief = 0.0;
      const Pack below_cap = Pack::load(&streams.snr[first]) < Pack::load(&streams.cap[first]);
      if (any(below_cap & (kept < kSlightlyLess))) {
        const Demand<Pack> relieved = demand_at(streams, first, cost * kept);
        relief = (weight * (relieved.rate - rate)) - ((relieved.spent - power) * streams.price);
      } else {
        relief = slight_relief(streams, first, kept);
      }
      const Pack loss = (weight * rate * (margin - 1.0)) + (power * streams.price);
      total = total + (is_before(first, size) & where(leaves, loss, relief));
    }
  }
  delete_bounds_[out] = sum(total);
  return delete_bounds_[out];
}

}  // namespace guss
