#include "search/general/scorer.hpp"

#include <algorithm>
#include <cmath>

#include "search/general/blocks.hpp"

namespace guss {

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
