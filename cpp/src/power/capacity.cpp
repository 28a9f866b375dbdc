// The dual uplink: maximise log det(Z), Z = I + sum of q_k h_k* h_k, over powers q that sum to 1.
//
// Rows are kept whitened, x_k = h_k Z^(-1/2), so |x_k|^2 is the derivative by q_k. Each step moves
// the best amount of power from the user with the lowest derivative to the one with the highest.
// By concavity the optimum exceeds the current value by at most max |x|^2 - sum of q |x|^2.
#include "guss/capacity.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "model/limits.hpp"
#include "model/validate.hpp"
#include "threads/stop_check.hpp"
#include "zf/channels.hpp"

namespace guss {
namespace {

class DualUplink {
 public:
  DualUplink(const Channels& loaded, Index antennas, const Poll& poll)
      : loaded_(loaded),
        antennas_(antennas),
        whitened_(loaded.rows()),
        pivot_(1, antennas),
        slopes_(padded(loaded.users())),
        powers_(Reals::Zero(slopes_.size())) {
    stop_check_.use_poll(poll);
    restart();
    Index strongest = 0;
    slopes_.maxCoeff(&strongest);
    powers_[strongest] = 1.0;
    restart();
  }

  // Whitens from scratch, which removes the rounding errors of earlier steps.
  void restart() {
    whitened_ = loaded_.rows();
    slopes_ = Eigen::Map<const Reals>(loaded_.norms(), slopes_.size());
    value_ = 0.0;
    for (Index user = 0; user < loaded_.users(); ++user) {
      if (powers_[user] > 0.0) whiten(user, powers_[user]);
    }
  }

  [[nodiscard]] double value() const { return value_; }
  [[nodiscard]] double gap() const {
    return std::max(slopes_.maxCoeff() - (powers_ * slopes_).sum(), 0.0);
  }

  void step() {
    Index highest = 0;
    Index lowest = 0;
    slopes_.maxCoeff(&highest);
    (powers_ > 0.0).select(slopes_, Problem::kUnlimited).minCoeff(&lowest);
    Complex overlap{0.0, 0.0};
    for (Index m = 0; m < antennas_; ++m) {
      overlap = overlap.plus_conj(whitened_.lane(highest)[m], whitened_.lane(lowest)[m]);
    }
    // det(Z) is multiplied by 1 + amount * lead - amount^2 * curvature.
    const double lead = slopes_[highest] - slopes_[lowest];
    const double curvature = (slopes_[highest] * slopes_[lowest]) - overlap.norm();
    const double amount =
        lead >= 2.0 * curvature * powers_[lowest] ? powers_[lowest] : lead / (2.0 * curvature);
    powers_[highest] += amount;
    powers_[lowest] -= amount;
    whiten(highest, amount);
    if (1.0 - (amount * slopes_[lowest]) < kCancelled) {
      restart();
    } else {
      whiten(lowest, -amount);
    }
  }

 private:
  // Z += amount h* h
  void whiten(Index user, double amount) {
    stop_check_.count_work(loaded_.users() * antennas_);
    const Row pivot = pivot_[0];
    for (Index m = 0; m < antennas_; ++m) pivot.set(m, whitened_.lane(user)[m]);
    const double root = std::sqrt(1.0 + (amount * slopes_[user]));
    const double shrink = amount / (root * (1.0 + root));
    value_ += std::log1p(amount * slopes_[user]);
    for (Index first = 0; first < loaded_.users(); first += kBlock) {
      subtract_along(whitened_.block(first), pivot, shrink, antennas_);
      squared_norms(whitened_.block(first), antennas_).store(&slopes_[first]);
    }
  }

  const Channels& loaded_;
  Index antennas_;
  Blocks<Lanes> whitened_;
  Rows pivot_;
  Reals slopes_;
  Reals powers_;
  StopCheck stop_check_;
  double value_ = 0.0;
};

}  // namespace

double sum_capacity(Index users, Index antennas, const Problem& problem, double tolerance,
                    const Poll& poll) {
  validate_transmitter(problem, validated({users, antennas}));
  validate_noise(problem.noise, users);
  Channels loaded(users, antennas);
  loaded.load(problem, problem.power);
  if (loaded.strongest() == 0.0) return 0.0;
  constexpr double kHighestWhitenable = 1e24;  // whitening loses half the SNR's digits
  require(loaded.strongest() <= kHighestWhitenable,
          "sum_capacity accepts received SNRs up to 240 dB");

  DualUplink uplink(loaded, antennas, poll);
  const Index steps_per_round = 1000 + (20 * antennas);
  constexpr int kMostRounds = 10'000;  // one to a few are usual
  for (int round = 0; round < kMostRounds; ++round) {
    const auto converged = [&] { return uplink.gap() <= tolerance * uplink.value(); };
    if (converged()) return (uplink.value() + uplink.gap()) / std::log(2.0);
    for (Index step = 0; step < steps_per_round && !converged(); ++step) uplink.step();
    uplink.restart();
  }
  throw std::invalid_argument("sum_capacity did not reach its tolerance; pass a larger one");
}

}  // namespace guss
