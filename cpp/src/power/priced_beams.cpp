#include "power/priced_beams.hpp"

#include <cmath>

#include "simd/products.hpp"

namespace guss {

PricedBeams::PricedBeams(const Dimensions& size)
    : antennas_(size.antennas),
      inverse_prices_(Reals::Zero(padded(size.antennas))),
      beams_(size.capacity(), size.antennas, Rows::kUntouched),
      weighted_basis_(size.capacity() + 4, size.antennas, Rows::kUntouched),
      duals_(size.capacity(), size.antennas, Rows::kUntouched),
      coordinates_(size.capacity(), size.capacity(), Rows::kUntouched),
      inverse_(size.capacity(), size.capacity(), Rows::kUntouched),
      scratch_(4, size.antennas) {}

void PricedBeams::begin(const SelectedSet& selected) {
  selected_ = &selected;
  size_ = selected.size();
  for (Index position = 0; position < size_; ++position) {
    const bool is_silent = selected.norms()[position] == 0.0;
    assign(beams_[position], is_silent ? 0.0 : std::sqrt(selected.gains()[position]),
           selected.beam(position), antennas_);
  }
}

void PricedBeams::prepare(SelectedSet& selected) {
  selected.update_basis();
  weighted_basis_.clear(size_, 4);
  for (Index position = 0; position < size_; ++position) {
    for (Index i = 0; i < size_; ++i)
      coordinates_[position].set(i, dot(beams_[position], selected.basis()[i], antennas_));
  }
}

bool PricedBeams::update(const AntennaGroups& groups, const double* group_prices) {
  for (Index m = 0; m < antennas_; ++m)
    inverse_prices_[m] = groups.scale(m) > 0.0 ? 1.0 / group_prices[groups.group(m)] : 0.0;
  const auto weighted_basis = weighted_basis_.view();
  const auto scale_rows = [&](RowsView<const double> source) {
    for (Index m = 0; m < antennas_; m += Pack::kSize) {
      const Pack root = sqrt(Pack::load(&inverse_prices_[m]));
      for (Index i = 0; i < size_; ++i) weighted_basis[i].store(m, source[i].pack(m).scaled(root));
    }
  };
  scale_rows(selected_->basis().view());
  inverse_.clear(0, size_);
  gram_of(inverse_, weighted_basis_, size_, antennas_);
  scale_rows(weighted_basis);

  double largest = 0.0;
  for (Index i = 0; i < size_; ++i) largest = std::max(largest, inverse_[i].re[i]);
  for (Index i = 0; i < size_; ++i) {
    assign(inverse_[i], 1.0 / largest, inverse_[i], size_);
    if (selected_->norms()[i] == 0.0) inverse_[i].re[i] = 1.0;
  }
  if (!invert_and_negate(inverse_, size_, 1e-14, scratch_)) return false;
  for (Index i = 0; i < size_; ++i) {
    assign(inverse_[i], -1.0 / largest, inverse_[i], size_);
    combine(duals_[i], inverse_[i], weighted_basis, size_, antennas_);
  }
  for (Index i = 0; i < size_; ++i)
    combine(beams_[i], coordinates_[i], duals_.view(), size_, antennas_);
  // Prices that differ by more than 1e4 cost accuracy, which one step of refinement restores.
  const auto inverse_prices = inverse_prices_.head(antennas_);
  if (((inverse_prices > 0.0) && (1e4 * inverse_prices < inverse_prices.maxCoeff())).any())
    correct(beams_, duals_);
  return true;
}

// Restores the beams' coordinates in the basis. `along[i]` must have a product of 1 with basis
// vector i, and of 0 with the others.
void PricedBeams::correct(Rows& beams, const Rows& along) {
  for (Index position = 0; position < size_; ++position) {
    for (Index i = 0; i < size_; ++i) {
      const Complex found = dot(beams[position], selected_->basis()[i], antennas_);
      const Complex wanted = coordinates_[position][i];
      subtract(beams[position], {found.re - wanted.re, found.im - wanted.im}, along[i], antennas_);
    }
  }
}

// The entry for two antennas is 2 Re(X conj(Q)). X is the transmit covariance, and Q is the inverse
// of the prices within the null space of the members' channels.
void PricedBeams::add_curvature(const AntennaGroups& groups, const double* powers, Columns to) {
  const Row factors = scratch_[0];
  const Row sent = scratch_[1];
  const Row projected = scratch_[2];
  for (Index m = 0; m < antennas_; ++m) {
    for (Index i = 0; i < size_; ++i) factors.set(i, conj(beams_[i][m]).scaled(powers[i]));
    combine(sent, factors, beams_.view(), size_, m + 1);
    for (Index i = 0; i < size_; ++i) factors.set(i, conj(weighted_basis_[i][m]));
    combine(projected, factors, duals_.view(), size_, m + 1);
    const Index own = groups.group(m);
    for (Index other = 0; other < m; ++other) {
      const double entry = -2.0 * sent[other].times_conj(projected[other]).re;
      to[own][groups.group(other)] += entry;
      to[groups.group(other)][own] += entry;
    }
    to[own][own] += 2.0 * sent.re[m] * (inverse_prices_[m] - projected.re[m]);
  }
}

}  // namespace guss
