#include "power/power_control.hpp"

#include "model/limits.hpp"

namespace guss {

PowerControl::PowerControl(Index max_layers) {
  targets_.reserve(max_layers);
  capped_.reserve(max_layers);
  equations_.reserve(max_layers * (max_layers + 1));
}

// Jumps almost to the iteration's fixed point, supposing that no further layer reaches its cap.
// The unknowns are ratios to the present factors, which keeps the digits of the small ones. The
// matrix is diagonally dominant, so Gauss-Jordan elimination needs no pivoting.
void PowerControl::solve_for_capped(Allocation& allocation, const GainMatrix& gains,
                                    StopCheck& stop_check) {
  constexpr double kLeftOver = 1e-6;  // of the jump, so that rounding cannot overshoot
  const auto factor = [&allocation](Index i) -> double& {
    return allocation.layers[i].power_factor;
  };
  capped_.clear();
  for (Index i = 0; i < allocation.size(); ++i) {
    if (factor(i) > 0.0 && factor(i) < 1.0) capped_.push_back(i);
  }
  const auto count = static_cast<Index>(capped_.size());
  equations_.resize(count * (count + 1));
  Eigen::Map<Eigen::ArrayXXd> equations(equations_.data(), count + 1, count);  // a column each
  for (Index a = 0; a < count; ++a) {
    const Index i = capped_[a];
    const double own = targets_[i] / factor(i);
    double fixed = 1.0;  // the noise, and the interference of the layers at full power
    for (Index j = 0; j < allocation.size(); ++j)
      fixed += factor(j) == 1.0 ? gains.interference(i, j) : 0.0;
    for (Index b = 0; b < count; ++b)
      equations(b, a) = -own * gains.interference(i, capped_[b]) * factor(capped_[b]);
    equations(a, a) = 1.0 + 1e-14;
    equations(count, a) = own * fixed;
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
    if (ratio >= 0.0 && ratio < 1.0) factor(capped_[a]) *= (ratio * (1.0 - kLeftOver)) + kLeftOver;
  }
}

void PowerControl::lower_to_caps(Allocation& allocation, GainMatrix& gains, StopCheck& stop_check) {
  constexpr int kMaxSteps = 5000;     // only a bound
  constexpr int kStepsPerSolve = 25;  // take about as long as one solve
  targets_.resize(allocation.size());
  for (Index i = 0; i < allocation.size(); ++i) {
    const double sinr = sinr_for(allocation.layers[i].rate);
    targets_[i] = sinr < gains.signal(i) ? sinr / gains.signal(i) : 1.0;
  }
  for (int step = 1; step <= kMaxSteps; ++step) {
    stop_check.count_work(allocation.size() * allocation.size());
    bool converged = true;
    for (Index i = 0; i < allocation.size(); ++i) {
      Layer& layer = allocation.layers[i];
      if (layer.dropped) continue;
      const double next = std::clamp(targets_[i] * gains.noise_and_interference(i), 1e-300, 1.0);
      converged &= next >= layer.power_factor * (1.0 - 1e-13);
      layer.power_factor = next;
    }
    // The iteration is slow where interference outweighs noise.
    if (!converged && step % kStepsPerSolve == 0) solve_for_capped(allocation, gains, stop_check);
    if (!converged || step > 1) gains.update_sinrs(allocation);
    if (converged) break;
  }
  for (Layer& layer : allocation.layers) layer.rate = std::min(layer.rate, rate_at(layer.sinr));
}

}  // namespace guss
