#pragma once

#include "zf/channels.hpp"
#include "zf/selected_set.hpp"

namespace guss {

// The remaining set in single precision: half the work, and good enough to rule candidates out.
//
// To stay in range, every channel is normalised to unit length. So the coordinate c_li is stored as
// c_li |h_i| / |h_l|, and the residual r_l as r_l / |h_l|^2.
class ScreeningSet {
 public:
  ScreeningSet(Index users, Index antennas, Index capacity);

  void load(const Channels& channels);
  void clear();  // back to an empty selected set

  // Update for the move that `selected` has just made. `rounding` is SelectedSet::remove()'s
  // result.
  void after_add(const SelectedSet& selected);
  void after_remove(const SelectedSet& selected, Index position, double gain, double rounding);

  [[nodiscard]] const Blocks<LanesF>& coordinates() const { return coordinates_; }
  [[nodiscard]] const float* residuals() const { return residuals_.data(); }

  // By user. Times cost_unit(), it is at most 1 / |h_l|^2 in units of the water level.
  [[nodiscard]] const float* inverse_snrs() const { return inverse_snrs_.data(); }
  [[nodiscard]] float cost_unit(double level) const;

  // The possible error of a residual, and that of a component along a member's unit beam, averaged
  // over the members.
  [[nodiscard]] float residual_error() const { return residual_error_ * rounding_; }
  [[nodiscard]] float coordinate_error(Index members) const {
    return coordinate_errors_[members] * rounding_;
  }

 private:
  void set_factors(ConstRow factors, double scale, Index count);

  Index users_;
  Index antennas_;
  Blocks<LanesF> directions_;
  Blocks<LanesF> coordinates_;
  Floats residuals_;
  Floats inverse_snrs_;
  Reals lengths_;         // |h| by user
  Reals member_lengths_;  // by position
  Floats beam_;           // real parts, then imaginary parts
  Floats factors_;        // likewise
  double strongest_ = 0.0;
  Floats coordinate_errors_;  // by the number of members
  float residual_error_;
  float rounding_ = 1.0F;  // what removals have multiplied the errors by
};

}  // namespace guss
