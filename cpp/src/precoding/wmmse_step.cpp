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
      heard_(1, size.receive_antennas * padded(size.users)),
      signals_(size.users * size.streams, size.receive_antennas),
      covariances_(size.receive_antennas * size.receive_antennas, size.users),
      receivers_(size.streams * size.receive_antennas, size.users),
      demands_(size.users * size.streams),
      disturbances_(demands_.size()),
      weighted_(size.antennas + 4, size.streams * padded(size.users)),
      gram_(size.antennas, size.antennas),
      inverse_(size.antennas, size.antennas),
      scratch_(2, size.antennas),
      prices_(size.cells) {
  streams_.reserve(size.users * size.streams);
}

void WmmseStep::load(const Network& network, const Rows& precoder) {
  network_ = &network;
  streams_.clear();
  for (Index row = 0; row < size_.users * size_.streams; ++row) {
    const Index user = row / size_.streams;
    if (network.weights[user] > 0.0 && dot(precoder[row], precoder[row], size_.antennas).re > 0.0) {
      streams_.push_back(
          {row, network.serving[user], 0, network.weights[user], sinr_for(network.max_rate[user])});
    }
  }
  std::sort(streams_.begin(), streams_.end(), [](const Stream& a, const Stream& b) {
    return std::pair(a.cell, a.row) < std::pair(b.cell, b.row);
  });
  double heaviest = 0.0;
  for (const Stream& stream : streams_) heaviest = std::max(heaviest, stream.weight);
  for (Stream& stream : streams_) stream.weight /= heaviest;
  prices_.setZero();
  lanes_ = padded(size_.users) * 2;
  tighten();
}

// Laying out costs about as much as an iteration, so it waits until it saves enough.
void WmmseStep::tighten() {
  Index users = 0;
  Index last = -1;
  for (const Stream& stream : streams_)
    users += std::exchange(last, stream.row / size_.streams) != stream.row / size_.streams ? 1 : 0;
  if (8 * padded<Pack>(users) > 7 * lanes_) return;
  lanes_ = padded<Pack>(users);
  channels_.clear(0, size_.cells * size_.antennas);
  Index lane = -1;
  last = -1;
  for (Stream& stream : streams_) {
    const Index user = stream.row / size_.streams;
    if (std::exchange(last, user) != user) {
      ++lane;
      stop_check_->count_work(4 * size_.cells * size_.antennas * size_.receive_antennas);
      for (Index cell = 0; cell < size_.cells; ++cell) copy_channel(cell, user, lane);
    }
    stream.lane = lane;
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

void WmmseStep::hear(const Stream& stream, const Rows& precoder) {
  stop_check_->count_work(size_.antennas * size_.receive_antennas * lanes_);
  RowsView<const double> channels = channels_.view();
  channels.values += stream.cell * size_.antennas * channels.stride;
  combine(heard_[0], precoder[stream.row], channels, size_.antennas,
          size_.receive_antennas * lanes_);
}

// Everything here is the conjugate of what is heard. A user's own streams are kept apart, since
// subtracting them from a total would lose the interference at a high SINR.
void WmmseStep::add_up_interference(const Rows& precoder) {
  const Index receivers = size_.receive_antennas;
  const Index lanes = lanes_;
  const Row heard = heard_[0];
  const auto covariances = covariances_.view();
  covariances_.clear(0, receivers * receivers);
  for (const Stream& stream : streams_) {
    hear(stream, precoder);
    for (Index i = 0; i < receivers; ++i)
      signals_[stream.row].set(i, heard[(i * lanes) + stream.lane]);
    for (Index first = 0; first < lanes; first += Pack::kSize) {
      const Pack others = where(is_position(first, stream.lane), 0.0, 1.0);
      for (Index i = 0; i < receivers; ++i) {
        const Split<Pack> entry = heard.pack((i * lanes) + first).scaled(others);
        for (Index j = 0; j <= i; ++j) {
          const Row sum = covariances[(i * receivers) + j];
          sum.store(first, sum.pack(first).plus_conj(entry, heard.pack((j * lanes) + first)));
        }
      }
    }
  }
}

// With C the covariance of all else and y the signal, the SINR is y* C^-1 y, by Cholesky's method.
void WmmseStep::find_receiver(Stream& stream) {
  const Index size = size_.receive_antennas;
  const ConstRow signal = signals_[stream.row];
  std::array<std::array<Complex, kMaxReceiveAntennas>, kMaxReceiveAntennas> lower;
  std::array<Complex, kMaxReceiveAntennas> solution;
  std::array<double, kMaxReceiveAntennas> inverses;
  const Stream* const end = streams_.data() + streams_.size();
  const Stream* sibling = &stream;
  while (sibling != streams_.data() && (sibling - 1)->lane == stream.lane) --sibling;
  stream.sinr = 0.0;
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j <= i; ++j) {
      Complex entry = covariances_[(i * size) + j][stream.lane];
      for (const Stream* other = sibling; other != end && other->lane == stream.lane; ++other) {
        if (other != &stream)
          entry = entry.plus_conj(signals_[other->row][i], signals_[other->row][j]);
      }
      for (Index k = 0; k < j; ++k) entry = entry.minus_conj(lower[i][k], lower[j][k]);
      if (j == i) inverses[i] = 1.0 / std::sqrt(1.0 + std::max(entry.re, 0.0));
      lower[i][j] = entry.scaled(inverses[j]);
    }
    Complex rest = signal[i];
    for (Index k = 0; k < i; ++k) rest = rest.minus(lower[i][k], solution[k]);
    solution[i] = rest.scaled(inverses[i]);
    stream.sinr += solution[i].norm();
  }
  // An SINR follows its weight about in proportion. Half of that step keeps the momentum stable.
  if (stream.cap < Problem::kUnlimited && stream.sinr > 0.0)
    stream.restraint =
        std::clamp(stream.restraint * std::sqrt(stream.cap / stream.sinr), 1e-12, 1.0);
  // The receiver is C^-1 y / (1 + SINR), and its error's weight is the user's times 1 + SINR.
  const double demand = demands_[stream.row] =
      std::sqrt(stream.restraint * stream.weight * (1.0 + stream.sinr));
  for (Index i = size - 1; i >= 0; --i) {
    for (Index k = i + 1; k < size; ++k)
      solution[i] = solution[i].minus_conj(solution[k], lower[k][i]);
    solution[i] = solution[i].scaled(inverses[i]);
    const Complex entry = solution[i].scaled(demand / (1.0 + stream.sinr));
    receivers_[(mode(stream) * size) + i].set(stream.lane, entry);
    receiver_noise_ += entry.norm();
  }
}

