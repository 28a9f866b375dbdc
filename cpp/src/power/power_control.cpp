#include "power/power_control.hpp"

namespace guss {

// Nearly to where the steps would end if no further stream came to its limit. Solving for ratios to
// the present shares keeps the digits of the small ones. The matrix is diagonally dominant, so it
// needs no pivoting.
void PowerControl::leap(Broadcast& sent, const Reception& reception, StopCheck& stop_check) {
  constexpr double kShortOfIt = 1e-6;  // so that rounding cannot carry a share past its end
  const auto share = [&sent](Index stream) -> double& { return sent.streams[stream].share; };
  falling_.clear();
  for (Index i = 0; i < sent.size(); ++i) {
    if (share(i) > 0.0 && share(i) < 1.0) falling_.push_back(i);
  }
  const auto count = static_cast<Index>(falling_.size());
  system_.resize(count * (count + 1));
  Eigen::Map<Eigen::ArrayXXd> equations(system_.data(), count + 1, count);  // a column each
  for (Index a = 0; a < count; ++a) {
    const Index i = falling_[a];
    const double own = reach_[i] / share(i);
    double steady = 1.0;
    for (Index j = 0; j < sent.size(); ++j)
      steady += share(j) == 1.0 ? reception.coupling(i, j) : 0.0;
    for (Index b = 0; b < count; ++b)
      equations(b, a) = -own * reception.coupling(i, falling_[b]) * share(falling_[b]);
    equations(a, a) = 1.0 + 1e-14;
    equations(count, a) = own * steady;
  }
  for (Index a = 0; a < count; ++a) {
    stop_check.count_work(count * (count - a));
    const Index rest = count - a;
    equations.col(a).tail(rest) /= equations(a, a);
    for (Index b = 0; b < count; ++b) {
      if (b != a) equations.col(b).tail(rest) -= equations(a, b) * equations.col(a).tail(rest);
    }
  }
  for (Index a = 0; a < count; ++a) {
    const double ratio = equations(count, a);
    if (ratio >= 0.0 && ratio < 1.0)
      share(falling_[a]) *= (ratio * (1.0 - kShortOfIt)) + kShortOfIt;
  }
}

void PowerControl::turn_down(Broadcast& sent, Reception& reception,
                             const std::vector<double>& highest, StopCheck& stop_check) {
  constexpr int kMostSteps = 5000;   // only a bound
  constexpr int kStepsPerLeap = 25;  // about as dear as one
  reach_.resize(sent.size());
  for (Index i = 0; i < sent.size(); ++i)
    reach_[i] = highest[i] < reception.signal(i) ? highest[i] / reception.signal(i) : 1.0;
  for (int step = 1; step <= kMostSteps; ++step) {
    stop_check.count_work(sent.size() * reception.listeners());
    bool settled = true;
    for (Index i = 0; i < sent.size(); ++i) {
      double& share = sent.streams[i].share;
      if (share == 0.0) continue;
      // A stream whose limit is 0 stays in the set.
      const double next = std::clamp(reach_[i] * reception.disturbance(i), 1e-300, 1.0);
      settled &= next >= share * (1.0 - 1e-13);
      share = next;
    }
    // Steps crawl where interference outweighs noise.
    if (!settled && step % kStepsPerLeap == 0) leap(sent, reception, stop_check);
    if (!settled || step > 1) reception.add_up(sent);
    if (settled) return;
  }
}

}  // namespace guss
