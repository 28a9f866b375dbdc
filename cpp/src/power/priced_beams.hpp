#pragma once

#include "model/antenna_groups.hpp"
#include "zf/selected_set.hpp"

namespace guss {

// A real matrix by columns, each a whole number of packs long.
struct Columns {
  double* operator[](Index column) const { return values + (column * stride); }

  double* values;
  Index stride;
};

// The zero-forcing beams that cost least when each antenna's power has a price: those of the
// pseudo-inverse, once the channel's columns are divided by the prices' roots. They are found in an
// orthonormal basis of the members, so that only the prices condition the work.
//
// Each is scaled as the pseudo-inverse's beam of unit length is, and conjugated as in SelectedSet.
class PricedBeams {
 public:
  explicit PricedBeams(const Dimensions& size);

  // Begins with the pseudo-inverse's.
  void begin(const SelectedSet& selected);
  void prepare(SelectedSet& selected);

  // After prepare(). False, with the beams as they were, if rounding defeats it.
  bool update(const AntennaGroups& groups, const double* group_prices);

  // Takes what rounding has left of their interference out of such beams.
  void remove_interference(Rows& beams) { correct(beams, selected_->basis()); }

  // Adds how fast each group's power falls with each group's price, at these powers of the beams.
  void add_curvature(const AntennaGroups& groups, const double* powers, Columns to);

  // What a group's own entry of that would be if the beams leant on it alone.
  [[nodiscard]] double diagonal_curvature(Index antenna, double power) const {
    return 2.0 * power * inverse_prices_[antenna];
  }

  [[nodiscard]] const Rows& beams() const { return beams_; }

 private:
  void correct(Rows& beams, const Rows& along);

  Index antennas_;
  Index size_ = 0;
  const SelectedSet* selected_ = nullptr;
  Reals inverse_prices_;  // by antenna: one over its price
  Rows beams_;
  Rows weighted_basis_;  // the basis times that
  Rows duals_;           // the combinations of those that each meet one vector of the basis
  Rows coordinates_;     // of the beams in the basis
  Rows inverse_;
  Rows scratch_;
};

}  // namespace guss
