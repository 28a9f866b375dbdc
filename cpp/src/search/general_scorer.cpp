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

// The residuals of a block of users once the member in `out`, if any, has left.
EIGEN_ALWAYS_INLINE Lanes residuals_without(ChannelState& state, Index first, Index out) {
  const Lanes residual = Lanes::load(state.remaining().residuals() + first);
  if (out == kNobody) return residual;
  return residual +
         (state.remaining().coordinates().block(first)[out].norm() * state.selected().gains()[out]);
}

}  // namespace

GeneralScorer::GeneralScorer(const Dimensions& size, Group& group)
    : Scorer(group),
      bounds_(padded(size.users)),
      spending_(bounds_.size()),
      standings_(size.carriers, Standing(size.capacity())),
      exposures_(size.capacity()),
      trial_(size.capacity()),
      best_snr_(trial_.snr),
      delete_bounds_(trial_.snr) {}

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
    if (!streams.water_fill()) streams.snr = streams.floor;  // over budget by a rounding at most
    spent_ += streams.spent();
    saturated_ &= streams.price == 0.0;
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

double GeneralScorer::spent() {
  study();
  return spent_;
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
    if (!trial_.water_fill()) return;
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
      const Demand<Pack> relieved =
          demand_at(streams, first, cost * Pack::load(selected.kept(out) + first));
      const Pack leaves = is_slot(first, out);
      const Pack rate = Pack::load(&standing.rate[first]);
      const Pack rate_change = where(leaves, rate * margin, relieved.rate) - rate;
      const Pack power_change =
          where(leaves, 0.0, relieved.spent) - (cost * Pack::load(&streams.snr[first]));
      const Pack change =
          (Pack::load(&streams.weight[first]) * rate_change) - (power_change * streams.price);
      total = total + (is_before(first, size) & change);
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
  const double level = level_at(streams.price);
  for (Index slot = 0; slot < streams.size; ++slot) {
    const double cost = streams.cost[slot] * (out == kNobody ? 1.0 : selected.kept(out)[slot]);
    const double weight = streams.weight[slot];
    const bool capped = weight * level > cost * (1.0 + streams.cap[slot]);
    const double to_peak = std::max(std::sqrt(weight * level * cost) - cost, 0.0);
    const double most_rise = streams.floor[slot] > 0.0 ? kAnyRise : to_peak * (capped ? 1.0 : 2.0);
    exposures_[slot] = {cost,
                        capped ? 1.0 : 0.5,
                        slot == out ? 0.0 : std::min(most_rise, kAnyRise),
                        weight,
                        streams.price * streams.floor[slot],
                        streams.price * streams.cap[slot]};
  }
}

template <bool IsSwap>
void GeneralScorer::subtract_harm(Index carrier, Index out, double bar) {
  ChannelState& state = group_[carrier].state;
  const double price = standings_[carrier].streams.price;
  const Index size = group_.size();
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
      const Exposure& member = exposures_[slot];
      Split<Lanes> coordinate = c[slot];
      if constexpr (IsSwap) {
        coordinate = coordinate.minus(along, state.selected().gram(out)[slot].to<Lanes>());
      }
      const Lanes rise = min(coordinate.norm() * cost, member.most_rise);
      const Lanes slope = (member.weight / ((rise * member.reach) + member.cost)) - price;
      bound = bound - (rise * min(max(slope, member.least_slope), member.most_slope));
    }
    bound.store(&bounds_[first]);
  }
}

