#pragma once

#include "power/gain_matrix.hpp"
#include "threads/stop_check.hpp"

namespace guss {

// Lowers the powers of layers until none exceeds its rate cap, which only helps the others.
//
// This is Foschini and Miljanic's iteration. Each layer's power_factor becomes
// min(1, target SINR * noise and interference / signal). From full power the factors only fall, and
// no layer ends below both its cap and the SINR that it had.
class PowerControl {
 public:
  // Up to `max_layers` it takes no further memory.
  explicit PowerControl(Index max_layers = 0);

  // Takes each layer's `rate` as its cap, and replaces it by the rate that the layer gets.
  void lower_to_caps(Allocation& allocation, GainMatrix& gains, StopCheck& stop_check);

 private:
  void solve_for_capped(Allocation& allocation, const GainMatrix& gains, StopCheck& stop_check);

  std::vector<double> targets_;  // by layer: the target SINR over the signal
  std::vector<Index> capped_;    // the layers below full power
  std::vector<double> equations_;
};

}  // namespace guss
