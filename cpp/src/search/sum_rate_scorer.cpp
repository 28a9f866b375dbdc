#include "search/sum_rate_scorer.hpp"

#include <algorithm>
#include <cmath>

#include "state/limits.hpp"

namespace guss {

SumRateScorer::SumRateScorer(const Dimensions& size, Group& group)
    : Scorer(group),
      state_(group[0].state),
      screen_(size),
      bounds_(padded<Singles>(size.users)),
      shares_(padded(size.capacity())),
      relative_costs_(shares_.size()),
      costs_(Reals::Zero(padded(size.capacity() + 1))),
      kept_product_(costs_),
      kept_total_(costs_) {}

// For the empty set any positive level gives the same ratios.
double SumRateScorer::level() const {
  const SelectedSet& selected = state_.selected();
  return (1.0 + selected.total_cost()) / static_cast<double>(std::max<Index>(selected.size(), 1));
}

double SumRateScorer::score() {
  constexpr double kRoomForOneMore = 1e200;
  const double mu = level();
  double logarithm = 0.0;
  double product = 1.0;
  for (Index slot = 0; slot < group_.size(); ++slot) {
    product *= mu * state_.selected().gains()[slot];
    if (product > kRoomForOneMore) {
      logarithm += std::log(product);
      product = 1.0;
    }
  }
  return logarithm + std::log(product);
}

double SumRateScorer::merit_of(double gain) const { return std::expm1(gain); }

void SumRateScorer::confirm(Index out, Index in, Contest& contest) {
  if (!state_.costs_after(out, in, costs_.data())) return;
  const SelectedSet& selected = state_.selected();
  const Index size = selected.size();
  const Index newcomer = out == kNobody ? size : out;
  const double newcomer_cost = in == kNobody ? 0.0 : costs_[newcomer];
  Pack totals = 0.0;
  Pack highest = newcomer_cost;
  Pack growths = 1.0;
  for (Index slot = 0; slot < size; slot += Pack::kSize) {
    const Pack stays = where(is_slot(slot, out), 0.0, is_before(slot, size));
    const Pack cost = stays & Pack::load(&costs_[slot]);
    totals = totals + cost;
    highest = max(highest, cost);
    growths = growths * where(stays, cost * Pack::load(selected.gains() + slot), 1.0);
  }
  double growth = product(growths);
  const Index staying = out == kNobody ? size : size - 1;
  const Index after = in == kNobody ? staying : staying + 1;
  const double mu = level();
  const double new_mu = (1.0 + newcomer_cost + sum(totals)) / static_cast<double>(after);
  if (!(new_mu > largest(highest))) {
    contest.refuse_for_idling();
    return;
  }

  double gained = integer_power(new_mu / mu, staying);
  if (in != kNobody) {
    gained *= new_mu;
    growth *= newcomer_cost;
  }
  if (out != kNobody) growth *= mu * selected.gains()[out];
  constexpr double kHuge = 1e300;
  const double ratio = std::min(gained / growth, kHuge);
  // An error in the ratio is absolute in the rate; ten nats stand for a typical one.
  const double noise =
      kTie * (10.0 + (0.01 * static_cast<double>(size) * std::sqrt(selected.conditioning())));
  if (!std::isnan(ratio)) contest.offer({user_in(out), in, ratio - 1.0, noise * ratio});
}

// (46) and (55), with every cost at the least that the sketch's error allows. That, and skipping
// the members' half of (54), can only raise the ratio. Costs are in units of the level.
void SumRateScorer::scan_adds(Contest& contest) {
  const Sketch& sketch = state_.sketch();
  const SelectedSet& selected = state_.selected();
  const Index size = selected.size();
  const double mu = level();
  const double per_level = 1.0 / mu;
  for (Index slot = 0; slot < size; slot += Pack::kSize) {
    selected.shares(slot).store_as(&shares_[slot]);
    (Pack::load(selected.costs() + slot) * per_level).store_as(&relative_costs_[slot]);
  }
  const float per_user = 1.0F / static_cast<float>(size + 1);
  const auto budget = static_cast<float>(std::max<Index>(size, 1));
  const float cost_unit = sketch.cost_unit(mu);
  const float error = sketch.coordinate_error(size);
  const float residual_error = sketch.residual_error();
  for (Index first = 0; first < group_.users(); first += Singles::kSize) {
    const auto c = sketch.coordinates().block(first);
    const Singles inverse = 1.0F / (Singles::load(sketch.residuals() + first) + residual_error);
    const Singles own = Singles::load(sketch.weaknesses() + first) * cost_unit * inverse;
    Singles rise = 0.0F;
    Singles growth = 1.0F;
    for (Index slot = 0; slot < size; ++slot) {
      const Singles square = c[slot].norm() * shares_[slot];
      rise = rise + (square * relative_costs_[slot]);
      growth = growth * ((square * inverse) + 1.0F);
    }
    const Singles level = ((rise * inverse) + own + budget) * per_user * allowance(error, inverse);
    const Singles ratio = integer_power(level, size + 1) / (own * min(growth, kLargestFloat));
    const Singles open = 0.0F < Singles::load_narrowed(&group_.open()[first]);
    merit_bound(open & (own < level), ratio).store(&bounds_[first]);
  }
  consider_all<Singles>(kNobody, bounds_.data(), contest);
}

void SumRateScorer::study_deletes() {
  if (studied_ == group_.moves()) return;
  studied_ = group_.moves();
  SelectedSet& selected = state_.selected();
  selected.update_kept();
  for (Index out = 0; out < selected.size(); out += Pack::kSize) {
    Pack product = 1.0;
    Pack total = 0.0 - Pack::load(selected.costs() + out);
    for (Index slot = 0; slot < selected.size(); ++slot) {
      const Pack kept = Pack::load(selected.kept(slot) + out);
      product = product * kept;
      total = total + (kept * selected.costs()[slot]);
    }
    product.store(&kept_product_[out]);
    total.store(&kept_total_[out]);
  }
}

void SumRateScorer::scan_deletes(Contest& contest) {
  const SelectedSet& selected = state_.selected();
  const Index size = selected.size();
  if (size < 2) return;
  study_deletes();
  const double mu = level();
  const double per_level = 1.0 / (mu * static_cast<double>(size - 1));
  for (Index first = 0; first < size; first += Pack::kSize) {
    const Pack rise = (Pack::load(&kept_total_[first]) + 1.0) * per_level;
    const Pack lost = Pack::load(&kept_product_[first]) * Pack::load(selected.gains() + first) * mu;
    const auto bounds = ((integer_power(rise, size - 1) / lost) - 1.0).values();
    for (Index out = first; out < std::min(size, first + Pack::kSize); ++out) {
      consider(out, kNobody, bounds[out - first], contest);
    }
  }
}

void SumRateScorer::scan_swaps(Contest& contest) {
  if (group_.size() == (contest.proven == kNobody ? 0 : 1)) return;
  state_.sketch();
  study_deletes();
  screen_.prepare(state_, level(), kept_product_, kept_total_);
  if (contest.proven != kNobody) screen_.keep(group_.slot(contest.proven));
  screen_.aim(1.0 + contest.bar());
  while (!group_.late() && screen_.gather(state_.sketch(), group_.open())) {
    group_.spend(kBlock * group_.size() * group_.size());
    for (Index out = screen_.next_promising(0); out < group_.size();
         out = screen_.next_promising(out + 1)) {
      const double bar = contest.bar();
      for (Index lane = 0; lane < screen_.gathered(); ++lane) {
        consider(out, screen_.user(lane), screen_.bound(lane), contest);
      }
      if (contest.bar() > bar) screen_.aim(1.0 + contest.bar());
    }
  }
}

}  // namespace guss
