#pragma once

#include "power/carrier.hpp"

namespace guss {

// Optimal powers along the zero-forcing beams under per-antenna and total limits, by a
// primal-dual interior-point method.
//
// In scaled form: maximise the sum of u log(1 + s y), with loads y <= 1 and 0 <= y <= 1, where y
// is a stream's power above its floor as a share of the most it could take alone.
class AntennaLimits {
 public:
  explicit AntennaLimits(const Dimensions& size);

  // Replaces the water-filling in `carrier.served` if it breaks a limit. False if the floors do,
  // or as soon as the value is known to fall below `least`.
  bool fit(Carrier& carrier, double least, Heartbeat& heartbeat);

 private:
  using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic>;

  void measure_loads(const Carrier& carrier);
  bool scale_problem(const Streams& streams);
  void begin_inside(const Streams& streams);
  double duality_gap();
  void form_hessian();
  bool solve_for_direction();
  bool newton_step(double gap, bool bold);
  void scale_down(Streams& streams);

  Index antennas_;
  Index rows_;          // one per antenna, then the total, then empty ones up to a whole pack
  Index free_ = 0;      // streams whose power is to be found
  double unit_ = 1.0;   // of the scaled objective, in nats
  double value_ = 0.0;  // of the scaled objective, at the last gap
  double centring_ = 0.0;
  Indices slots_;
  Matrix loads_;
  Matrix hessian_;
  Eigen::VectorXd column_;
  Reals direction_;
  Reals reach_;  // the SNR above the floor that y = 1 stands for
  Reals u_;
  Reals s_;
  // Over all constraints: the rows, then y >= 0, then y <= 1. The middle slacks are y itself.
  Reals slack_;
  Reals multiplier_;
  Reals slack_step_;
  Reals multiplier_step_;
};

}  // namespace guss
