#include "precoding/wmmse_step.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "model/limits.hpp"
#include "simd/products.hpp"
#include "simd/reading.hpp"

namespace guss {

WmmseStep::WmmseStep(const NetworkSize& size, StopCheck& stop_check)
    : size_(size),
      stop_check_(&stop_check),
      channels_(size.cells * size.antennas, size.receive_antennas * padded(size.users)),
      received_(1, size.receive_antennas * padded(size.users)),
      signals_(size.users * size.streams, size.receive_antennas),
      covariances_(size.receive_antennas * size.receive_antennas, size.users),
      receivers_(size.streams * size.receive_antennas, size.users),
      root_weights_(size.users * size.streams),
      interference_(root_weights_.size()),
      weighted_(size.antennas + 4, size.streams * padded(size.users)),
      gram_(size.antennas, size.antennas),
      inverse_(size.antennas, size.antennas),
      scratch_(2, size.antennas),
      prices_(size.cells) {
  layers_.reserve(size.users * size.streams);
}

void WmmseStep::load(const Network& network, const Rows& precoder) {
  network_ = &network;
  layers_.clear();
  for (Index row = 0; row < size_.users * size_.streams; ++row) {
    const Index user = row / size_.streams;
    if (network.weights[user] > 0.0 && dot(precoder[row], precoder[row], size_.antennas).re > 0.0) {
      layers_.push_back(
          {row, network.serving[user], 0, network.weights[user], sinr_for(network.max_rate[user])});
    }
  }
  std::sort(layers_.begin(), layers_.end(), [](const Layer& a, const Layer& b) {
    return std::pair(a.cell, a.row) < std::pair(b.cell, b.row);
  });
  double heaviest = 0.0;
  for (const Layer& layer : layers_) heaviest = std::max(heaviest, layer.weight);
  for (Layer& layer : layers_) layer.weight /= heaviest;
  prices_.setZero();
  lanes_ = padded(size_.users) * 2;
  compact();
}

// Repacks the channels without the dropped users. That costs about one iteration, so it is done
// only if it saves an eighth of the lanes.
void WmmseStep::compact() {
  Index users = 0;
  Index last = -1;
  for (const Layer& layer : layers_)
    users += std::exchange(last, layer.row / size_.streams) != layer.row / size_.streams ? 1 : 0;
  if (8 * padded<Pack>(users) > 7 * lanes_) return;
  lanes_ = padded<Pack>(users);
  channels_.clear(0, size_.cells * size_.antennas);
  Index lane = -1;
  last = -1;
  for (Layer& layer : layers_) {
    const Index user = layer.row / size_.streams;
    if (std::exchange(last, user) != user) {
      ++lane;
      stop_check_->count_work(4 * size_.cells * size_.antennas * size_.receive_antennas);
      for (Index cell = 0; cell < size_.cells; ++cell) copy_channel(cell, user, lane);
    }
    layer.lane = lane;
  }
}

void WmmseStep::copy_channel(Index cell, Index user, Index lane) {
  ChannelView channel = network_->channel;
  channel.data = row_of(channel, 0) + (cell * network_->cell_stride);
  const double scale = std::sqrt(network_->power[cell]) / std::sqrt(network_->noise[user]);
  const auto rows = channels_.view();
  double norm = 0.0;
  for (Index i = 0; i < size_.receive_antennas; ++i) {
    read_row(channel, user, i, size_.antennas, [&](Index m, const Complex& entry) {
      rows[(cell * size_.antennas) + m].set((i * lanes_) + lane, conj(entry).scaled(scale));
      norm += entry.scaled(scale).norm();
    });
  }
  if (!(norm <= kHighestSnr)) {
    throw Unsolvable(Unsolvable::Cause::kBadChannel,
                     "a channel is not finite, or its SNR is above 1000 dB", user);
  }
}

void WmmseStep::propagate(const Layer& layer, const Rows& precoder) {
  stop_check_->count_work(size_.antennas * size_.receive_antennas * lanes_);
  RowsView<const double> channels = channels_.view();
  channels.values += layer.cell * size_.antennas * channels.stride;
  combine(received_[0], precoder[layer.row], channels, size_.antennas,
          size_.receive_antennas * lanes_);
}

// All received signals here are conjugated. A user's own layers are kept out of its covariance,
// since subtracting them from a total would lose the interference at a high SINR.
void WmmseStep::add_up_interference(const Rows& precoder) {
  const Index receivers = size_.receive_antennas;
  const Index lanes = lanes_;
  const Row received = received_[0];
  const auto covariances = covariances_.view();
  covariances_.clear(0, receivers * receivers);
  for (const Layer& layer : layers_) {
    propagate(layer, precoder);
    for (Index i = 0; i < receivers; ++i)
      signals_[layer.row].set(i, received[(i * lanes) + layer.lane]);
    for (Index first = 0; first < lanes; first += Pack::kSize) {
      const Pack others = where(is_position(first, layer.lane), 0.0, 1.0);
      for (Index i = 0; i < receivers; ++i) {
        const Split<Pack> entry = received.pack((i * lanes) + first).scaled(others);
        for (Index j = 0; j <= i; ++j) {
          const Row sum = covariances[(i * receivers) + j];
          sum.store(first, sum.pack(first).plus_conj(entry, received.pack((j * lanes) + first)));
        }
      }
    }
  }
}

// With C the covariance of noise and interference and y the signal, the SINR is y* C^-1 y. It is
// computed by Cholesky's method.
void WmmseStep::find_receiver(Layer& layer) {
  const Index size = size_.receive_antennas;
  const ConstRow signal = signals_[layer.row];
  std::array<std::array<Complex, kMaxReceiveAntennas>, kMaxReceiveAntennas> lower;
  std::array<Complex, kMaxReceiveAntennas> solution;
  std::array<double, kMaxReceiveAntennas> inverses;
  const Layer* const end = layers_.data() + layers_.size();
  const Layer* first_of_user = &layer;
  while (first_of_user != layers_.data() && (first_of_user - 1)->lane == layer.lane)
    --first_of_user;
  layer.sinr = 0.0;
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j <= i; ++j) {
      Complex entry = covariances_[(i * size) + j][layer.lane];
      for (const Layer* other = first_of_user; other != end && other->lane == layer.lane; ++other) {
        if (other != &layer)
          entry = entry.plus_conj(signals_[other->row][i], signals_[other->row][j]);
      }
      for (Index k = 0; k < j; ++k) entry = entry.minus_conj(lower[i][k], lower[j][k]);
      if (j == i) inverses[i] = 1.0 / std::sqrt(1.0 + std::max(entry.re, 0.0));
      lower[i][j] = entry.scaled(inverses[j]);
    }
    Complex rest = signal[i];
    for (Index k = 0; k < i; ++k) rest = rest.minus(lower[i][k], solution[k]);
    solution[i] = rest.scaled(inverses[i]);
    layer.sinr += solution[i].norm();
  }
  // An SINR is about proportional to its weight. Half of that correction keeps the momentum stable.
  if (layer.cap < Problem::kUnlimited && layer.sinr > 0.0)
    layer.weight_factor =
        std::clamp(layer.weight_factor * std::sqrt(layer.cap / layer.sinr), 1e-12, 1.0);
  // The receiver is C^-1 y / (1 + SINR), and its error's weight is the user's times 1 + SINR.
  const double root_weight = root_weights_[layer.row] =
      std::sqrt(layer.weight_factor * layer.weight * (1.0 + layer.sinr));
  for (Index i = size - 1; i >= 0; --i) {
    for (Index k = i + 1; k < size; ++k)
      solution[i] = solution[i].minus_conj(solution[k], lower[k][i]);
    solution[i] = solution[i].scaled(inverses[i]);
    const Complex entry = solution[i].scaled(root_weight / (1.0 + layer.sinr));
    receivers_[(mode(layer) * size) + i].set(layer.lane, entry);
    receiver_noise_ += entry.norm();
  }
}

