// Failures that depend on the data. Other bad arguments throw std::invalid_argument.
#pragma once

#include <cstdint>
#include <functional>
#include <stdexcept>
#include <string>

#include "guss/problem.hpp"

namespace guss {

class Unsolvable : public std::invalid_argument {
 public:
  enum class Cause : std::uint8_t {
    kBadChannel,    // a user's row is not finite, or its SNR is beyond 1,000 dB
    kRequired,      // the required users cannot be served together
    kTooManySets,   // an exhaustive search that would not end
    kRules,         // the required users break max_scheduled, the ports or contiguity
    kInterference,  // other cells take a required user below its min_rate
  };

  Unsolvable(Cause why, const std::string& message, Index which_user = -1, Index which_carrier = 0)
      : std::invalid_argument(message), cause(why), user(which_user), carrier(which_carrier) {}

  Cause cause;
  Index user;
  Index carrier;  // the subcarrier, as an index into the call's problems
};

// Called now and then during long work; returning true ends it with Cancelled.
using Poll = std::function<bool()>;

class Cancelled : public std::runtime_error {
 public:
  Cancelled() : std::runtime_error("cancelled") {}
};

}  // namespace guss
