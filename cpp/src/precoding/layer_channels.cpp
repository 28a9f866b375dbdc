#include "precoding/layer_channels.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "simd/copying.hpp"

namespace guss {

Candidates::Candidates(const Dimensions& size)
    : size_(size),
      modes_(size.modes()),
      antennas_(size.antennas),
      scaled_(size.users * size.receive_antennas * size.antennas),
      leaky_noise_(size.users) {
  if (size.receive_antennas > 1) eigenmodes_.emplace(size);
  const Index streams = modes_ > 1 ? size.users * modes_ : 0;
  for (Reals* values :
       {&noise_, &weights_, &min_rate_, &max_rate_, &priority_, &rates_, &powers_}) {
    values->resize(streams);
  }
  for (Array<bool>* mask : {&eligible_, &required_, &start_}) mask->resize(streams);
}

double Candidates::bytes(const Dimensions& size) {
  const Index receivers = size.receive_antennas;
  const Index row = receivers > 1 ? (2 * (size.antennas + receivers)) + 9 : 1;  // in doubles
  const Index doubles = (size.users * size.modes() * row) +
                        ((2 * (size.users + kBlock) * receivers) + 6) * size.antennas;
  return static_cast<double>(sizeof(Candidates) + (sizeof(double) * doubles));
}

template <class T>
void Candidates::repeat(Values<T>& values, Array<T>& storage) const {
  if (values.data == nullptr) return;
  for (Index user = 0; user < size_.users; ++user) {
    std::fill_n(&storage[user * modes_], modes_, values[user]);
  }
  values = Values<T>::array(storage.data());
}

void Candidates::mark_strongest(Values<bool>& values, Array<bool>& storage) const {
  if (values.all(false)) return;
  storage.setConstant(false);
  for (Index user = 0; user < size_.users; ++user) storage[user * modes_] = values[user];
  values = Values<bool>::array(storage.data());
}

void Candidates::add_leakage(Problem& problem) {
  const double power = spendable_power(problem, size_.antennas);
  for (Index user = 0; user < size_.users; ++user) {
    const double leakage = problem.csi_error[user] * power;
    if (problem.csi_error[user] < 0.0 || !std::isfinite(leakage + problem.noise[user])) {
      throw std::invalid_argument("csi_error must be at least 0, and csi_error * power finite");
    }
    leaky_noise_[user] = problem.noise[user] > 0.0 ? problem.noise[user] + leakage : 0.0;
  }
  problem.noise = Values<double>::array(leaky_noise_.data());
}

void Candidates::scale_channel(const ChannelView& channel) {
  if (channel.data == nullptr && size_.users > 0)
    throw std::invalid_argument("the channel has no data");
  std::complex<double>* entry = scaled_.data();
  for (Index user = 0; user < size_.users; ++user) {
    copy_user(channel, user, size_, 1.0, entry);
    for (Index n = 0; n < size_.receive_antennas; ++n) {
      for (Index m = 0; m < size_.antennas; ++m) *entry++ *= antennas_.scale(m);
    }
  }
}

Problem Candidates::by_stream(const Problem& problem, bool same_channel, StopCheck& stop_check) {
  Problem result = problem;
  if (!problem.csi_error.all(0.0)) add_leakage(result);
  if (antennas_.is_scaled()) {
    if (!same_channel) scale_channel(problem.channel);
    result.channel = ChannelView::row_major(scaled_.data(), size_.antennas, size_.receive_antennas);
  }
  if (eigenmodes_) {
    result.channel =
        same_channel ? eigenmodes_->found() : eigenmodes_->find(result.channel, stop_check);
  }
  if (modes_ == 1) return result;
  repeat(result.noise, noise_);
  repeat(result.weights, weights_);
  repeat(result.min_rate, min_rate_);
  repeat(result.max_rate, max_rate_);
  repeat(result.priority, priority_);
  repeat(result.eligible, eligible_);
  mark_strongest(result.required, required_);
  mark_strongest(result.start, start_);
  return result;
}

Output Candidates::by_stream(const Output& output) {
  Output result = output;
  if (modes_ > 1) {
    result.rates = rates_.data();
    result.powers = powers_.data();
  }
  return result;
}

void Candidates::sum_by_user(const Output& output) const {
  const Index streams = output.summary->streams;
  const Index receivers = size_.receive_antennas;
  if (output.combiner != nullptr) {
    std::fill_n(output.combiner, size_.capacity() * receivers, 0.0);
    for (Index stream = 0; stream < streams; ++stream) {
      std::complex<double>* combiner = output.combiner + (stream * receivers);
      *combiner = 1.0;
      if (eigenmodes_)
        std::copy_n(eigenmodes_->combiner(output.users[stream]), receivers, combiner);
    }
  }
  if (modes_ == 1) return;
  std::fill_n(output.rates, size_.users, 0.0);
  std::fill_n(output.powers, size_.users, 0.0);
  for (Index stream = 0; stream < streams; ++stream) {
    const Index row = output.users[stream];
    output.users[stream] = row / modes_;
    output.rates[row / modes_] += rates_[row];
    output.powers[row / modes_] += powers_[row];
  }
}

}  // namespace guss
