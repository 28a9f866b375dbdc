#pragma once

#include "beams/precoder.hpp"

namespace guss {

// Regularised zero-forcing: the columns of H* (H H* + n I)^-1, for the n members with power.
class Regulariser {
 public:
  explicit Regulariser(const Dimensions& size);

  // Turns the beams of `sent` and keeps its powers, but for what a cap or an antenna limit takes
  // off. Changes nothing if that would break a floor or not raise the objective.
  void improve(const Carrier& carrier, Transmission& sent, Heartbeat& heartbeat);

 private:
  bool find_beams(const SelectedSet& selected);
  void respect_antenna_limits(const Carrier& carrier);
  void measure_sinrs();
  void lower_to_caps(const Streams& streams);
  [[nodiscard]] bool is_better(const Streams& streams, const Transmission& sent) const;

  Index size_ = 0;
  Indices slots_;  // of the members with power; the arrays below follow this list
  Rows channels_;
  Rows beams_;  // of unit length
  Rows adjoint_;
  Rows products_;
  Rows scratch_;
  Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> gains_;
  Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> system_;
  Reals lengths_;
  Reals power_;
  Reals sinr_;
  Reals loads_;  // by group of antennas
};

}  // namespace guss
