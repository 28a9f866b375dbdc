#include "power/antenna_limits.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace guss {
namespace {

constexpr double kGapWanted = 1e-10;    // duality gap over the objective, which is of order 1
constexpr double kGapAccepted = 1e-6;   // where rounding stops the iteration first: on a flat edge
constexpr double kRidge = 1.0 + 1e-14;  // at low SNR only the constraints curve the problem
constexpr double kMostCentring = 0.1;
constexpr double kLeastCentring = 0.005;  // after a long step
constexpr double kToBoundary = 0.995;
constexpr int kBoldSteps = 30;         // after these, powers and prices take steps of one length
constexpr int kMostNewtonSteps = 200;  // 8 to 20 are usual
constexpr double kUsableShare = 1.0 - 1e-12;  // so that rounding never carries an antenna over

double longest_step(const Reals& values, const Reals& step, Index size) {
  return kToBoundary / std::max((-step.head(size) / values.head(size)).maxCoeff(), kToBoundary);
}

constexpr Index kTile = 4;

}  // namespace

AntennaLimits::AntennaLimits(const Dimensions& size)
    : antennas_(size.antennas),
      rows_(padded<Pack>(size.antennas + 1)),
      slots_(size.capacity()),
      loads_(rows_, size.capacity() + kTile),
      hessian_(padded<Pack>(size.capacity() + kTile), size.capacity()),
      column_(rows_),
      direction_(Reals::Zero(hessian_.rows())),
      reach_(size.capacity()),
      u_(direction_),
      s_(direction_),
      slack_(Reals::Zero(rows_ + (2 * size.capacity()) + Pack::kSize)),
      multiplier_(slack_.size()),
      slack_step_(slack_.size()),
      multiplier_step_(slack_.size()) {}

// The share of each limit that a unit of each stream's SNR uses.
void AntennaLimits::measure_loads(const Carrier& carrier) {
  const Index size = carrier.served.size;
  column_.head(antennas_) = (carrier.antenna_share * kUsableShare).inverse();
  loads_.leftCols(size + kTile).setZero();
  for (Index slot = 0; slot < size; ++slot) {
    const ConstRow beam = carrier.state.selected().beam(slot);
    for (Index m = 0; m < antennas_; ++m) loads_(m, slot) = beam[m].norm() * column_[m];
    loads_(antennas_, slot) = carrier.served.cost[slot];
  }
}

bool AntennaLimits::scale_problem(const Streams& streams) {
  column_.setOnes();
  for (Index slot = 0; slot < streams.size; ++slot) {
    column_ -= loads_.col(slot) * streams.floor[slot];
  }
  if (!(column_.array() > 0.0).all()) return false;

  free_ = 0;
  double best_alone = 0.0;
  for (Index slot = 0; slot < streams.size; ++slot) {
    loads_.col(free_) = loads_.col(slot).cwiseQuotient(column_);
    const double reach =
        std::min(streams.cap[slot] - streams.floor[slot], 1.0 / loads_.col(free_).maxCoeff());
    if (streams.weight[slot] == 0.0 || !(reach > 0.0)) continue;
    loads_.col(free_) *= reach;
    slots_[free_] = slot;
    reach_[free_] = reach;
    u_[free_] = streams.weight[slot];
    s_[free_] = reach / (1.0 + streams.floor[slot]);
    best_alone = std::max(best_alone, u_[free_] * std::log1p(s_[free_]));
    ++free_;
  }
  u_.head(free_) /= best_alone;
  unit_ = best_alone;
  return true;
}

// Compares with the dual function at the rows' multipliers, so the gap is a proof. Leaves in
// direction_ the y that is best at those prices.
double AntennaLimits::duality_gap() {
  const auto prices = multiplier_.head(rows_).matrix();
  for (Index i = 0; i < free_; ++i) direction_[i] = loads_.col(i).dot(prices);
  Pack gap = 0.0;
  Pack value = 0.0;
  for (Index first = 0; first < free_; first += Pack::kSize) {
    const Pack in_use = is_before(first, free_);
    const Pack price = Pack::load(&direction_[first]);
    const Pack u = Pack::load(&u_[first]);
    const Pack s = Pack::load(&s_[first]);
    const Pack best = min(max((u / price) - (1.0 / s), 0.0), 1.0);
    const Pack now = u * log_one_plus(s * Pack::load(&slack_[rows_ + first]));
    gap = gap + (in_use & (((u * log_one_plus(s * best)) - now) - (price * best)));
    value = value + (in_use & now);
    (in_use & best).store(&direction_[first]);
  }
  value_ = sum(value);
  return sum(gap) + prices.sum();
}

