#pragma once

#include "precoding/zero_forcing.hpp"

namespace guss {

// Regularised zero-forcing: the columns of H* (H H* + n I)^-1, for the n members with power.
class Rzf {
 public:
  explicit Rzf(const Dimensions& size);

  // Turns the beams of `sent` and keeps its powers, but for what a cap or an antenna limit takes
  // off. Changes nothing if that would break a floor or not raise the objective.
  void improve(const Subcarrier& subcarrier, Precoder& sent, StopCheck& stop_check);

 private:
  bool find_beams(const SelectedSet& selected);
  void respect_antenna_limits(const Subcarrier& subcarrier);
  void measure_sinrs();
  void lower_to_caps(const WaterFilling& streams);
  [[nodiscard]] bool is_better(const WaterFilling& streams, const Precoder& sent) const;

  Index size_ = 0;
  Indices positions_;  // of the members with power; the arrays below follow this list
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