double WmmseStep::receive(const Rows& precoder) {
  add_up_interference(precoder);
  receivers_.clear(0, size_.streams * size_.receive_antennas);
  receiver_noise_ = 0.0;
  double total = 0.0;
  for (Layer& layer : layers_) {
    find_receiver(layer);
    total += layer.value = layer.weight * std::log1p(std::min(layer.sinr, layer.cap));
  }
  return total;
}

void WmmseStep::measure(const Rows& precoder) {
  const Index receivers = size_.receive_antennas;
  if (receivers == 1) return;
  for (const Layer& layer : layers_) {
    double noise = 0.0;
    for (Index i = 0; i < receivers; ++i) noise += receiver(layer, i).norm();
    interference_[layer.row] = noise;
  }
  for (const Layer& sent : layers_) {
    propagate(sent, precoder);
    for (Layer& layer : layers_) {
      Complex amplitude{0.0, 0.0};
      for (Index i = 0; i < receivers; ++i)
        amplitude =
            amplitude.plus_conj(received_[0][(i * lanes_) + layer.lane], receiver(layer, i));
      if (&layer == &sent) {
        layer.sinr = amplitude.norm();
      } else {
        interference_[layer.row] += amplitude.norm();
      }
    }
  }
  for (Layer& layer : layers_) {
    if (layer.sinr > 0.0) layer.sinr /= interference_[layer.row];
  }
}

Complex WmmseStep::receiver(const Layer& layer, Index antenna) const {
  return receivers_[(mode(layer) * size_.receive_antennas) + antenna][layer.lane];
}