// The rows' part, on and below the diagonal.
void AntennaLimits::form_hessian() {
  const Index rows = rows_;
  column_ = multiplier_.head(rows) / slack_.head(rows);
  const double* scales = column_.data();
  hessian_.topLeftCorner(padded<Pack>(free_ + kTile), free_).setZero();
  for (Index i = 0; i < free_; ++i) {
    const double* own = &loads_(0, i);
    for (Index j = i; j < free_; j += kTile) {
      const double* others = &loads_(0, j);
      std::array<Pack, kTile> sums{0.0, 0.0, 0.0, 0.0};
      for (Index m = 0; m < rows; m += Pack::kSize) {
        const Pack scaled = Pack::load(own + m) * Pack::load(scales + m);
        for (Index k = 0; k < kTile; ++k)
          sums[k] = sums[k] + (scaled * Pack::load(others + (k * rows) + m));
      }
      for (Index k = 0; k < kTile; ++k) hessian_(j + k, i) = sum(sums[k]);
    }
  }
}

// By L D L^T. Eigen's factorisations allocate, or spend most of their time on calls at this size.
bool AntennaLimits::solve_for_direction() {
  const Index size = free_;
  for (Index k = 0; k < size; ++k) {
    const double* pivots = &hessian_(0, k);
    if (!(pivots[k] > 0.0)) return false;
    const double inverse = 1.0 / pivots[k];
    for (Index i = k + 1; i < size; ++i) {
      const double factor = pivots[i] * inverse;
      double* column = &hessian_(0, i);
      for (Index j = i / Pack::kSize * Pack::kSize; j < size; j += Pack::kSize) {
        (Pack::load(column + j) - (Pack::load(pivots + j) * factor)).store(column + j);
      }
      direction_[i] -= factor * direction_[k];
    }
  }
  for (Index k = size - 1; k >= 0; --k) {
    double rest = direction_[k];
    for (Index i = size - 1; i > k; --i) rest -= hessian_(i, k) * direction_[i];
    direction_[k] = rest / hessian_(k, k);
  }
  return true;
}

bool AntennaLimits::newton_step(double gap, bool bold) {
  const Index all = rows_ + (2 * free_);
  const auto loads = loads_.leftCols(free_);
  // Far ahead of the gap, the barrier would swamp the objective's curvature, and the steps stall.
  const double least = (bold ? 1e-3 : kMostCentring) * gap / static_cast<double>(all);
  const double target =
      std::max(centring_ * (slack_.head(all) * multiplier_.head(all)).mean(), least);
  form_hessian();
  column_ = slack_.head(rows_).inverse();
  for (Index i = 0; i < free_; ++i) {
    const Index low = rows_ + i;
    const Index high = low + free_;
    const double slope = s_[i] / (1.0 + (s_[i] * slack_[low]));
    const double below = 1.0 / slack_[low];
    const double above = 1.0 / slack_[high];
    hessian_(i, i) +=
        (u_[i] * slope * slope) + (multiplier_[low] * below) + (multiplier_[high] * above);
    hessian_(i, i) *= kRidge;
    direction_[i] = (u_[i] * slope) - (target * (loads.col(i).dot(column_) - below + above));
  }
  if (!solve_for_direction()) return false;

  slack_step_.head(rows_).setZero();
  for (Index i = 0; i < free_; ++i) slack_step_.head(rows_) -= loads.col(i).array() * direction_[i];
  slack_step_.segment(rows_, free_) = direction_.head(free_);
  slack_step_.segment(rows_ + free_, free_) = -direction_.head(free_);
  multiplier_step_.head(all) =
      ((target - (multiplier_ * slack_step_)) / slack_ - multiplier_).head(all);
  const double primal = longest_step(slack_, slack_step_, all);
  const double dual = longest_step(multiplier_, multiplier_step_, all);
  const double length = std::min(primal, dual);
  slack_.head(all) += (bold ? primal : length) * slack_step_.head(all);
  multiplier_.head(all) += (bold ? dual : length) * multiplier_step_.head(all);
  centring_ = length > 0.9 ? kLeastCentring : kMostCentring;
  return true;
}

