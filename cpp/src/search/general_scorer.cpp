#include "search/general_scorer.hpp"

#include <algorithm>
#include <cmath>

#include "state/limits.hpp"

namespace guss {
namespace {

// Demand's rounding is relative to the SNR or about the square of one rounding, whichever is more.
constexpr double kBoundSlack = 1e-28;

Demand<Pack> demand_at(const Streams& streams, Index first, const Pack& cost) {
  return {1.0 / cost, Pack::load(&streams.weight[first]), Pack::load(&streams.floor[first]),
          Pack::load(&streams.cap[first]), streams.price};
}

// At least what members gain by keeping only this share of their costs, without a logarithm: a
// surplus falls at the slope price * snr, which is convex below the cap, and constant at it.
constexpr double kSlightlyLess = 0.8;
Pack slight_relief(const Streams& streams, Index first, const Pack& kept) {
  const Pack cost = Pack::load(&streams.cost[first]);
  const Pack cap = Pack::load(&streams.cap[first]);
  const Pack wanted =
      (Pack::load(&streams.weight[first]) * level_at(streams.price) / (cost * kept)) - 1.0;
  const Pack snr = max(wanted, Pack::load(&streams.floor[first]));
  const Pack mean = where(cap < snr, cap, (snr + Pack::load(&streams.snr[first])) * 0.5);
  return mean * cost * (1.0 - kept) * streams.price;
}

// The residuals of a block of users once the member in `out`, if any, has left.
EIGEN_ALWAYS_INLINE Lanes residuals_without(ChannelState& state, Index first, Index out) {
  const Lanes residual = Lanes::load(state.remaining().residuals() + first);
  if (out == kNobody) return residual;
  return residual +
         (state.remaining().coordinates().block(first)[out].norm() * state.selected().gains()[out]);
}

// Appends the marked users of a block to the queue.
EIGEN_ALWAYS_INLINE void enqueue(const Lanes& marked, Index first, Index* queue, Index& length) {
  if (!any(marked)) return;
  const auto marks = (marked & 1.0).values();
  for (Index lane = 0; lane < kBlock; ++lane) {
    queue[length] = first + lane;
    length += marks[lane] > 0.0 ? 1 : 0;
  }
}

}  // namespace

GeneralScorer::GeneralScorer(const Dimensions& size, Group& group)
    : Scorer(group),
      bounds_(padded(size.users)),
      spending_(bounds_.size()),
      standings_(size.carriers, Standing(size)),
      trial_(size.capacity()),
      best_snr_(trial_.snr),
      delete_bounds_(trial_.snr),
      leavers_(size.capacity()),
      passed_(padded(size.users) + 1) {}

void GeneralScorer::study() {
  if (studied_ == group_.moves()) return;
  studied_ = group_.moves();
  const Index size = group_.size();
  spent_ = 0.0;
  saturated_ = true;
  for (Index f = 0; f < group_.carriers(); ++f) {
    Standing& standing = standings_[f];
    Streams& streams = standing.streams;
    group_[f].describe_members(streams);
    if (!streams.water_fill_near(streams.price))
      streams.snr = streams.floor;  // over budget by a rounding at most
    spent_ += streams.spent();
    saturated_ &= streams.price == 0.0 && group_[f].has_caps;
    for (Index first = 0; first <= size; first += Pack::kSize) {
      const Pack rate = log_one_plus(Pack::load(&streams.snr[first]));
      (is_before(first, size) & rate).store(&standing.rate[first]);
    }
  }
  delete_bounds_.setConstant(kHopeless);
}

double GeneralScorer::score() {
  study();
  double total = 0.0;
  for (Index f = 0; f < group_.carriers(); ++f) {
    total += (standings_[f].streams.weight * standings_[f].rate).head(group_.size()).sum();
  }
  return total;
}

// The gain is summed member by member, so that one who stays at its cap adds exactly nothing,
// however heavy it is, to the gain or to the noise.
void GeneralScorer::confirm(Index out, Index in, Contest& contest) {
  const Index size = group_.size();
  const Index changed = out == kNobody ? size : out;
  const Index slots = std::max(size, changed + 1);
  Pack gain = 0.0;
  Pack scale = 0.0;
  double conditioning = 1.0;
  double spent = 0.0;
  best_snr_.setZero();
  for (Index f = 0; f < group_.carriers(); ++f) {
    Carrier& carrier = group_[f];
    const Standing& standing = standings_[f];
    if (!carrier.state.costs_after(out, in, trial_.cost.data())) return;
    trial_.size = slots;
    trial_.weight = standing.streams.weight;
    trial_.floor = standing.streams.floor;
    trial_.cap = standing.streams.cap;
    if (in == kNobody) {
      trial_.weight[out] = trial_.floor[out] = 0.0;
    } else {
      carrier.describe(in, changed, trial_);
    }
    if (!trial_.water_fill_near(standing.streams.price)) return;
    spent += trial_.spent();

    for (Index first = 0; first < slots; first += Pack::kSize) {
      const Pack snr = is_before(first, slots) & Pack::load(&trial_.snr[first]);
      const Pack after = Pack::load(&trial_.weight[first]) * log_one_plus(snr);
      const Pack before =
          Pack::load(&standing.streams.weight[first]) * Pack::load(&standing.rate[first]);
      const Pack moved = where(after < before, before, (before < after) & after);
      gain = gain + ((0.0 < moved) & (after - before));
      scale = scale + where(is_slot(first, changed), max(before, after), moved);
      max(Pack::load(&best_snr_[first]), snr).store(&best_snr_[first]);
    }
    conditioning = std::max(conditioning, carrier.state.selected().conditioning());
  }
  group_.spend(group_.carriers() * slots * kBlock);

  for (Index slot = 0; slot < slots && !allow_idle_; ++slot) {
    if (best_snr_[slot] > 0.0) continue;
    if (slot == changed ? in != kNobody : !group_.is_required(group_.member(slot))) return;
  }
  const double noise = kTie * sum(scale) * (1.0 + (0.01 * std::sqrt(conditioning)));
  const bool thrifty = std::abs(sum(gain)) <= noise && spends_less(spent, spent_);
  contest.offer({user_in(out), in, sum(gain), noise, spent, thrifty});
}

// How much the sum of surpluses rises when the member in `out` leaves.
double GeneralScorer::delete_bound(Index out) {
  if (delete_bounds_[out] != kHopeless) return delete_bounds_[out];
  const Index size = group_.size();
  // Half the least noise of any move with this leaver. Ties then pass only where power breaks them.
  const double margin = (saturated_ ? 0.5 : -0.5) * kTie;
  Pack total = 0.0;
  for (Index f = 0; f < group_.carriers(); ++f) {
    SelectedSet& selected = group_[f].state.selected();
    const Standing& standing = standings_[f];
    const Streams& streams = standing.streams;
    selected.update_kept();
    for (Index first = 0; first < size; first += Pack::kSize) {
      const Pack cost = Pack::load(&streams.cost[first]);
      const Pack kept = Pack::load(selected.kept(out) + first);
      const Pack leaves = is_slot(first, out);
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

// add_surpluses() where power is free. Most newcomers then reach their cap, whatever the set.
void GeneralScorer::add_full_worths(Index carrier, Index out) {
  Carrier& on = group_[carrier];
  Standing& standing = standings_[carrier];
  for (Index first = 0; first < group_.users(); first += kBlock) {
    const Lanes weight = Lanes::load(&on.weight[first]);
    const Lanes cap = Lanes::load(&on.cap[first]);
    if (!standing.knows_worths) (weight * log_one_plus(cap)).store(&standing.full_worths[first]);
    const Lanes bound = Lanes::load(&bounds_[first]);
    const Lanes residual = max(residuals_without(on.state, first, out), kSilentGain);
    const Lanes own = any((Lanes(kHopeless) < bound) & (residual < cap))
                          ? surplus(residual, weight, Lanes::load(&on.floor[first]), cap, 0.0)
                          : Lanes::load(&standing.full_worths[first]);
    (bound + own).store(&bounds_[first]);
  }
  standing.knows_worths = true;
}

// At most what it would take to bring every newcomer to its cap and hold the members at theirs, or
// the budget. The members' part is left out where the rest already passes `enough`.
void GeneralScorer::add_spending(Index carrier, Index out, double bar, double enough) {
  Carrier& on = group_[carrier];
  const SelectedSet& selected = on.state.selected();
  const Streams& streams = standings_[carrier].streams;
  const bool is_swap = out != kNobody;
  double members = 0.0;
  for (Index slot = 0; slot < streams.size; ++slot) {
    const double kept = is_swap ? selected.kept(out)[slot] : 1.0;
    members += slot == out ? 0.0 : streams.cost[slot] * kept * streams.snr[slot];
  }
  const ConstRow gram = selected.gram(is_swap ? out : 0);
  const double* snr = streams.snr.data();
  for (Index first = 0; first < group_.users(); first += kBlock) {
    const Lanes in_play = bar < Lanes::load(&bounds_[first]);
    if (!any(in_play)) continue;
    const auto c = on.state.remaining().coordinates().block(first);
    const Lanes cost = 1.0 / max(residuals_without(on.state, first, out), kSilentGain);
    const Lanes before = Lanes::load(&spending_[first]);
    Lanes added = (0.0 < Lanes::load(&on.weight[first])) & Lanes::load(&on.cap[first]);
    if (!is_swap) {
      for (Index slot = 0, size = streams.size; slot < size; ++slot)
        added = added + (c[slot].norm() * snr[slot]);
    } else if (any(in_play & ((added * cost) + members + before < enough))) {
      const Split<Lanes> along = c[out].scaled(selected.gains()[out]);
      for (Index slot = 0, size = streams.size; slot < size; ++slot) {
        if (slot == out) continue;
        added = added + (c[slot].minus(along, gram[slot].to<Lanes>()).norm() * snr[slot]);
      }
    }
    (before + min((added * cost) + members, 1.0)).store(&spending_[first]);
  }
}

// With free power, a newcomer harms nobody and many tie, so what they spend tells them apart.
void GeneralScorer::consider_by_spending(Index out, Contest& contest) {
  const Index users = group_.users();
  const double bar = contest.bar();
  const bool must_gain = bar >= 0.0;  // in objective or in power
  spending_.setZero();
  for (Index f = 0; f < group_.carriers(); ++f) add_full_worths(f, out);
  for (Index f = 0; f < group_.carriers(); ++f) {
    add_spending(f, out, bar, must_gain ? spent_ : Problem::kUnlimited);
  }
  const double tie = out == kNobody ? 0.0 : -kTie * delete_bound(out);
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
    if (bounds_[user] > contest.bar()) consider(out, user, bounds_[user], contest, spending_[user]);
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

void GeneralScorer::scan_adds(Contest& contest) {
  study();
  scan_newcomers(kNobody, contest);
}

void GeneralScorer::scan_deletes(Contest& contest) {
  study();
  for (Index out = 0; out < group_.size(); ++out) {
    if (!may_leave(out, contest)) continue;
    consider(out, kNobody, delete_bound(out) + kBoundSlack, contest);
  }
}

// The members who would be missed least come first, since a good move raises the bar for the rest.
void GeneralScorer::scan_swaps(Contest& contest) {
  study();
  const bool sieved = !saturated_ && SwapSieve::pays(group_[0].state.selected());
  for (Index f = 0; sieved && f < group_.carriers(); ++f)
    standings_[f].sieve.prepare(group_[f], standings_[f].streams, group_.open());
  Index count = 0;
  for (Index out = 0; out < group_.size(); ++out) {
    if (!may_leave(out, contest)) continue;
    const double bound = delete_bound(out);
    Index place = count++;
    for (; place > 0 && delete_bounds_[leavers_[place - 1]] < bound; --place)
      leavers_[place] = leavers_[place - 1];
    leavers_[place] = out;
  }
  for (Index i = 0; i < count && !group_.late(); ++i) {
    if (sieved) {
      sieve_newcomers(leavers_[i], contest);
    } else {
      scan_newcomers(leavers_[i], contest);
    }
  }
}

}  // namespace guss
