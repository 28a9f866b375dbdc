#include "power/antenna_limits.hpp"

#include <algorithm>
#include <cmath>

namespace guss {
namespace {

// Duality gaps, relative to the objective. The gap is wider when the beams change too, because the
// prices that set the beams must stay within a factor of 1e8 of each other.
constexpr double kGapOfPowers = 1e-10;
constexpr double kGapWithBeams = 3e-8;
constexpr double kGapProved = 1e-6;

// The usual choices of an interior-point method. With them 5 to 8 steps are typical.
constexpr double kMostCentring = 0.1;
constexpr double kLeastCentring = 0.005;  // after a long step
constexpr double kToBoundary = 0.995;     // the usual share of a step; not tuned
constexpr int kSeparateSteps = 30;        // after so many, powers and prices share one step length
constexpr int kMostNewtonSteps = 200;     // only a bound

double longest_step(const Reals& values, const Reals& step, Index size) {
  return kToBoundary / std::max((-step.head(size) / values.head(size)).maxCoeff(), kToBoundary);
}

}  // namespace

AntennaLimits::AntennaLimits(const Dimensions& size)
    : beams_(size),
      system_(size.capacity(), size.antennas + 1),
      loads_(padded<Pack>(size.capacity() + 1) * (size.antennas + 1)) {
  for (Reals* values :
       {&floors_, &ranges_, &u_, &s_, &costs_, &dual_y_, &best_y_, &powers_, &hessian_})
    values->resize(size.capacity());
  for (Reals* values : {&floor_loads_, &free_loads_, &scratch_}) values->resize(size.antennas + 1);
  for (Reals* values : {&slack_, &multiplier_, &slack_step_, &multiplier_step_})
    values->resize(size.antennas + 1 + (2 * size.capacity()));
}

// False if no layer can rise above its floor.
bool AntennaLimits::scale_problem(const WaterFilling& layers) {
  unit_ = 0.0;
  for (Index i = 0; i < size_; ++i) {
    const double cost = layers.cost[i];
    const double room = std::min(layers.cap[i] - layers.floor[i], 1.0 / cost);
    const bool rises = layers.weight[i] > 0.0 && room > 0.0;
    floors_[i] = layers.floor[i] * cost;
    ranges_[i] = rises ? room * cost : 0.0;
    u_[i] = rises ? layers.weight[i] : 0.0;
    s_[i] = rises ? room / (1.0 + layers.floor[i]) : 1.0;
    best_y_[i] = rises ? std::clamp((layers.snr[i] - layers.floor[i]) / room, 0.0, 1.0) : 0.0;
    unit_ = std::max(unit_, u_[i] * std::log1p(s_[i]));
  }
  if (unit_ > 0.0) u_.head(size_) /= unit_;
  return unit_ > 0.0;
}

void AntennaLimits::measure_loads(const AntennaGroups& groups, const Rows& beams) {
  const Columns to = loads();
  const auto rows = beams.view();
  loads_.head(to.stride * limits_).setZero();
  for (Index m = 0; m < groups.antennas(); ++m) {
    double* const own = to[groups.group(m)];
    for (Index i = 0; i < size_; ++i) own[i] += rows[i][m].norm();
  }
  double* const total = to[limits_ - 1];
  for (Index group = 0; group < groups.count(); ++group) {
    for (Index first = 0; first < size_; first += Pack::kSize) {
      const Pack spent = Pack::load(to[group] + first);
      (Pack::load(total + first) + (spent * groups.total_load(group))).store(total + first);
      (spent * groups.own_load(group)).store(to[group] + first);
    }
  }
}

void AntennaLimits::add_up_loads(const double* y) {
  const Columns from = loads();
  for (Index limit = 0; limit < limits_; ++limit) {
    double floors = 0.0;
    double above = 0.0;
    for (Index i = 0; i < size_; ++i) {
      floors += from[limit][i] * floors_[i];
      above += from[limit][i] * (ranges_[i] * y[i]);
    }
    floor_loads_[limit] = floors;
    free_loads_[limit] = above;
  }
}

double AntennaLimits::value_of(const double* y, double factor) const {
  double total = 0.0;
  for (Index i = 0; i < size_; ++i)
    total += u_[i] * std::log1p(s_[i] * std::min(y[i] * factor, 1.0));
  return total;
}

// The largest factor on y that keeps every limit. Negative if the floors alone break one.
double AntennaLimits::room_to_scale() const {
  return ((1.0 - floor_loads_.head(limits_)) / free_loads_.head(limits_).max(1e-300)).minCoeff();
}

void AntennaLimits::record_if_best(Subcarrier& subcarrier, const double* y) {
  add_up_loads(y);
  const double factor = room_to_scale();
  const double value = factor >= 0.0 ? value_of(y, factor) : -1.0;
  if (!(value > best_)) return;
  best_ = value;
  for (Index i = 0; i < size_; ++i) best_y_[i] = std::min(y[i] * factor, 1.0);
  subcarrier.has_own_beams = beams_changed_;
  for (Index i = 0; i < size_ && beams_changed_; ++i)
    assign(subcarrier.own_beams[i], 1.0, beams_.beams()[i], subcarrier.antennas.antennas());
}

// Starts from the water-filling solution. If the beams can change, a load falls about as the square
// of its price, so each price starts at the square root of its load.
void AntennaLimits::choose_start(const AntennaGroups& groups) {
  constexpr double kInside = 0.9;  // not tuned
  auto y = shares();
  auto prices = multiplier_.head(limits_);
  add_up_loads(y.data());
  const auto limit_loads = (floor_loads_ + free_loads_).head(limits_);
  y *= kInside / std::max(y.maxCoeff(), free_ ? 1.0 : limit_loads.maxCoeff());
  slack_.segment(limits_ + size_, size_) = 1.0 - y;
  const auto growth = s_.head(size_) * y;
  const double weighted_rate = std::max((u_.head(size_) * growth / (1.0 + growth)).sum(), 1e-3);
  const Index all = limits_ + (2 * size_);
  const double target = (free_ ? 0.3 : 1.0) * weighted_rate / static_cast<double>(all);
  if (free_) {
    for (Index group = 0; group < groups.count(); ++group)
      prices[group] = groups.size(group) * std::sqrt(std::max(limit_loads[group], 1e-4));
    prices.head(groups.count()) *= weighted_rate / prices.head(groups.count()).sum();
    prices[limits_ - 1] = weighted_rate * std::max(limit_loads[limits_ - 1], 0.1) /
                          static_cast<double>(groups.count());
    slack_.head(limits_) = target / prices;
  } else {
    add_up_loads(y.data());
    slack_.head(limits_) = (1.0 - limit_loads).max(0.1);
  }
  multiplier_.head(all) = target / slack_.head(all);
  centring_ = kMostCentring;
}

bool AntennaLimits::update_beams(const AntennaGroups& groups) {
  for (Index group = 0; group < groups.count(); ++group) {
    scratch_[group] = (multiplier_[group] * groups.own_load(group)) +
                      (multiplier_[limits_ - 1] * groups.total_load(group));
  }
  if (!beams_.update(groups, scratch_.data())) return false;
  beams_changed_ = true;
  measure_loads(groups, beams_.beams());
  return true;
}

double AntennaLimits::dual_bound() {
  const Columns from = loads();
  costs_.head(size_).setZero();
  double bound = 0.0;
  for (Index limit = 0; limit < limits_; ++limit) {
    for (Index i = 0; i < size_; ++i) costs_[i] += from[limit][i] * multiplier_[limit];
    bound += multiplier_[limit] * (1.0 - floor_loads_[limit]);
  }
  for (Index i = 0; i < size_; ++i) {
    costs_[i] *= ranges_[i];
    dual_y_[i] = u_[i] > 0.0 ? std::clamp((u_[i] / costs_[i]) - (1.0 / s_[i]), 0.0, 1.0) : 0.0;
    bound -= costs_[i] * dual_y_[i];
  }
  return bound + value_of(dual_y_.data(), 1.0);
}

// Adds the derivative of the loads by the prices: the full matrix, or for many groups only its
// diagonal and last row.
void AntennaLimits::add_curvature(const AntennaGroups& groups) {
  const Index count = groups.count();
  powers_.head(size_) = floors_.head(size_) + (ranges_.head(size_) * shares());
  if (!coupled_) {
    // The diagonal overestimates the full matrix, so steps are stable with more than half of it.
    const double kept = std::max(
        1.0 - (static_cast<double>(size_) / static_cast<double>(groups.live_antennas())), 0.6);
    for (Index m = 0; m < groups.antennas(); ++m) {
      double power = 0.0;
      for (Index i = 0; i < size_; ++i) power += powers_[i] * beams_.beams()[i][m].norm();
      const Index group = groups.group(m);
      const double curvature = kept * beams_.diagonal_curvature(m, power);
      system_.own_coupling()[group] += curvature * groups.own_load(group) * groups.own_load(group);
      system_.last_coupling()[group] +=
          curvature * groups.own_load(group) * groups.total_load(group);
      system_.own_coupling()[count] +=
          curvature * groups.total_load(group) * groups.total_load(group);
    }
    return;
  }
  const Columns k = system_.coupling();
  beams_.add_curvature(groups, powers_.data(), k);
  for (Index a = 0; a < count; ++a) {
    double with_total = 0.0;
    for (Index b = 0; b < count; ++b) {
      with_total += k[a][b] * groups.total_load(b);
      if (b >= a) k[a][b] *= groups.own_load(a) * groups.own_load(b);
    }
    k[a][count] = with_total * groups.own_load(a);
    k[count][count] += with_total * groups.total_load(a);
  }
}

void AntennaLimits::newton_step(const AntennaGroups& groups, double gap, bool separate_steps) {
  const Index all = limits_ + (2 * size_);
  // A barrier parameter far below the duality gap makes the steps stall.
  const double least = (separate_steps ? 1e-3 : kMostCentring) * gap / static_cast<double>(all);
  const double target =
      std::max(centring_ * (slack_.head(all) * multiplier_.head(all)).mean(), least);
  system_.begin(size_, limits_, coupled_);
  scratch_.head(limits_) = slack_.head(limits_) / multiplier_.head(limits_);
  if (free_) add_curvature(groups);
  const Columns from = loads();
  const Columns to = system_.loads();
  for (Index limit = 0; limit < limits_; ++limit) {
    std::fill(to[limit] + size_, to[limit + 1], 0.0);
    for (Index i = 0; i < size_; ++i) to[limit][i] = from[limit][i] * ranges_[i];
    to[limit][size_] =
        1.0 - floor_loads_[limit] - free_loads_[limit] - (target / multiplier_[limit]);
  }
  for (Index i = 0; i < size_; ++i) {
    const Index low = limits_ + i;
    const Index high = low + size_;
    const double slope = s_[i] / (1.0 + (s_[i] * slack_[low]));
    const double below = 1.0 / slack_[low];
    const double above = 1.0 / slack_[high];
    hessian_[i] =
        (u_[i] * slope * slope) + (multiplier_[low] * below) + (multiplier_[high] * above);
    slack_step_[low] = (u_[i] * slope) - costs_[i] + (target * (below - above));
  }
  system_.solve(scratch_.data(), hessian_.data(), &slack_step_[limits_], multiplier_step_.data());

  slack_step_.head(limits_) =
      ((target - (slack_ * multiplier_step_)) / multiplier_ - slack_).head(limits_);
  slack_step_.segment(limits_ + size_, size_) = -slack_step_.segment(limits_, size_);
  multiplier_step_.segment(limits_, 2 * size_) =
      ((target - (multiplier_ * slack_step_)) / slack_ - multiplier_).segment(limits_, 2 * size_);
  const double primal = longest_step(slack_, slack_step_, all);
  const double dual = longest_step(multiplier_, multiplier_step_, all);
  const double length = std::min(primal, dual);
  slack_.head(all) += (separate_steps ? primal : length) * slack_step_.head(all);
  multiplier_.head(all) += (separate_steps ? dual : length) * multiplier_step_.head(all);
  centring_ = length > 0.9 ? kLeastCentring : kMostCentring;
}

bool AntennaLimits::write(Subcarrier& subcarrier, double gap) {
  WaterFilling& layers = subcarrier.served;
  // An interior-point method never reaches zero power. The dual solution tells which layers should.
  const double negligible = std::clamp(100.0 * gap, 1e-9, 1e-5) * best_;
  for (Index i = 0; i < size_; ++i) {
    if (dual_y_[i] == 0.0 && u_[i] * std::log1p(s_[i] * best_y_[i]) < negligible) best_y_[i] = 0.0;
  }
  double factor = 1.0;
  if (subcarrier.has_own_beams) {
    beams_.remove_interference(subcarrier.own_beams);
    measure_loads(subcarrier.antennas, subcarrier.own_beams);
    add_up_loads(best_y_.data());
    factor = room_to_scale();
  }
  for (Index i = 0; i < size_; ++i) {
    const double above = ranges_[i] * std::min(best_y_[i] * factor, 1.0) / layers.cost[i];
    layers.snr[i] = std::min(layers.floor[i] + above, layers.cap[i]);
  }
  return factor >= 0.0;
}

bool AntennaLimits::fit(Subcarrier& subcarrier, double least, StopCheck& stop_check) {
  const WaterFilling& layers = subcarrier.served;
  const AntennaGroups& groups = subcarrier.antennas;
  SelectedSet& selected = subcarrier.state.selected();
  size_ = layers.size;
  limits_ = groups.count() + 1;
  proved_ = true;
  beams_changed_ = false;
  if (size_ == 0) return true;
  beams_.begin(selected);
  measure_loads(groups, beams_.beams());
  const bool can_rise = scale_problem(layers);
  add_up_loads(best_y_.data());
  if (room_to_scale() >= 1.0) return true;

  const auto nonzero = std::count_if(selected.norms(), selected.norms() + size_,
                                     [](double norm) { return norm > 0.0; });
  free_ = nonzero < groups.live_antennas();
  coupled_ = free_ && limits_ <= PriceSystem::kMostCoupled;
  double floors = 0.0;
  for (Index i = 0; subcarrier.has_floors && i < size_; ++i)
    floors += layers.weight[i] * std::log1p(layers.floor[i]);
  shares() = best_y_.head(size_);
  best_ = -1.0;
  record_if_best(subcarrier, shares().data());
  shares() += 0.1 / static_cast<double>(size_);
  dual_y_.setOnes();
  choose_start(groups);

  const Index effort = free_ ? work(size_, groups.antennas()) : limits_ * size_ * size_;
  // The lowest dual bound so far; rounding makes the last ones noisy.
  double ceiling = Problem::kUnlimited;
  for (int step = 0; step < kMostNewtonSteps; ++step) {
    stop_check.count_work(effort);
    if (best_ >= 0.0 && (step + 1) * effort > 2 * StopCheck::kWorkPerPoll && stop_check.late())
      break;
    if (free_ && step == 0) beams_.prepare(selected);
    if (free_ && !update_beams(groups)) break;
    record_if_best(subcarrier, shares().data());
    const double bound = dual_bound();
    if (std::isnan(bound)) break;
    ceiling = std::min(ceiling, bound);
    if (ceiling < 0.0 || (ceiling * unit_) + floors < least) return false;
    if (best_ >= (can_rise ? ceiling * (1.0 - (free_ ? kGapWithBeams : kGapOfPowers)) : 0.0)) break;
    newton_step(groups, ceiling - std::max(best_, 0.0), step < kSeparateSteps && coupled_ == free_);
  }
  proved_ = best_ >= 0.0 &&
            (!can_rise || (ceiling - best_) * unit_ <= kGapProved * ((best_ * unit_) + floors));
  return best_ >= 0.0 && write(subcarrier, 1.0 - (best_ / std::max(ceiling, 1e-300)));
}

}  // namespace guss
