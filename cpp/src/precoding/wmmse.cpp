#include "guss/wmmse.hpp"

#include <cmath>
#include <utility>

#include "model/validate.hpp"
#include "precoding/wmmse_step.hpp"
#include "threads/stop_check.hpp"

namespace guss {

class Wmmse::Iteration {
 public:
  explicit Iteration(const NetworkSize& size)
      : size_(size),
        step_(size, stop_check_),
        point_(size.users * size.streams, size.antennas),
        next_(point_),
        last_(point_),
        best_(point_),
        values_(size.users * size.streams),
        ranked_(size.users * size.streams) {}

  bool improve(const Network& network, const WmmseSettings& settings, const Beams& beams,
               const Poll& poll) {
    validate_network(network, size_);
    stop_check_.use_poll(poll);
    late_ = false;
    if (settings.deadline != Problem::kUnlimited) last_time_ = steady_seconds();
    read(network, beams);
    iterate(settings, settings.most_iterations);
    // Iterate twice after each drop, and to convergence after the last.
    for (bool more = false; drop_excess(network, more);)
      iterate(settings, more ? 2 : settings.most_iterations);
    drop_negligible(false);
    step_.keep_budgets(point_);
    step_.receive(point_);
    step_.measure(point_);
    write(network, beams);
    return !late_;
  }

 private:
  using Layer = WmmseStep::Layer;

  void read(const Network& network, const Beams& beams) {
    for (Index row = 0; row < size_.users * size_.streams; ++row) {
      const Index user = row / size_.streams;
      const Index cell = network.serving[user];
      const double scale = network.power[cell] > 0.0 ? 1.0 / std::sqrt(network.power[cell]) : 0.0;
      for (Index m = 0; m < size_.antennas; ++m) {
        const std::complex<double> entry = beams.precoder[(row * size_.antennas) + m];
        point_[row].set(m, {entry.real() * scale, -entry.imag() * scale});
      }
    }
    step_.load(network, point_);
  }

  void write(const Network& network, const Beams& beams) const {
    const Index rows = size_.users * size_.streams;
    const Index receivers = size_.receive_antennas;
    std::fill_n(beams.precoder, rows * size_.antennas, 0.0);
    std::fill_n(beams.combiner, rows * receivers, 0.0);
    std::fill_n(beams.sinr, rows, 0.0);
    for (const Layer& layer : step_.layers()) {
      double norm = 0.0;
      for (Index i = 0; i < receivers; ++i) norm += step_.receiver(layer, i).norm();
      if (!(norm > 0.0)) continue;
      for (Index i = 0; i < receivers; ++i) {
        const Complex entry = step_.receiver(layer, i).scaled(1.0 / std::sqrt(norm));
        beams.combiner[(layer.row * receivers) + i] = {entry.re, entry.im};
      }
      const double scale = std::sqrt(network.power[layer.cell]);
      for (Index m = 0; m < size_.antennas; ++m) {
        const Complex entry = point_[layer.row][m];
        beams.precoder[(layer.row * size_.antennas) + m] = {entry.re * scale, -entry.im * scale};
      }
      beams.sinr[layer.row] = layer.sinr;
    }
  }

  // WMMSE iterations with Nesterov's momentum, restarted whenever the objective falls. Leaves the
  // best precoder in `point_`.
  void iterate(const WmmseSettings& settings, Index iterations) {
    constexpr int kPatience = 3;  // iterations that gain too little
    step_.keep_budgets(point_);
    values_.setZero();
    double record = -1.0;
    double before = 0.0;
    double run = 0.0;
    for (int idle = 0;; --iterations) {
      const double value = step_.receive(point_);
      if (std::isnan(value)) break;
      idle = value > record * (1.0 + settings.tolerance) ? 0 : idle + 1;
      if (value > record) {
        record = value;
        copy(best_, point_);
      }
      if (idle == kPatience || iterations <= 0 || must_stop(settings.deadline)) break;
      run = settings.plain || value < std::exchange(before, value) ? 0.0 : run + 1.0;
      copy(next_, point_);
      step_.transmit(next_, settings.plain ? 1e-9 : 0.05);
      if (!settings.plain) drop_negligible(true);
      extrapolate(std::max(run - 1.0, 0.0) / (run + 1.0));
    }
    if (record >= 0.0) copy(point_, best_);
    step_.receive(point_);
  }

