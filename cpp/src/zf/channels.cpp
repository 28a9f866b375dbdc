#include "zf/channels.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "guss/errors.hpp"
#include "model/limits.hpp"
#include "simd/reading.hpp"

namespace guss {

Channels::Channels(Index users, Index antennas)
    : users_(users),
      antennas_(antennas),
      rows_(users, antennas),
      norms_(Reals::Zero(padded(users))) {}

void Channels::load(const Problem& problem, double power) {
  const Values<double>& noise = problem.noise;
  source_ = nullptr;
  if (antennas_ == 0 || users_ == 0) return;
  const double amplitude = std::sqrt(power);
  const bool one_noise = noise.data == nullptr || noise.stride == 0;
  Lanes scale = amplitude / std::sqrt(noise[0]);
  Lanes strongest = 0.0;
  for (Index first = 0; first < users_; first += kBlock) {
    if (!one_noise) {
      std::array<double, kBlock> noises;
      for (Index lane = 0; lane < kBlock; ++lane) {
        noises[lane] = noise[std::min(first + lane, users_ - 1)];
      }
      scale = amplitude / sqrt(Lanes::load(noises.data()));
    }
    const Lanes is_user = is_before<Lanes>(first, users_);
    const Lanes user_scale = is_user & scale;  // zero in the lanes past the last user
    const auto block = rows_.block(first);
    Lanes norm = 0.0;
    read_block(problem.channel, first, users_, antennas_, [&](Index m, const Split<Lanes>& raw) {
      const Split<Lanes> entries = raw.scaled(user_scale);
      block.store(m, entries);
      norm = norm + entries.norm();
    });
    norm.store(&norms_[first]);
    if (any(less_or_nan(kHighestSnr, norm)) || any(is_user & (norm < kLowestSnr))) {
      handle_extreme_rows(first, problem);
    }
    strongest = max(strongest, Lanes::load(&norms_[first]));
  }
  strongest_ = largest(strongest);
}

void Channels::refer_to(const Problem& problem, double power, const double* raw_norms) {
  source_ = &problem;
  power_ = power;
  const bool one_noise = problem.noise.data == nullptr;
  double gain = power / problem.noise.constant;
  bool ordinary = true;
  for (Index user = 0; user < users_; ++user) {
    if (!one_noise) gain = power / problem.noise[user];
    const double norm = norms_[user] = raw_norms[user] * gain;
    ordinary &= gain > 0.0 && norm < 0.5 * kHighestSnr &&
                (norm > 2.0 * kLowestSnr || raw_norms[user] == 0.0);
  }
  if (!ordinary) complete();
  common_scale_ = std::sqrt(power) / std::sqrt(problem.noise.constant);
}

void Channels::read(Index user, Row row) const {
  const Index antennas = antennas_;
  if (source_ == nullptr) {
    const auto h = rows_.lane(user);
    for (Index m = 0; m < antennas; ++m) row.set(m, h[m]);
    return;
  }
  const ChannelView channel = source_->channel;
  const double scale = source_->noise.data == nullptr
                           ? common_scale_
                           : std::sqrt(power_) / std::sqrt(source_->noise[user]);
  read_row_in_blocks(
      channel, user, 0, antennas,
      [&](Index m, const Split<Lanes>& entries) { row.store(m, entries.scaled(scale)); },
      [&](Index m, const Complex& entry) { row.set(m, entry.scaled(scale)); });
}

void Channels::handle_extreme_rows(Index first, const Problem& problem) {
  for (Index user = first; user < std::min(first + kBlock, users_); ++user) {
    if (std::isnan(norms_[user]) && !problem.eligible[user]) {  // an infinity gives a NaN norm too
      read_row(problem.channel, user, 0, antennas_, [&](Index, const Complex& entry) {
        if (std::isunordered(entry.re, entry.im)) norms_[user] = 0.0;
      });
    }
    if (std::isnan(norms_[user]) || norms_[user] > kHighestSnr) {
      throw Unsolvable(Unsolvable::Cause::kBadChannel,
                       "the channel of user " + std::to_string(user) +
                           " is not finite, or its SNR is above 1000 dB",
                       user);
    }
    if (norms_[user] >= kLowestSnr) continue;
    norms_[user] = 0.0;
    for (Index m = 0; m < antennas_; ++m) rows_.lane(user).set(m, {0.0, 0.0});
  }
}

}  // namespace guss