double WmmseStep::receive(const Rows& precoder) {
  add_up_interference(precoder);
  receivers_.clear(0, size_.streams * size_.receive_antennas);
  receiver_noise_ = 0.0;
  double total = 0.0;
  for (Stream& stream : streams_) {
    find_receiver(stream);
    total += stream.value = stream.weight * std::log1p(std::min(stream.sinr, stream.cap));
  }
  return total;
}

void WmmseStep::measure(const Rows& precoder) {
  const Index receivers = size_.receive_antennas;
  if (receivers == 1) return;
  for (const Stream& stream : streams_) {
    double noise = 0.0;
    for (Index i = 0; i < receivers; ++i) noise += receiver(stream, i).norm();
    disturbances_[stream.row] = noise;
  }
  for (const Stream& sent : streams_) {
    hear(sent, precoder);
    for (Stream& stream : streams_) {
      Complex amplitude{0.0, 0.0};
      for (Index i = 0; i < receivers; ++i)
        amplitude = amplitude.plus_conj(heard_[0][(i * lanes_) + stream.lane], receiver(stream, i));
      if (&stream == &sent) {
        stream.sinr = amplitude.norm();
      } else {
        disturbances_[stream.row] += amplitude.norm();
      }
    }
  }
  for (Stream& stream : streams_) {
    if (stream.sinr > 0.0) stream.sinr /= disturbances_[stream.row];
  }
}

Complex WmmseStep::receiver(const Stream& stream, Index antenna) const {
  return receivers_[(mode(stream) * size_.receive_antennas) + antenna][stream.lane];
}

void WmmseStep::weigh_channels(Index cell) {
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
double WmmseStep::solve_at(double price, const Stream* begin, const Stream* end, Rows& precoder) {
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
  for (const Stream* stream = begin; stream != end; ++stream) {
    const Row wanted = scratch_[0];
    const Index column = (mode(*stream) * lanes_) + stream->lane;
    for (Index m = 0; m < antennas; ++m)
      wanted.set(m, conj(weighted_[m][column]).scaled(-scale * demands_[stream->row]));
    combine(precoder[stream->row], wanted, inverse_.view(), antennas, antennas);
    power += dot(precoder[stream->row], precoder[stream->row], antennas).re;
  }
  return power;
}

// The price of power is found by Newton's method on one over the root of the power, which is
// nearly linear in it. A lone cell needs no search (Christensen, Agarwal, de Carvalho and Cioffi).
void WmmseStep::transmit_from(const Stream* begin, const Stream* end, Rows& precoder,
                              double tolerance) {
  constexpr int kMostSteps = 40;  // only a bound
  const Index antennas = size_.antennas;
  weigh_channels(begin->cell);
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
    for (const Stream* stream = begin; stream != end; ++stream) {
      combine(scratch_[0], precoder[stream->row], inverse_.view(), antennas, antennas);
      fall -= dot(scratch_[0], precoder[stream->row], antennas).re * inverse_scale_;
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

void WmmseStep::keep_budgets(Rows& precoder) {
  for_each_cell([&](const Stream* begin, const Stream* end) {
    double power = 0.0;
    for (const Stream* stream = begin; stream != end; ++stream)
      power += dot(precoder[stream->row], precoder[stream->row], size_.antennas).re;
    if (power <= (size_.cells == 1 ? 0.0 : 1.0)) return;
    const double scale = (1.0 - 1e-15) / std::sqrt(power);
    for (const Stream* stream = begin; stream != end; ++stream)
      assign(precoder[stream->row], scale, precoder[stream->row], size_.antennas);
  });
}

}  // namespace guss
