// What ties the subcarriers of one call together.
#pragma once

#include <tuple>

#include "guss/link.hpp"
#include "guss/problem.hpp"

namespace guss {

// Fixed when a selector is built.
struct SlotSettings {
  Index subband = 0;  // so many neighbouring subcarriers share one user set; 0 for all
  Index row = 0;      // if not 0, subbands begin anew after so many subcarriers
  Index threads = 1;  // that share the subbands, the caller's among them; no result depends on it
  bool keep_awake = false;          // they wait a millisecond for the next call before they end
  Index max_scheduled = kMaxUsers;  // distinct users over all subcarriers
  Link link{};                      // if it has schemes, each user gets one of them and one rank
  // These three need a link.
  Index ports = 0;          // if not 0: a stream keeps one of so many on all its subcarriers
  bool contiguous = false;  // each user's subcarriers are one unbroken run
  // So many neighbouring subcarriers share one precoder. Any other subband than 0 or 1 must be a
  // multiple of it.
  Index bundle = 1;

  [[nodiscard]] auto fields() const {
    return std::tie(subband, row, threads, keep_awake, max_scheduled, link, ports, contiguous,
                    bundle);
  }
};

// Given with each call.
struct Slot {
  // By user: a cap on its rate, summed over its streams and averaged over the subcarriers.
  Values<double> backlog{Problem::kUnlimited};
  double deadline = Problem::kUnlimited;  // the time, by Settings::clock, to be done at
  bool same_channel = false;  // a promise that every channel holds what it did in the last call
  bool whole_search = false;  // the deadline only spares the work on a regularised precoder
};

}  // namespace guss