// From the water-filling, turned down to well within the limits.
void AntennaLimits::begin_inside(const Streams& streams) {
  constexpr double kInside = 0.9;
  auto y = slack_.segment(rows_, free_);
  column_.setZero();
  for (Index i = 0; i < free_; ++i) {
    const double filled = (streams.snr[slots_[i]] - streams.floor[slots_[i]]) / reach_[i];
    y[i] = std::min(filled, 1.0) + (0.1 / static_cast<double>(free_));
    column_ += loads_.col(i) * y[i];
  }
  const double share = free_ > 0 ? kInside / std::max(column_.maxCoeff(), y.maxCoeff()) : 0.0;
  y *= share;
  slack_.head(rows_) = 1.0 - (column_.array() * share);
  slack_.segment(rows_ + free_, free_) = 1.0 - y;
  const Index all = rows_ + (2 * free_);
  const auto growth = s_.head(free_) * y;
  const double worth = (u_.head(free_) * growth / (1.0 + growth)).sum();
  multiplier_.head(all) = (worth / static_cast<double>(all)) / slack_.head(all);
  centring_ = kMostCentring;
}

// With no time for more: the water-filling, turned down until every antenna keeps its limit.
void AntennaLimits::scale_down(Streams& streams) {
  column_.setZero();
  for (Index i = 0; i < free_; ++i) {
    const Index slot = slots_[i];
    column_ += loads_.col(i) * ((streams.snr[slot] - streams.floor[slot]) / reach_[i]);
  }
  const double share = 1.0 / std::max(column_.maxCoeff(), 1.0);
  const auto floors = streams.floor.head(streams.size);
  streams.snr.head(streams.size) = floors + ((streams.snr.head(streams.size) - floors) * share);
}

bool AntennaLimits::fit(Carrier& carrier, double least, Heartbeat& heartbeat) {
  Streams& streams = carrier.served;
  measure_loads(carrier);
  column_.setZero();
  for (Index slot = 0; slot < streams.size; ++slot) column_ += loads_.col(slot) * streams.snr[slot];
  if (column_.head(antennas_).maxCoeff() <= 1.0) return true;
  if (!scale_problem(streams)) return false;
  for (Index slot = 0; carrier.has_floors && slot < streams.size; ++slot) {
    least -= streams.weight[slot] * std::log1p(streams.floor[slot]);
  }

  begin_inside(streams);
  const Index work = rows_ * free_ * free_;
  double ceiling = Problem::kUnlimited;  // the lowest yet, since rounding shakes the last prices
  const auto proven_gap = [&] {
    const double gap = duality_gap();
    ceiling = std::min(ceiling, value_ + gap);
    return ceiling - value_;
  };
  for (int step = 0; free_ > 0; ++step) {
    const double gap = proven_gap();
    if (ceiling * unit_ < least) return false;
    if (gap <= kGapWanted) break;
    heartbeat.spend(work);
    if ((step + 1) * work > 2 * Heartbeat::kWorkPerPoll && heartbeat.late()) {
      scale_down(streams);
      return true;
    }
    if (step < kMostNewtonSteps && newton_step(gap, step < kBoldSteps)) continue;
    if (proven_gap() < kGapAccepted) break;
    throw std::runtime_error("the per-antenna power allocation did not converge");
  }

  streams.snr.head(streams.size) = streams.floor.head(streams.size);
  for (Index i = 0; i < free_; ++i) {
    // An interior point never reaches zero; the prices tell who belongs there.
    constexpr double kNearZero = 1e-7;
    const double y = slack_[rows_ + i];
    if (direction_[i] > 0.0 || y > kNearZero) streams.snr[slots_[i]] += reach_[i] * y;
  }
  return true;
}

}  // namespace guss
