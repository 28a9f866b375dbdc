// The bounds on what a newcomer gains, less its harm to the members.
#include <algorithm>

#include "selection/general/blocks.hpp"
#include "selection/general/scorer.hpp"

namespace guss {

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

void GeneralScorer::open_bounds(Index out) {
  subband_.count_work(subband_.subcarriers() * subband_.users() * (subband_.size() + kBlock));
  const double base = (out == kNone ? 0.0 : delete_bound(out)) + kBoundSlack;
  for (Index first = 0; first < subband_.users(); first += kBlock) {
    where(0.0 < Lanes::load(&subband_.open()[first]), base, kInfeasible).store(&bounds_[first]);
  }
}

void GeneralScorer::scan_newcomers(Index out, BestMoves& best_moves) {
  open_bounds(out);
  if (saturated_) {
    consider_by_spending(out, best_moves);
    return;
  }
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

}  // namespace guss