  // One more iteration and the last measurements take about as long as two.
  bool must_stop(double deadline) {
    if (late_ || deadline == Problem::kUnlimited) return late_;
    const double now = steady_seconds();
    return late_ = now + (2.0 * (now - std::exchange(last_time_, now))) >= deadline;
  }

  void extrapolate(double momentum) {
    for (const Layer& layer : step_.layers()) {
      const Row point = point_[layer.row];
      assign(point, 1.0 + momentum, next_[layer.row], size_.antennas);
      if (momentum > 0.0) subtract(point, {momentum, 0.0}, last_[layer.row], size_.antennas);
    }
    std::swap(next_, last_);
    step_.keep_budgets(point_);
  }

  // Drops the layers whose weighted rate and SINR were both negligible at the last receive().
  void drop_negligible(bool only_falling) {
    constexpr double kNegligibleRate = 1e-3;  // of the highest weighted rate
    constexpr double kNegligibleSinr = 1e-2;  // 0.014 bit/s/Hz; neither is tuned
    double most = 0.0;
    for (const Layer& layer : step_.layers()) most = std::max(most, layer.value);
    step_.drop_if([&](const Layer& layer) {
      const bool falling = layer.value <= std::exchange(values_[layer.row], layer.value);
      return layer.value <= kNegligibleRate * most && layer.sinr < kNegligibleSinr &&
             (falling || !only_falling);
    });
  }

  // In each cell above its layer limit, drops a quarter of the excess, or all of it if time is up.
  // The lowest weighted rates go first. False if none is dropped. `more` tells whether a cell is
  // still above its limit.
  bool drop_excess(const Network& network, bool& more) {
    more = false;
    values_.setOnes();
    step_.for_each_cell([&](const Layer* begin, const Layer* end) {
      const Index excess = (end - begin) - std::max<Index>(network.max_streams[begin->cell], 0);
      if (excess <= 0) return;
      Index count = late_ ? excess : (excess + 3) / 4;
      more |= count < excess;
      const auto last = std::transform(begin, end, ranked_.begin(),
                                       [](const Layer& layer) { return layer.value; });
      std::nth_element(ranked_.begin(), ranked_.begin() + count - 1, last);
      const double highest = ranked_[count - 1];
      for (auto layer = begin; layer != end && count > 0; ++layer) {
        if (layer->value > highest) continue;
        values_[layer->row] = 0.0;
        --count;
      }
    });
    return step_.drop_if([this](const Layer& layer) { return values_[layer.row] == 0.0; }) > 0;
  }

  void copy(Rows& to, const Rows& from) const {
    for (const Layer& layer : step_.layers())
      assign(to[layer.row], 1.0, from[layer.row], size_.antennas);
  }

  NetworkSize size_;
  StopCheck stop_check_;
  WmmseStep step_;
  Rows point_;  // the precoder that the receivers are computed for
  Rows next_;
  Rows last_;  // `next_` of the previous iteration
  Rows best_;
  Reals values_;  // by layer: its weighted rate in the previous iteration
  std::vector<double> ranked_;
  double last_time_ = 0.0;  // when must_stop() last read the clock
  bool late_ = false;
};

Wmmse::Wmmse(const NetworkSize& size)
    : iteration_(std::make_unique<Iteration>(validated_network(size))) {}
Wmmse::Wmmse(Wmmse&&) noexcept = default;
Wmmse& Wmmse::operator=(Wmmse&&) noexcept = default;
Wmmse::~Wmmse() = default;

bool Wmmse::improve(const Network& network, const WmmseSettings& settings, const Beams& beams,
                    const Poll& poll) {
  return iteration_->improve(network, settings, beams, poll);
}

double Wmmse::workspace_bytes(const NetworkSize& size) {
  const auto antennas = static_cast<double>(size.antennas + (2 * kBlock) + 2);
  const auto users = static_cast<double>(size.users + (2 * kBlock));
  const auto receivers = static_cast<double>(size.receive_antennas);
  // In complex numbers: the channels, five arrays by layer, the covariances and two Gram matrices.
  const double rows =
      (static_cast<double>(size.cells) * receivers) + static_cast<double>(5 * size.streams);
  const double by_user = (antennas * rows) + (receivers * ((2 * receivers) + 32));
  return 16.0 * ((users * by_user) + (2 * antennas * antennas));
}

}  // namespace guss
