// The bounds on what a newcomer gains, less its harm to the members.
#include <algorithm>

#include "search/general/blocks.hpp"
#include "search/general/scorer.hpp"

namespace guss {

void GeneralScorer::add_surpluses(Index carrier, Index out) {
  Carrier& on = group_[carrier];
  const double price = standings_[carrier].streams.price;
  for (Index first = 0; first < group_.users(); first += kBlock) {
    const Lanes residual = max(residuals_without(on.state, first, out), kSilentGain);
    const Lanes own = surplus(residual, Lanes::load(&on.weight[first]),
                              Lanes::load(&on.floor[first]), Lanes::load(&on.cap[first]), price);
    (Lanes::load(&bounds_[first]) + own).store(&bounds_[first]);
  }
}

// A member's surplus falls with its cost at the slope price * snr, and that slope is convex
// below the cap. So the slope half way (reach 1/2), or at the far end for a member that starts at
// its cap (reach 1), times the rise is at most the loss. Past most_rise that product would shrink.
void GeneralScorer::expose(Index carrier, Index out) {
  constexpr double kAnyRise = 1e200;
  const SelectedSet& selected = group_[carrier].state.selected();
  const Streams& streams = standings_[carrier].streams;
  Exposures& members = standings_[carrier].exposures;
  const double level = level_at(streams.price);
  for (Index first = 0; first < streams.size; first += Pack::kSize) {
    Pack cost = Pack::load(&streams.cost[first]);
    if (out != kNobody) cost = cost * Pack::load(selected.kept(out) + first);
    const Pack height = Pack::load(&streams.weight[first]) * level;
    const Pack floor = Pack::load(&streams.floor[first]);
    const Pack cap = Pack::load(&streams.cap[first]);
    const Pack capped = cost * (cap + 1.0) < height;
    const Pack to_peak = max(sqrt(height * cost) - cost, 0.0);
    const Pack most_rise = where(0.0 < floor, kAnyRise, where(capped, to_peak, to_peak * 2.0));
    cost.store(&members.cost[first]);
    where(capped, 1.0, 0.5).store(&members.reach[first]);
    where(is_slot(first, out), 0.0, min(most_rise, kAnyRise)).store(&members.most_rise[first]);
    (floor * streams.price).store(&members.least_slope[first]);
    (cap * streams.price).store(&members.most_slope[first]);
  }
}

template <bool IsSwap>
void GeneralScorer::subtract_harm(Index carrier, Index out, double bar) {
  ChannelState& state = group_[carrier].state;
  const double price = standings_[carrier].streams.price;
  const Index size = group_.size();
  const double* weights = standings_[carrier].streams.weight.data();
  const Exposures& members = standings_[carrier].exposures;
  bool exposed = false;
  for (Index first = 0; first < group_.users(); first += kBlock) {
    Lanes bound = Lanes::load(&bounds_[first]);
    if (!any(Lanes(bar) < bound)) continue;
    if (!exposed) expose(carrier, out);
    exposed = true;

    const auto c = state.remaining().coordinates().block(first);
    const Lanes cost = 1.0 / max(residuals_without(state, first, out), kSilentGain);
    Split<Lanes> along{0.0, 0.0};
    if constexpr (IsSwap) along = c[out].scaled(state.selected().gains()[out]);
    for (Index slot = 0; slot < size; ++slot) {
      if (IsSwap && slot % 4 == 3 && !any(Lanes(bar) < bound)) break;
      Split<Lanes> coordinate = c[slot];
      if constexpr (IsSwap) {
        coordinate = coordinate.minus(along, state.selected().gram(out)[slot].to<Lanes>());
      }
      const Lanes rise = min(coordinate.norm() * cost, members.most_rise[slot]);
      const Lanes slope =
          (weights[slot] / ((rise * members.reach[slot]) + members.cost[slot])) - price;
      bound = bound - (rise * min(max(slope, members.least_slope[slot]), members.most_slope[slot]));
    }
    bound.store(&bounds_[first]);
  }
}

void GeneralScorer::open_bounds(Index out) {
  group_.spend(group_.carriers() * group_.users() * (group_.size() + kBlock));
  const double base = (out == kNobody ? 0.0 : delete_bound(out)) + kBoundSlack;
  for (Index first = 0; first < group_.users(); first += kBlock) {
    where(0.0 < Lanes::load(&group_.open()[first]), base, kHopeless).store(&bounds_[first]);
  }
}

void GeneralScorer::scan_newcomers(Index out, Contest& contest) {
  open_bounds(out);
  if (saturated_) {
    consider_by_spending(out, contest);
    return;
  }
  for (Index f = 0; f < group_.carriers(); ++f) add_surpluses(f, out);
  for (Index f = 0; f < group_.carriers(); ++f) {
    if (out == kNobody) {
      subtract_harm<false>(f, out, contest.bar());
    } else {
      subtract_harm<true>(f, out, contest.bar());
    }
  }
  consider_all<Lanes>(out, bounds_.data(), contest);
}

// subtract_harm() for one newcomer, along the members.
EIGEN_ALWAYS_INLINE double GeneralScorer::harm_of(Index carrier, Index out, Index in) {
  ChannelState& state = group_[carrier].state;
  const Streams& streams = standings_[carrier].streams;
  const Exposures& members = standings_[carrier].exposures;
  const auto c = state.remaining().coordinates().lane(in);
  const double gain = state.selected().gains()[out];
  const double cost =
      1.0 / std::max(state.remaining().residuals()[in] + (c[out].norm() * gain), kSilentGain);
  const Split<Pack> along = c[out].scaled(gain).to<Pack>();
  Pack harm = 0.0;
  for (Index first = 0; first < streams.size; first += Pack::kSize) {
    const Split<Pack> coordinate =
        c.pack<Pack>(first).minus(along, state.selected().gram(out).pack(first));
    const Pack rise = min(coordinate.norm() * cost, Pack::load(&members.most_rise[first]));
    const Pack halfway =
        (rise * Pack::load(&members.reach[first])) + Pack::load(&members.cost[first]);
    const Pack slope = (Pack::load(&streams.weight[first]) / halfway) - streams.price;
    harm = harm + (is_before(first, streams.size) &
                   (rise * min(max(slope, Pack::load(&members.least_slope[first])),
                               Pack::load(&members.most_slope[first]))));
  }
  return sum(harm);
}

// For a swap, where few pass the sieve.
void GeneralScorer::sieve_newcomers(Index out, Contest& contest) {
  group_.spend(group_.carriers() * group_.users() * (group_.size() + kBlock));
  double* const surpluses = spending_.data();
  double* const bounds = bounds_.data();
  for (Index f = 0; f < group_.carriers(); ++f)
    standings_[f].sieve.add_bounds(group_[f].state, out, f == 0, surpluses, bounds);
  const double base = delete_bound(out) + kBoundSlack;
  const double least = contest.bar() - base;
  Index passed = 0;
  for (Index first = 0, users = group_.users(); first < users; first += kBlock) {
    enqueue(least < Lanes::load(bounds + first), first, passed_.data(), passed);
  }
  Index* const queue = passed_.data();
  for (Index f = 0; f < group_.carriers() && passed > 0; ++f) {
    expose(f, out);
    for (Index i = 0; i < passed; ++i) surpluses[queue[i]] -= harm_of(f, out, queue[i]);
    Index left = 0;
    for (Index i = 0; i < passed; ++i) {
      queue[left] = queue[i];
      left += surpluses[queue[i]] > least ? 1 : 0;
    }
    passed = left;
  }
  std::sort(queue, queue + passed, [&](Index a, Index b) { return surpluses[a] > surpluses[b]; });
  for (Index i = 0; i < passed; ++i) consider(out, queue[i], base + surpluses[queue[i]], contest);
}

}  // namespace guss
