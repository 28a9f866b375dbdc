#include "precoding/prg_channel.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <stdexcept>

#include "simd/reading.hpp"

namespace guss {

Bundle::Bundle(const Dimensions& size, Index width)
    : factors(size.capacity()),
      size_(size),
      numbers_(std::max(size.users, size.antennas), 6),
      masks_(size.users, 3),
      rows_(width + 1, size.antennas),
      beams_(size.capacity(), size.antennas),
      directions_(size.users * size.modes() * size.antennas),
      errors_(size.users * size.modes()),
      noise_(errors_.size()),
      received_(size.capacity(), width * size.capacity()) {}

double Bundle::bytes(const Dimensions& size, Index width) {
  const auto row = static_cast<double>((2 * size.antennas) + (3 * kBlock) + 8);
  const auto rows = static_cast<double>((size.users * size.modes()) + size.capacity() + width + 6);
  const auto couplings = static_cast<double>(width * size.capacity() * size.capacity());
  return sizeof(Bundle) + (sizeof(double) * ((rows * row) + couplings));
}

template <class T, class Pick>
void Bundle::merge(Problem& merged, Values<T> Problem::* field, T* storage, Index length,
                   const Pick& pick) {
  const Values<T> middle = merged.*field;
  const auto is_same = [&](const Problem& member) {
    const Values<T>& own = member.*field;
    return own.data == middle.data && own.stride == middle.stride &&
           own.constant == middle.constant;
  };
  if (std::all_of(members_, members_ + count_, is_same)) return;
  for (Index i = 0; i < length; ++i) {
    storage[i] = middle[i];
    for (Index f = 0; f < count_; ++f) storage[i] = pick(storage[i], (members_[f].*field)[i]);
  }
  merged.*field = Values<T>::array(storage);
}

Problem Bundle::merge(const Problem* members, Index count) {
  members_ = members;
  count_ = count;
  Problem merged = members[count / 2];
  for (Index f = 0; f < count; ++f) {
    merged.power = std::min(merged.power, members[f].power);
    merged.max_users = std::min(merged.max_users, members[f].max_users);
  }
  if (size_.users == 0) return merged;
  const auto least = [](double a, double b) { return std::min(a, b); };
  const auto most = [](double a, double b) { return std::max(a, b); };
  merge(merged, &Problem::noise, &numbers_(0, 0), size_.users, most);
  merge(merged, &Problem::csi_error, &numbers_(0, 1), size_.users, most);
  merge(merged, &Problem::weights, &numbers_(0, 2), size_.users, most);
  merge(merged, &Problem::min_rate, &numbers_(0, 3), size_.users, most);
  merge(merged, &Problem::max_rate, &numbers_(0, 4), size_.users, least);
  merge(merged, &Problem::antenna_power, &numbers_(0, 5), count_groups(merged, size_.antennas),
        least);
  merge(merged, &Problem::eligible, &masks_(0, 0), size_.users, std::logical_and());
  merge(merged, &Problem::required, &masks_(0, 1), size_.users, std::logical_or());
  merge(merged, &Problem::start, &masks_(0, 2), size_.users, std::logical_or());
  return merged;
}

// A stream's row on one subcarrier, behind its combiner.
void Bundle::read(Index member, Index row, const Candidates& candidates, Row to) const {
  const ChannelView channel = members_[member].channel;
  const Index antennas = size_.antennas;
  const std::complex<double>* combiner = candidates.combiner(row);
  const char* entries = row_of(channel, combiner == nullptr ? row : row / size_.modes());
  in_precision_of(channel, [&](auto zero) {
    using Real = decltype(zero);
    in_steps_of<Real>(channel, [&](auto step) {
      for (Index m = 0; m < antennas && combiner == nullptr; ++m) {
        const Split<Real> entry = entry_at<Real>(entries + (m * step));
        to.set(m, {entry.re, entry.im});
      }
      for (Index m = 0; m < antennas && combiner != nullptr; ++m) {
        Complex total{0.0, 0.0};
        for (Index n = 0; n < size_.receive_antennas; ++n) {
          const Split<Real> entry =
              entry_at<Real>(entries + (n * channel.receive_stride) + (m * step));
          total = total.plus({combiner[n].real(), combiner[n].imag()}, {entry.re, entry.im});
        }
        to.set(m, total);
      }
    });
  });
}

// One step of the power method from the strongest row. More gain nothing on 3GPP's channels.
void Bundle::find_direction(Index row, const Candidates& candidates) {
  const Index antennas = size_.antennas;
  const auto count = static_cast<double>(count_);
  double total = 0.0;
  double largest = 0.0;
  Index strongest = 0;
  for (Index f = 0; f < count_ && std::isfinite(total); ++f) {
    read(f, row, candidates, rows_[f]);
    for (Index m = 0; m < antennas && candidates.antennas().is_scaled(); ++m)
      rows_[f].set(m, rows_[f][m].scaled(candidates.antennas().scale(m)));
    const double norm = dot(rows_[f], rows_[f], antennas).re;
    total += norm;
    if (norm <= largest) continue;
    strongest = f;
    largest = norm;
  }
  ConstRow direction = rows_[strongest];  // passed on as it is if zero or not finite
  double scale = 1.0;
  errors_[row] = 0.0;
  if (total > 0.0 && std::isfinite(total)) {
    rows_.clear(count_, 1);
    double along_strongest = 0.0;
    for (Index f = 0; f < count_; ++f) {
      const Complex along = dot(rows_[f], direction, antennas).scaled(1.0 / largest);
      subtract(rows_[count_], conj(along).scaled(-1.0), rows_[f], antennas);
      along_strongest += along.norm();
    }
    direction = rows_[count_];
    const double length = dot(direction, direction, antennas).re;
    const double power = std::min(length / along_strongest, total);  // a Rayleigh quotient
    scale = std::sqrt(power / count / length);
    errors_[row] = (total - power) / count / static_cast<double>(antennas);
  }
  for (Index m = 0; m < antennas; ++m)
    directions_[(row * antennas) + m] = {scale * direction.re[m], scale * direction.im[m]};
}

void Bundle::pose(Problem& by_stream, const Candidates& candidates, bool same_channel) {
  const auto lacks_data = [](const Problem& member) { return member.channel.data == nullptr; };
  if (errors_.size() * size_.antennas == 0) return;
  if (std::any_of(members_, members_ + count_, lacks_data))
    throw std::invalid_argument("the channel has no data");
  const double power = spendable_power(by_stream, size_.antennas);
  for (Index row = 0; row < errors_.size(); ++row) {
    if (!same_channel) find_direction(row, candidates);
    noise_[row] = std::min(by_stream.noise[row] + (errors_[row] * power), 1e300);
  }
  by_stream.channel = ChannelView::row_major(directions_.data(), size_.antennas);
  by_stream.noise = Values<double>::array(noise_.data());
}

void Bundle::listen(const Output& result, const Candidates& candidates) {
  const Index antennas = size_.antennas;
  streams_ = result.summary->streams;
  factors.setOnes();
  for (Index place = 0; place < streams_; ++place) {
    const std::complex<double>* column = result.precoder + (place * antennas);
    for (Index m = 0; m < antennas; ++m)
      beams_[place].set(m, {column[m].real(), -column[m].imag()});
  }
  for (Index f = 0; f < count_; ++f) {
    const Problem& problem = members_[f];
    const double power = spendable_power(problem, antennas);
    for (Index place = 0; place < streams_; ++place) {
      const Index user = result.users[place] / size_.modes();
      const double noise = problem.noise[user] + (problem.csi_error[user] * power);
      read(f, result.users[place], candidates, rows_[0]);
      for (Index other = 0; other < streams_; ++other)
        received_(other, (f * streams_) + place) =
            dot(rows_[0], beams_[other], antennas).norm() / noise;
    }
  }
}

double Bundle::sinr(Index member, Index place) const {
  const auto powers = received_.col((member * streams_) + place) * factors;
  const double others =
      powers.head(place).sum() + powers.segment(place + 1, streams_ - place - 1).sum();
  return powers[place] / (1.0 + others);
}

}  // namespace guss