void WmmseStep::weight_channels(Index cell) {
  const Index receivers = size_.receive_antennas;
  const Index lanes = lanes_;
  const auto combiners = receivers_.view();
  for (Index m = 0; m < size_.antennas; ++m) {
    const ConstRow channel = channels_[(cell * size_.antennas) + m];
    const Row to = weighted_[m];
    for (Index number = 0; number < size_.streams; ++number) {
      for (Index first = 0; first < lanes; first += Pack::kSize) {
        Split<Pack> total{0.0, 0.0};
        for (Index i = 0; i < receivers; ++i) {
          total = total.plus_conj(channel.pack((i * lanes) + first),
                                  combiners[(number * receivers) + i].pack(first));
        }
        to.store((number * lanes) + first, total);
      }
    }
  }
  stop_check_->count_work(size_.antennas * size_.antennas * size_.streams * lanes);
  gram_of(gram_, weighted_, size_.antennas, size_.streams * lanes);
}

// Returns the power that the cell then spends, or infinity if the matrix is singular.
double WmmseStep::solve_at(double price, const Layer* begin, const Layer* end, Rows& precoder) {
  const Index antennas = size_.antennas;
  stop_check_->count_work(antennas * antennas * (antennas + (end - begin)));
  double largest = 0.0;
  for (Index m = 0; m < antennas; ++m) largest = std::max(largest, gram_[m].re[m]);
  const double scale = inverse_scale_ = 1.0 / (largest + price);
  for (Index m = 0; m < antennas; ++m) {
    assign(inverse_[m], scale, gram_[m], antennas);
    inverse_[m].re[m] += price * scale;
  }
  if (!invert_and_negate(inverse_, antennas, 0.0, scratch_)) return Problem::kUnlimited;
  double power = 0.0;
  for (const Layer* layer = begin; layer != end; ++layer) {
    const Row wanted = scratch_[0];
    const Index column = (mode(*layer) * lanes_) + layer->lane;
    for (Index m = 0; m < antennas; ++m)
      wanted.set(m, conj(weighted_[m][column]).scaled(-scale * root_weights_[layer->row]));
    combine(precoder[layer->row], wanted, inverse_.view(), antennas, antennas);
    power += dot(precoder[layer->row], precoder[layer->row], antennas).re;
  }
  return power;
}

// The price of power is found by Newton's method on 1 / sqrt(power), which is nearly linear in it.
// A single cell needs no search (Christensen, Agarwal, de Carvalho and Cioffi).
void WmmseStep::transmit_from(const Layer* begin, const Layer* end, Rows& precoder,
                              double tolerance) {
  constexpr int kMostSteps = 40;  // only a bound
  const Index antennas = size_.antennas;
  weight_channels(begin->cell);
  double trace = 0.0;
  for (Index m = 0; m < antennas; ++m) trace += gram_[m].re[m];
  if (!(trace > 0.0)) return;
  const double least = 1e-13 * trace;  // keeps the matrix regular
  double& price = prices_[begin->cell];
  if (size_.cells == 1 || price == 0.0) price = receiver_noise_ / static_cast<double>(size_.cells);
  for (int step = 0; step < kMostSteps; ++step) {
    price = std::max(price, least);
    const double power = solve_at(price, begin, end, precoder);
    if (power == Problem::kUnlimited) {
      price *= 100.0;
      continue;
    }
    if (size_.cells == 1 || (power < 1.0 && price == least)) return;
    double fall = 0.0;  // half of how fast the power falls with the price
    for (const Layer* layer = begin; layer != end; ++layer) {
      combine(scratch_[0], precoder[layer->row], inverse_.view(), antennas, antennas);
      fall -= dot(scratch_[0], precoder[layer->row], antennas).re * inverse_scale_;
    }
    if (!(fall > 0.0)) return;
    price = std::max(price + (power * (std::sqrt(power) - 1.0) / fall), least);
    if (std::abs(power - 1.0) < tolerance) return;
  }
}

void WmmseStep::transmit(Rows& precoder, double tolerance) {
  for_each_cell([&](auto begin, auto end) { transmit_from(begin, end, precoder, tolerance); });
  keep_budgets(precoder);
}

void WmmseStep::keep_budgets(Rows& precoder) const {
  for_each_cell([&](const Layer* begin, const Layer* end) {
    double power = 0.0;
    for (const Layer* layer = begin; layer != end; ++layer)
      power += dot(precoder[layer->row], precoder[layer->row], size_.antennas).re;
    if (power <= (size_.cells == 1 ? 0.0 : 1.0)) return;
    const double scale = (1.0 - 1e-15) / std::sqrt(power);
    for (const Layer* layer = begin; layer != end; ++layer)
      assign(precoder[layer->row], scale, precoder[layer->row], size_.antennas);
  });
}

}  // namespace guss