// What it would take to bring every newcomer to its cap and hold the members at theirs, or the
// budget if that is less.
void GeneralScorer::add_spending(Index carrier, Index out) {
  Carrier& on = group_[carrier];
  const SelectedSet& selected = on.state.selected();
  const Streams& streams = standings_[carrier].streams;
  double members = 0.0;
  for (Index slot = 0; slot < streams.size; ++slot) {
    const double kept = out == kNobody ? 1.0 : selected.kept(out)[slot];
    members += slot == out ? 0.0 : streams.cost[slot] * kept * streams.snr[slot];
  }
  for (Index first = 0; first < group_.users(); first += kBlock) {
    if (!any(Lanes(kHopeless) < Lanes::load(&bounds_[first]))) continue;
    const auto c = on.state.remaining().coordinates().block(first);
    Lanes added = where(0.0 < Lanes::load(&on.weight[first]), Lanes::load(&on.cap[first]), 0.0);
    for (Index slot = 0; slot < streams.size; ++slot) {
      if (slot == out) continue;
      Split<Lanes> coordinate = c[slot];
      if (out != kNobody) {
        coordinate = coordinate.minus(c[out].scaled(selected.gains()[out]),
                                      selected.gram(out)[slot].to<Lanes>());
      }
      added = added + (coordinate.norm() * streams.snr[slot]);
    }
    const Lanes total = (added / max(residuals_without(on.state, first, out), kSilentGain)) + members;
    (Lanes::load(&spending_[first]) + min(total, 1.0)).store(&spending_[first]);
  }
}

// With free power, a newcomer harms nobody and many tie, so what they spend tells them apart.
void GeneralScorer::consider_by_spending(Index out, Contest& contest) {
  const Index users = group_.users();
  bounds_ = (bounds_ > contest.bar()).select(bounds_, kHopeless);
  spending_.setZero();
  for (Index f = 0; f < group_.carriers(); ++f) add_spending(f, out);
  const double tie = out == kNobody ? 0.0 : -kTie * delete_bound(out);
  Index favourite = 0;
  for (Index user = 0; user < users; ++user) {
    if (bounds_[user] <= tie && contest.bar() >= 0.0 && !spends_less(spending_[user], spent_)) {
      bounds_[user] = kHopeless;
    }
    if (std::tie(bounds_[user], spending_[favourite]) > std::tie(bounds_[favourite], spending_[user])) {
      favourite = user;
    }
  }
  for (Index turn = 0; turn < users; ++turn) {
    const Index user = turn == 0 ? favourite : turn - (turn <= favourite ? 1 : 0);
    if (bounds_[user] > contest.bar()) consider(out, user, bounds_[user], contest, spending_[user]);
  }
}

void GeneralScorer::scan_newcomers(Index out, Contest& contest) {
  group_.spend(group_.carriers() * group_.users() * (group_.size() + kBlock));
  const double base = (out == kNobody ? 0.0 : delete_bound(out)) + kBoundSlack;
  for (Index first = 0; first < group_.users(); first += kBlock) {
    where(0.0 < Lanes::load(&group_.open()[first]), base, kHopeless).store(&bounds_[first]);
  }
  for (Index f = 0; f < group_.carriers(); ++f) add_surpluses(f, out);
  if (saturated_) {
    consider_by_spending(out, contest);
    return;
  }
  for (Index f = 0; f < group_.carriers(); ++f) {
    if (out == kNobody) {
      subtract_harm<false>(f, out, contest.bar());
    } else {
      subtract_harm<true>(f, out, contest.bar());
    }
  }
  consider_all<Lanes>(out, bounds_.data(), contest);
}

void GeneralScorer::scan_adds(Contest& contest) {
  study();
  scan_newcomers(kNobody, contest);
}

void GeneralScorer::scan_deletes(Contest& contest) {
  study();
  for (Index out = 0; out < group_.size(); ++out) {
    if (group_.is_required(group_.member(out))) continue;
    consider(out, kNobody, delete_bound(out) + kBoundSlack, contest);
  }
}

void GeneralScorer::scan_swaps(Contest& contest) {
  study();
  for (Index out = 0; out < group_.size() && !group_.late(); ++out) {
    if (!group_.is_required(group_.member(out))) scan_newcomers(out, contest);
  }
}

}  // namespace guss
