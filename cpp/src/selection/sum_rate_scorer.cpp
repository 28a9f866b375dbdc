#include "selection/sum_rate_scorer.hpp"

#include <algorithm>

namespace guss {

SumRateScorer::SumRateScorer(const Dimensions& size, Subband& subband)
    : Scorer(subband),
      state_(subband[0].state),
      screen_(size),
      bounds_(padded<LanesF>(size.users)),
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
  const double mu = level();
  const double* gains = state_.selected().gains();
  Pack total = 0.0;
  for (Index first = 0; first < subband_.size(); first += Pack::kSize)
    total =
        total + log(where(is_before(first, subband_.size()), Pack::load(gains + first) * mu, 1.0));
  return sum(total);
}

void SumRateScorer::confirm(Index out, Index in, BestMoves& best_moves) {
  if (!state_.costs_after(out, in, costs_.data())) return;
  const SelectedSet& selected = state_.selected();
  const Index size = selected.size();
  const Index added = out == kNone ? size : out;
  const double added_cost = in == kNone ? 0.0 : costs_[added];
  Pack totals = 0.0;
  Pack highest = added_cost;
  Pack growths = 1.0;
  for (Index position = 0; position < size; position += Pack::kSize) {
    const Pack stays = where(is_position(position, out), 0.0, is_before(position, size));
    const Pack cost = stays & Pack::load(&costs_[position]);
    totals = totals + cost;
    highest = max(highest, cost);
    growths = growths * where(stays, cost * Pack::load(selected.gains() + position), 1.0);
  }
  double growth = product(growths);
  const Index staying = out == kNone ? size : size - 1;
  const Index after = in == kNone ? staying : staying + 1;
  const double mu = level();
  const double new_mu = (1.0 + added_cost + sum(totals)) / static_cast<double>(after);
  if (!(new_mu > largest(highest))) {
    best_moves.refused_as_idle = true;
    return;
  }

  double gained = integer_power(new_mu / mu, staying);
  if (in != kNone) {
    gained *= new_mu;
    growth *= added_cost;
  }
  if (out != kNone) growth *= mu * selected.gains()[out];
  constexpr double kHuge = 1e300;
  const double ratio = std::min(gained / growth, kHuge);
  // A relative error in the ratio is an absolute one in the rate. A typical rate is ten nats.
  const double noise =
      kTie * (10.0 + (0.01 * static_cast<double>(size) * std::sqrt(selected.conditioning())));
  if (!std::isnan(ratio)) best_moves.offer({user_in(out), in, ratio - 1.0, noise * ratio});
}

// (46) and (55), with every cost at the least that ScreeningSet's errors allow. (54) is tested only
// for the added user. Both can only raise the ratio. Costs are in units of the level.
void SumRateScorer::scan_adds(BestMoves& best_moves) {
  const ScreeningSet& screening = state_.screening();
  const SelectedSet& selected = state_.selected();
  const Index size = selected.size();
  const double mu = level();
  const double per_level = 1.0 / mu;
  for (Index position = 0; position < size; position += Pack::kSize) {
    selected.shares(position).store_as(&shares_[position]);
    (Pack::load(selected.costs() + position) * per_level).store_as(&relative_costs_[position]);
  }
  const float per_user = 1.0F / static_cast<float>(size + 1);
  const auto budget = static_cast<float>(std::max<Index>(size, 1));
  const float cost_unit = screening.cost_unit(mu);
  const float error = screening.coordinate_error(size);
  const float residual_error = screening.residual_error();
  for (Index first = 0; first < subband_.users(); first += LanesF::kSize) {
    const auto c = screening.coordinates().block(first);
    const LanesF inverse = 1.0F / (LanesF::load(screening.residuals() + first) + residual_error);
    const LanesF own = LanesF::load(screening.inverse_snrs() + first) * cost_unit * inverse;
    LanesF rise = 0.0F;
    LanesF growth = 1.0F;
    for (Index position = 0; position < size; ++position) {
      const LanesF square = c[position].norm() * shares_[position];
      rise = rise + (square * relative_costs_[position]);
      growth = growth * ((square * inverse) + 1.0F);
    }
    const LanesF level =
        ((rise * inverse) + own + budget) * per_user * error_margin(error, inverse);
    const LanesF ratio = integer_power(level, size + 1) / (own * min(growth, kLargestFloat));
    const LanesF addable = 0.0F < LanesF::load_narrowed(&subband_.addable()[first]);
    metric_bound(addable & (own < level), ratio).store(&bounds_[first]);
  }
  consider_all<LanesF>(kNone, bounds_.data(), best_moves);
}

void SumRateScorer::update_removals() {
  if (updated_at_ == subband_.moves()) return;
  updated_at_ = subband_.moves();
  SelectedSet& selected = state_.selected();
  selected.update_kept();
  for (Index out = 0; out < selected.size(); out += Pack::kSize) {
    Pack product = 1.0;
    Pack total = 0.0 - Pack::load(selected.costs() + out);
    for (Index position = 0; position < selected.size(); ++position) {
      const Pack kept = Pack::load(selected.kept(position) + out);
      product = product * kept;
      total = total + (kept * selected.costs()[position]);
    }
    product.store(&kept_product_[out]);
    total.store(&kept_total_[out]);
  }
}

void SumRateScorer::scan_deletes(BestMoves& best_moves) {
  const SelectedSet& selected = state_.selected();
  const Index size = selected.size();
  if (size < 2) return;
  update_removals();
  const double mu = level();
  const double per_level = 1.0 / (mu * static_cast<double>(size - 1));
  for (Index first = 0; first < size; first += Pack::kSize) {
    const Pack rise = (Pack::load(&kept_total_[first]) + 1.0) * per_level;
    const Pack lost = Pack::load(&kept_product_[first]) * Pack::load(selected.gains() + first) * mu;
    const auto bounds = ((integer_power(rise, size - 1) / lost) - 1.0).values();
    for (Index out = first; out < std::min(size, first + Pack::kSize); ++out) {
      consider(out, kNone, bounds[out - first], best_moves);
    }
  }
}

void SumRateScorer::scan_swaps(BestMoves& best_moves) {
  if (subband_.size() == (best_moves.last_added == kNone ? 0 : 1)) return;
  state_.screening();
  update_removals();
  screen_.prepare(state_, level(), kept_product_, kept_total_);
  if (best_moves.last_added != kNone)
    screen_.skip_removal(subband_.position(best_moves.last_added));
  screen_.set_target(1.0 + best_moves.threshold());
  while (!subband_.late() && screen_.gather(state_.screening(), subband_.addable())) {
    subband_.count_work(kBlock * subband_.size() * subband_.size());
    for (Index out = screen_.next_removal(0); out < subband_.size();
         out = screen_.next_removal(out + 1)) {
      const double threshold = best_moves.threshold();
      for (Index lane = 0; lane < screen_.gathered(); ++lane) {
        consider(out, screen_.user(lane), screen_.bound(lane), best_moves);
      }
      if (best_moves.threshold() > threshold) screen_.set_target(1.0 + best_moves.threshold());
    }
  }
}

}  // namespace guss
