#include "power/subcarrier.hpp"

#include <algorithm>
#include <cmath>

#include "model/limits.hpp"

namespace guss {
namespace {

// Out of any channel's reach, yet finite when multiplied by a cost.
constexpr double kNoCap = kHighestSnr * 1e20;

// Keeps cost / weight finite.
constexpr double kLightestWeight = 1e-100;

double snr_for(double rate) { return std::min(sinr_for(rate), kNoCap); }

void load_rate_limits(Subcarrier& subcarrier, const Problem& problem) {
  const bool varies = problem.min_rate.data != nullptr || problem.max_rate.data != nullptr;
  double min_rate = 0.0;
  double max_rate = Problem::kUnlimited;
  double floor = 0.0;
  double cap = kNoCap;
  for (Index user = 0; user < subcarrier.state.channels().users(); ++user) {
    if (problem.min_rate[user] != min_rate) floor = snr_for(min_rate = problem.min_rate[user]);
    if (problem.max_rate[user] != max_rate) cap = snr_for(max_rate = problem.max_rate[user]);
    subcarrier.floor[user] = floor;
    subcarrier.cap[user] = cap;
    subcarrier.has_floors |= floor > 0.0;
    subcarrier.has_caps |= cap < kNoCap;
    if (varies) continue;
    subcarrier.floor.setConstant(floor);
    subcarrier.cap.setConstant(cap);
    break;
  }
}

}  // namespace

Subcarrier::Subcarrier(const Dimensions& size, StopCheck& stop_check)
    : state(size, stop_check),
      weight(Reals::Zero(padded(size.users))),
      floor(weight),
      cap(weight),
      antennas(size.antennas),
      served(size.capacity()),
      own_beams(size.capacity(), size.antennas, Rows::kUntouched) {}

void Subcarrier::load(const Problem& problem, Correlations* correlations) {
  antennas.load(problem);
  has_own_beams = has_floors = has_caps = false;
  plain = !antennas.binds();
  state.load(problem, antennas.budget(), correlations);

  if (problem.min_rate.all(0.0) && problem.max_rate.all(Problem::kUnlimited)) {
    floor.setZero();
    cap.setConstant(kNoCap);
  } else {
    load_rate_limits(*this, problem);
    plain &= !has_floors && !has_caps;
  }
}

void Subcarrier::weigh(const Values<double>& weights, double scale) {
  const double* norms = state.channels().norms();
  if (scale > 0.0 && weights.all(scale)) {
    for (Index first = 0; first < weight.size(); first += kBlock) {
      ((0.0 < Lanes::load(norms + first)) & 1.0).store(&weight[first]);
    }
    return;
  }
  for (Index user = 0; user < state.channels().users(); ++user) weight[user] = weights[user];
  Lanes least = 1.0;
  for (Index first = 0; first < weight.size(); first += kBlock) {
    const Lanes given = Lanes::load(&weight[first]);
    const Lanes counts = (0.0 < given) & (0.0 < Lanes::load(norms + first));
    const Lanes relative = min(max(given / scale, kLightestWeight), 1.0);
    (counts & relative).store(&weight[first]);
    least = min(least, where(counts, relative, 1.0));
  }
  plain &= !any(least < 1.0);
}

void Subcarrier::describe_members(WaterFilling& streams) const {
  const SelectedSet& selected = state.selected();
  streams.size = selected.size();
  for (Index position = 0; position < selected.size(); ++position) {
    streams.cost[position] = selected.costs()[position];
    describe(selected.user(position), position, streams);
  }
}

}  // namespace guss
