#include "scheduler/search_limits.hpp"

#include <cmath>
#include <stdexcept>

namespace guss {

// True SINRs scatter around a bundle's plan, and a user who misses its lowest MCS gets nothing.
// These margins, in bit/s/Hz, did best of the few tried on an urban microcell.
constexpr double kAboveFloorInBundles = 0.5;
constexpr double kAboveCapInBundles = 1.5;

Terms::Terms(Band& band, const McsTable* ladder)
    : overlay(band.size()),
      band_(band),
      ladder_(ladder),
      allowances_(band.size().users),
      gains_(band.size().carriers) {}

void Terms::set_limits(const Problem& given, Index row, double& floor, double& cap) const {
  // A bundle has the highest floor and the lowest cap of its subcarriers.
  const bool may_cross = band_.bundled() && given.max_rate[row] >= 0.0;
  if (!(given.min_rate[row] >= 0.0 && (given.min_rate[row] <= given.max_rate[row] || may_cross))) {
    throw std::invalid_argument("rates must satisfy 0 <= min_rate <= max_rate");
  }
  const Index highest = ladder_->highest_for(given.max_rate[row]);
  const Index lowest = ladder_->at_its_best(ladder_->lowest_for(given.min_rate[row]), highest);
  floor = lowest <= highest ? (*ladder_)[lowest].planned_rate : 0.0;
  cap = lowest <= highest ? (*ladder_)[highest].planned_rate : 0.0;
  if (band_.bundled() && lowest > 0 && lowest <= highest) {
    floor += kAboveFloorInBundles;
    cap += kAboveCapInBundles;
  }
  if (!given.required[row]) return;
  if (given.min_rate[row] == 0.0) {
    floor = 0.0;  // it must be in the set, with or without power
  } else if (lowest > highest) {
    throw Unsolvable(Unsolvable::Cause::kRequired, "no MCS lies between a required user's limits");
  }
}

void Terms::pose_for_link(Index carrier, const Problem& given) {
  const double gap = McsTable::from_db(ladder_->gap_db());
  Problem& planned = overlay[carrier];
  if (given.noise.data == nullptr) {
    planned.noise.constant *= gap;
  } else {
    Eigen::Map<Reals>(overlay.noise(carrier), band_.rows()) *= gap;
  }
  if (given.min_rate.data == nullptr && given.max_rate.data == nullptr &&
      given.required.all(false)) {
    set_limits(given, 0, planned.min_rate.constant, planned.max_rate.constant);
    return;
  }
  double* floors = overlay.min_rate(carrier);
  double* caps = overlay.max_rate(carrier);
  for (Index row = 0; row < band_.rows(); ++row) set_limits(given, row, floors[row], caps[row]);
}

// An MCS needs its threshold as a mean over the subband, and a fade may put it out of reach on one
// subcarrier. There the floors become what equal power gives, at the level that reaches the mean.
void Terms::spread_floors(Band::Span span) {
  constexpr double kFaded = 0.25;    // of the mean gain; above it, lifting the fade costs little
  constexpr double kCaution = 1.05;  // not tuned: QAM carries a little less than Shannon says
  constexpr int kSteps = 3;          // of Newton's, which from the second on errs upwards
  const double gap = McsTable::from_db(ladder_->gap_db());
  auto gains = gains_.segment(span.first, span.size());
  for (Index row = 0; row < band_.rows(); ++row) {
    double floor = 0.0;
    for (Index f = span.first; f < span.end; ++f) {
      gains_[f] = band_.gain(overlay[f], f, row);
      floor = std::max(floor, overlay[f].min_rate[row]);
    }
    const double mean = gains.mean();
    if (!(floor > 0.0 && gains.minCoeff() < kFaded * mean && std::isfinite(mean))) continue;
    const double threshold = gap * (std::exp2(floor) - 1.0);
    const double goal = kCaution * std::log1p(threshold);
    gains *= threshold / mean;
    for (int step = 0; step < kSteps; ++step)
      gains *= std::exp((goal - (1.0 + gains).log().mean()) / (gains / (1.0 + gains)).mean());
    gains = (1.0 + (gains / gap)).log() / std::log(2.0);
    for (Index f = span.first; f < span.end; ++f) {
      if (overlay[f].max_rate[row] == 0.0) continue;
      overlay.min_rate(f)[row] = std::min(gains_[f], (*ladder_)[ladder_->size() - 1].planned_rate);
      if (overlay[f].max_rate[row] < overlay[f].min_rate[row])
        overlay.max_rate(f)[row] = overlay[f].min_rate[row];
    }
  }
}

void Terms::cap(Index carrier, Index row, double rate) {
  const Problem& problem = overlay[carrier];
  if (band_.bundled() && rate > 0.0) rate += kAboveCapInBundles;
  if (rate < problem.min_rate[row]) {
    if (ladder_ != nullptr && rate > 0.0) {
      rate = problem.min_rate[row];
    } else {
      overlay.min_rate(carrier)[row] = rate;
    }
  }
  if (rate < problem.max_rate[row]) overlay.max_rate(carrier)[row] = rate;
}

bool Terms::could_exceed(Index user, double allowance) {
  if (!Band::can_be_tied(band_.size())) return true;
  band_.measure();
  double most = 0.0;
  for (Index f = 0; f < band_.carriers() && most <= allowance; ++f) {
    const Index row = user * band_.modes();  // the strongest
    const double alone = std::log2(1.0 + (1.001 * band_.gain(overlay[f], f, row)));
    most += static_cast<double>(band_.modes()) * std::min(alone, overlay[f].max_rate[row]);
  }
  return most > allowance;
}

void Terms::read_queue(Index user, double backlog) {
  constexpr double kJustUnder = 1.0 - 1e-12;  // so that no sum of rates rounds to above a backlog
  constexpr double kEndless = 1e6;            // bit/s/Hz
  if (!(backlog >= 0.0)) throw std::invalid_argument("backlog must be at least 0");
  if (backlog > kEndless) return;
  const auto carriers = static_cast<double>(band_.carriers());
  const double allowance =
      backlog * carriers * (band_.carriers() * band_.modes() > 1 ? kJustUnder : 1.0);
  allowances_[user] = allowance;
  queued_ = queued_ || (backlog > 0.0 && could_exceed(user, allowance));
  for (Index f = 0; f < band_.carriers(); ++f) {
    if (backlog > 0.0 && (ladder_ != nullptr || overlay[f].min_rate.all(0.0))) continue;
    for (Index row = user * band_.modes(); row < (user + 1) * band_.modes(); ++row) {
      if (backlog == 0.0 && !overlay[f].required[row]) {
        overlay.eligible(f)[row] = false;
        continue;
      }
      // A required user takes a place everywhere, so its queue may have to last the whole band.
      const double places =
          overlay[f].required[row] ? carriers : static_cast<double>(band_.width());
      overlay.min_rate(f)[row] = std::min(overlay[f].min_rate[row], allowance / places);
      if (backlog == 0.0) overlay.max_rate(f)[row] = 0.0;
    }
  }
}

void Terms::pose(const Problem* problems, const Values<double>& backlog) {
  overlay.cover(problems, band_.carriers());
  for (Index f = 0; f < band_.carriers() && ladder_ != nullptr; ++f) pose_for_link(f, problems[f]);
  if (ladder_ != nullptr && band_.subbands() < band_.carriers()) {
    band_.measure();
    band_.each_subband(
        [this](Index subband, SubbandSolver&) { spread_floors(band_.span(subband)); });
  }
  queued_ = false;
  allowances_.setConstant(Problem::kUnlimited);
  if (backlog.all(Problem::kUnlimited)) return;
  for (Index user = 0; user < allowances_.size(); ++user) read_queue(user, backlog[user]);
}

}  // namespace guss
