// The bounds on what a newcomer gains, less its harm to the members.
#include <algorithm>
#include <tuple>

#include "model/limits.hpp"
#include "selection/general/scorer.hpp"

namespace guss {
namespace {
// The residuals of a block of users once the member in `out`, if any, has left.
EIGEN_ALWAYS_INLINE Lanes residuals_without(ChannelState& state, Index first, Index out) {
  const Lanes residual = Lanes::load(state.remaining().residuals() + first);
  if (out == kNone) return residual;
  return residual +
         (state.remaining().coordinates().block(first)[out].norm() * state.selected().gains()[out]);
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
        const Demand<Pack> relieved(1.0 / (cost * kept), weight, Pack::load(&streams.floor[first]),
                                    Pack::load(&streams.cap[first]), streams.price);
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

void GeneralScorer::add_surpluses(Index subcarrier, Index out) {
  Subcarrier& on = subband_[subcarrier];
  const double price = standings_[subcarrier].streams.price;
  for (Index first = 0; first < subband_.users(); first += kBlock) {
    const Lanes residual = max(residuals_without(on.state, first, out), kSilentGain);
    const Lanes own = surplus(residual, Lanes::load(&on.weight[first]),
                              Lanes::load(&on.floor[first]), Lanes::load(&on.cap[first]), price);
    (Lanes::load(&bounds_[first]) + own).store(&bounds_[first]);
  }
}

// A member's surplus falls with its cost at the slope price * snr, and that slope is convex
// below the cap. So the slope half way (reach 1/2), or at the far end for a member that starts at
// its cap (reach 1), times the rise is at most the loss. Past most_rise that product would shrink.
void GeneralScorer::expose(Index subcarrier, Index out) {
  constexpr double kAnyRise = 1e200;
  const SelectedSet& selected = subband_[subcarrier].state.selected();
  const WaterFilling& streams = standings_[subcarrier].streams;
  Exposures& members = standings_[subcarrier].exposures;
  const double level = level_at(streams.price);
  for (Index first = 0; first < streams.size; first += Pack::kSize) {
    Pack cost = Pack::load(&streams.cost[first]);
    if (out != kNone) cost = cost * Pack::load(selected.kept(out) + first);
    const Pack height = Pack::load(&streams.weight[first]) * level;
    const Pack floor = Pack::load(&streams.floor[first]);
    const Pack cap = Pack::load(&streams.cap[first]);
    const Pack capped = cost * (cap + 1.0) < height;
    const Pack to_peak = max(sqrt(height * cost) - cost, 0.0);
    const Pack most_rise = where(0.0 < floor, kAnyRise, where(capped, to_peak, to_peak * 2.0));
    cost.store(&members.cost[first]);
    where(capped, 1.0, 0.5).store(&members.reach[first]);
    where(is_position(first, out), 0.0, min(most_rise, kAnyRise)).store(&members.most_rise[first]);
    (floor * streams.price).store(&members.least_slope[first]);
    (cap * streams.price).store(&members.most_slope[first]);
  }
}

template <bool IsSwap>
void GeneralScorer::subtract_zf_loss(Index subcarrier, Index out, double bar) {
  ChannelState& state = subband_[subcarrier].state;
  const double price = standings_[subcarrier].streams.price;
  const Index size = subband_.size();
  const double* weights = standings_[subcarrier].streams.weight.data();
  const Exposures& members = standings_[subcarrier].exposures;
  bool exposed = false;
  for (Index first = 0; first < subband_.users(); first += kBlock) {
    Lanes bound = Lanes::load(&bounds_[first]);
    if (!any(Lanes(bar) < bound)) continue;
    if (!exposed) expose(subcarrier, out);
    exposed = true;

    const auto c = state.remaining().coordinates().block(first);
    const Lanes cost = 1.0 / max(residuals_without(state, first, out), kSilentGain);
    Split<Lanes> along{0.0, 0.0};
    if constexpr (IsSwap) along = c[out].scaled(state.selected().gains()[out]);
    for (Index position = 0; position < size; ++position) {
      if (IsSwap && position % 4 == 3 && !any(Lanes(bar) < bound)) break;
      Split<Lanes> coordinate = c[position];
      if constexpr (IsSwap) {
        coordinate = coordinate.minus(along, state.selected().gram(out)[position].to<Lanes>());
      }
      const Lanes rise = min(coordinate.norm() * cost, members.most_rise[position]);
      const Lanes slope =
          (weights[position] / ((rise * members.reach[position]) + members.cost[position])) - price;
      bound = bound -
              (rise * min(max(slope, members.least_slope[position]), members.most_slope[position]));
    }
    bound.store(&bounds_[first]);
  }
}

void GeneralScorer::scan_newcomers(Index out, BestMoves& best_moves) {
  subband_.count_work(subband_.subcarriers() * subband_.users() * (subband_.size() + kBlock));
  const double base = (out == kNone ? 0.0 : delete_bound(out)) + kBoundSlack;
  for (Index first = 0; first < subband_.users(); first += kBlock) {
    where(0.0 < Lanes::load(&subband_.open()[first]), base, kInfeasible).store(&bounds_[first]);
  }
  if (saturated_) return consider_by_spending(out, best_moves);
  for (Index f = 0; f < subband_.subcarriers(); ++f) add_surpluses(f, out);
  for (Index f = 0; f < subband_.subcarriers(); ++f) {
    if (out == kNone) {
      subtract_zf_loss<false>(f, out, best_moves.bar());
    } else {
      subtract_zf_loss<true>(f, out, best_moves.bar());
    }
  }
  consider_all<Lanes>(out, bounds_.data(), best_moves);
}

// subtract_zf_loss() for one newcomer, along the members.
EIGEN_ALWAYS_INLINE double GeneralScorer::zf_loss_of(Index subcarrier, Index out, Index in) {
  ChannelState& state = subband_[subcarrier].state;
  const WaterFilling& streams = standings_[subcarrier].streams;
  const Exposures& members = standings_[subcarrier].exposures;
  const auto c = state.remaining().coordinates().lane(in);
  const double gain = state.selected().gains()[out];
  const double cost =
      1.0 / std::max(state.remaining().residuals()[in] + (c[out].norm() * gain), kSilentGain);
  const Split<Pack> along = c[out].scaled(gain).to<Pack>();
  Pack zf_loss = 0.0;
  for (Index first = 0; first < streams.size; first += Pack::kSize) {
    const Split<Pack> coordinate =
        c.pack<Pack>(first).minus(along, state.selected().gram(out).pack(first));
    const Pack rise = min(coordinate.norm() * cost, Pack::load(&members.most_rise[first]));
    const Pack halfway =
        (rise * Pack::load(&members.reach[first])) + Pack::load(&members.cost[first]);
    const Pack slope = (Pack::load(&streams.weight[first]) / halfway) - streams.price;
    zf_loss = zf_loss + (is_before(first, streams.size) &
                         (rise * min(max(slope, Pack::load(&members.least_slope[first])),
                                     Pack::load(&members.most_slope[first]))));
  }
  return sum(zf_loss);
}

// For a swap, where few pass the sieve.
void GeneralScorer::sieve_newcomers(Index out, BestMoves& best_moves) {
  subband_.count_work(subband_.subcarriers() * subband_.users() * (subband_.size() + kBlock));
  double* const surpluses = spending_.data();
  double* const bounds = bounds_.data();
  for (Index f = 0; f < subband_.subcarriers(); ++f)
    standings_[f].sieve.add_bounds(subband_[f].state, out, f == 0, surpluses, bounds);
  const double base = delete_bound(out) + kBoundSlack;
  const double least = best_moves.bar() - base;
  Index passed = 0;
  for (Index first = 0, users = subband_.users(); first < users; first += kBlock) {
    enqueue(least < Lanes::load(bounds + first), first, passed_.data(), passed);
  }
  Index* const queue = passed_.data();
  for (Index f = 0; f < subband_.subcarriers() && passed > 0; ++f) {
    expose(f, out);
    for (Index i = 0; i < passed; ++i) surpluses[queue[i]] -= zf_loss_of(f, out, queue[i]);
    Index left = 0;
    for (Index i = 0; i < passed; ++i) {
      queue[left] = queue[i];
      left += surpluses[queue[i]] > least ? 1 : 0;
    }
    passed = left;
  }
  std::sort(queue, queue + passed, [&](Index a, Index b) { return surpluses[a] > surpluses[b]; });
  for (Index i = 0; i < passed; ++i)
    consider(out, queue[i], base + surpluses[queue[i]], best_moves);
}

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
