// Numerical thresholds. Channels are scaled to unit noise and unit power budget, so a squared
// norm is the SNR a user would get alone.
#pragma once

#include <cmath>
#include <stdexcept>
#include <string>

#include "guss/problem.hpp"

namespace guss {

// Between these, products of two costs fit a double. A weaker user is silent: its row is zero.
inline constexpr double kLowestSnr = 1e-100;
inline constexpr double kHighestSnr = 1e100;

// Stands in for a silent user's gain, so that its cost is finite but never worth paying.
inline constexpr double kSilentGain = 1e-150;

// A row within an angle of 1e-10 of the members' span is dependent: rounding leaves only six
// digits of what lies outside.
inline constexpr double kDependent = 1e-20;

// A difference that cancels to this share has lost three digits, and is computed afresh.
inline constexpr double kCancelled = 1e-3;

// Shannon's rate in bit/s/Hz, and the SINR that it takes.
inline double rate_at(double sinr) { return std::log1p(sinr) / std::log(2.0); }
inline double sinr_for(double rate) { return std::expm1(rate * std::log(2.0)); }

inline Dimensions checked(const Dimensions& size) {
  if (size.users < 0 || size.users > kMaxUsers || size.antennas < 0 ||
      size.antennas > kMaxAntennas || size.carriers < 1 || size.max_users < 0) {
    throw std::invalid_argument(
        "found " + std::to_string(size.users) + " users, " + std::to_string(size.antennas) +
        " antennas, " + std::to_string(size.carriers) + " carriers and max_users " +
        std::to_string(size.max_users) + "; accepted are 0 to " + std::to_string(kMaxUsers) +
        " users, 0 to " + std::to_string(kMaxAntennas) +
        " antennas, at least 1 carrier and max_users from 0");
  }
  if (size.receive_antennas < 1 || size.receive_antennas > kMaxReceiveAntennas ||
      size.max_streams_per_user < 1 || size.users * size.modes() > kMaxUsers) {
    throw std::invalid_argument("accepted are 1 to " + std::to_string(kMaxReceiveAntennas) +
                                " receive antennas, max_streams_per_user from 1, and " +
                                std::to_string(kMaxUsers) + " candidate streams in all");
  }
  return size;
}

}  // namespace guss
