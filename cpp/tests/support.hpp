// Checks, and a slow, plain computation of what the core should find.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <cstdlib>
#include <iostream>
#include <random>
#include <vector>

#include "guss/selector.hpp"

#define CHECK(condition) testing::check((condition), #condition, __FILE__, __LINE__)

namespace testing {

using guss::Index;
using Complex = std::complex<double>;
using Vector = std::vector<Complex>;

inline constexpr std::array kMethods{
    "guss",        "gus-ns", "zfs",         "swf",         "tabu",      "exhaustive", "sus",
    "determinant", "given",  "decremental", "correlation", "guss-fast", "in-turn"};

inline void check(bool holds, const char* condition, const char* file, int line) {
  if (holds) return;
  std::cerr << file << ':' << line << ": failed: " << condition << '\n';
  std::abort();
}

inline bool near(double a, double b, double tolerance = 1e-9) {
  return std::abs(a - b) <= tolerance * (1.0 + std::abs(b));
}

template <class Error, class Action>
bool throws(const Action& action) {
  try {
    action();
  } catch (const Error&) {
    return true;
  }
  return false;
}

// A seeded Gaussian channel.
struct Channel {
  Channel(Index user_count, Index antenna_count, unsigned seed)
      : users(user_count), antennas(antenna_count), entries(users * antennas) {
    std::mt19937 generator(seed);
    std::normal_distribution<double> normal;
    for (Complex& entry : entries) entry = {normal(generator), normal(generator)};
  }

  [[nodiscard]] Vector row(Index user) const {
    return {entries.begin() + (user * antennas), entries.begin() + ((user + 1) * antennas)};
  }

  [[nodiscard]] guss::Problem problem(double power) const {
    guss::Problem result;
    result.channel = guss::ChannelView::row_major(entries.data(), antennas);
    result.power = power;
    return result;
  }

  Index users;
  Index antennas;
  Vector entries;
};

inline Complex inner(const Vector& a, const Vector& b) {
  Complex total = 0.0;
  for (std::size_t m = 0; m < a.size(); ++m) total += a[m] * std::conj(b[m]);
  return total;
}

// The part of a user's channel orthogonal to those of the other members: (18) and (19).
inline Vector orthogonal_part(const Channel& channel, const std::vector<Index>& members,
                              Index user) {
  std::vector<Vector> parts;
  for (const Index member : members) {
    if (member != user) parts.push_back(channel.row(member));
  }
  parts.push_back(channel.row(user));
  for (std::size_t i = 0; i < parts.size(); ++i) {
    for (std::size_t j = 0; j < i; ++j) {
      const Complex along = inner(parts[i], parts[j]) / inner(parts[j], parts[j]);
      for (Index m = 0; m < channel.antennas; ++m) parts[i][m] -= along * parts[j][m];
    }
  }
  return parts.back();
}

// 0 for a set that leaves a member without power.
inline double sum_rate(const Channel& channel, const std::vector<Index>& members, double power) {
  const auto size = static_cast<double>(members.size());
  std::vector<double> gains;
  double level = power / size;
  for (const Index user : members) {
    const Vector nu = orthogonal_part(channel, members, user);
    gains.push_back(inner(nu, nu).real());
    level += 1.0 / (size * gains.back());
  }
  double rate = 0.0;
  for (const double gain : gains) {
    if (level * gain <= 1.0) return 0.0;
    rate += std::log2(level * gain);
  }
  return rate;
}

// Some subcarriers, with their results.
struct Slot {
  Slot(Index users, Index antennas) : size{users, antennas, kCarriers} {
    for (unsigned f = 0; f < kCarriers; ++f) {
      channels.emplace_back(users, antennas, f);
      results.emplace_back(size);
    }
    for (Index f = 0; f < kCarriers; ++f) {
      problems.push_back(channels[f].problem(100.0));
      outputs.push_back(results[f].output());
    }
  }

  void run(const guss::Settings& settings, const guss::SlotSettings& slot_settings,
           const guss::Slot& slot) {
    guss::Selector(size, settings, slot_settings)
        .schedule(problems.data(), outputs.data(), kCarriers, slot);
  }

  static constexpr Index kCarriers = 7;
  guss::Dimensions size;
  std::vector<Channel> channels;
  std::vector<guss::Result> results;
  std::vector<guss::Problem> problems;
  std::vector<guss::Output> outputs;
};

// A slot in which each user hears only a transmit antenna of its own, so that no user disturbs
// another. The power and the noise are 1, so `snrs[subcarrier][user]` is the SNR at full power.
struct OrthogonalSlot {
  using Snrs = std::vector<std::vector<double>>;

  explicit OrthogonalSlot(const Snrs& snrs) : problems(snrs.size()) {
    const auto users = static_cast<Index>(snrs[0].size());
    size = {users, users, static_cast<Index>(snrs.size())};
    entries.resize(size.carriers * users * users);
    for (Index f = 0; f < size.carriers; ++f) {
      Complex* channel = &entries[f * users * users];
      for (Index user = 0; user < users; ++user)
        channel[(user * users) + user] = std::sqrt(snrs[f][user]);
      problems[f].channel = guss::ChannelView::row_major(channel, users);
    }
  }

  void require(Index user, Index subcarrier) {
    required.at(subcarrier).at(user) = true;
    problems[subcarrier].required = guss::Values<bool>::array(required[subcarrier].data());
  }

  guss::Dimensions size;
  Vector entries;
  std::vector<guss::Problem> problems;
  std::array<std::array<bool, 8>, 8> required{};  // by subcarrier and user
};

// Every option at once, on two subcarriers.
struct Constrained {
  explicit Constrained(unsigned seed)
      : channels{Channel(kUsers, kAntennas, seed), Channel(kUsers, kAntennas, seed + 1000)} {
    std::fill_n(channels[1].entries.begin() + kAntennas, kAntennas, 0.0);
    std::copy_n(channels[0].entries.begin(), kAntennas, channels[0].entries.end() - kAntennas);
    for (std::size_t f = 0; f < 2; ++f) {
      problems[f] = channels[f].problem(40.0);
      problems[f].weights = guss::Values<double>::array(weights.data());
      problems[f].required = guss::Values<bool>::array(required.data());
      problems[f].start.constant = seed % 2 == 0;
      problems[f].min_rate.constant = seed % 3 == 0 ? 0.5 : 0.0;
      problems[f].max_rate.constant = 5.0;
      problems[f].antenna_power.constant = 9.0;
    }
  }

  static constexpr Index kUsers = 9;
  static constexpr Index kAntennas = 5;
  std::array<Channel, 2> channels;
  std::array<guss::Problem, 2> problems;
  std::array<double, kUsers> weights{1, 2, 0, 3, 1, 9, 1, 4, 1};
  std::array<bool, kUsers> required{false, false, false, true};
};

}  // namespace testing
