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

// The zero-forcing beams of least cost when each antenna's power has a price. They are the
// pseudo-inverse of the channel with each column divided by the square root of its price. They are
// computed in an orthonormal basis of the members, so only the prices affect the conditioning.
//
// Each beam has the same gain as the pseudo-inverse's unit-length beam, and is stored conjugated,
// as in SelectedSet.
class PricedBeams {
 public:
  explicit PricedBeams(const Dimensions& size);

  // Sets the beams to those of the pseudo-inverse.
  void begin(const SelectedSet& selected);
  void prepare(SelectedSet& selected);

  // Computes the beams for these prices. Needs prepare(). False, with the beams unchanged, if the
  // system is numerically singular.
  bool update(const AntennaGroups& groups, const double* group_prices);

  // Removes the interference that rounding has left in these beams.
  void remove_interference(Rows& beams) { correct(beams, selected_->basis()); }

  // Adds how fast each group's power falls with each group's price, at these powers of the beams.
  void add_curvature(const AntennaGroups& groups, const double* powers, Columns to);

  // An antenna's term of that matrix's diagonal, ignoring the coupling between antennas.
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
  Rows weighted_basis_;  // the basis times inverse_prices_
  Rows duals_;           // the dual basis, within the span of weighted_basis_
  Rows coordinates_;     // of the beams in the basis
  Rows inverse_;
  Rows scratch_;
};

}  // namespace guss
