#pragma once

#include "link/sinr.hpp"
#include "threads/stop_check.hpp"

namespace guss {

// Turns streams down until none is above its highest SINR, which only helps the others.
//
// A stream keeps the share min(highest * disturbance / signal, 1) of its power. Repeating that from
// full power only ever lowers the shares, and leaves no stream below what it may have or had.
class PowerControl {
 public:
  // `highest` is by stream. Dropped streams stay so.
  void turn_down(Broadcast& sent, Reception& reception, const std::vector<double>& highest,
                 StopCheck& stop_check);

 private:
  void leap(Broadcast& sent, const Reception& reception, StopCheck& stop_check);

  std::vector<double> reach_;  // the share for each unit of disturbance
  std::vector<Index> falling_;
  std::vector<double> system_;
};

}  // namespace guss
