#pragma once

#include "power/priced_beams.hpp"

namespace guss {

// Newton's equations for the steps dy of n powers and dp of some prices:
//
//     S dy + L' dp = r        L dy - K dp = q
//
// S is diagonal. K is a diagonal plus a positive semidefinite matrix, the coupling. Unless
// `coupled`, the coupling has only a diagonal and a last row. Eigen's factorisations are not used:
// they allocate, or spend most of their time on calls at these sizes.
class PriceSystem {
 public:
  static constexpr Index kMostCoupled = 257;  // prices

  PriceSystem(Index most_layers, Index most_prices);

  // Clears the coupling.
  void begin(Index layers, Index prices, bool coupled);
  Columns coupling() { return {coupling_.data(), padded<Pack>(prices_)}; }
  double* own_coupling() { return arrow_.data(); }  // its diagonal, unless coupled
  double* last_coupling() { return arrow_.data() + prices_; }
  Columns loads() { return {loads_.data(), padded<Pack>(layers_ + 1)}; }  // by price: L, then q

  // Replaces r by dy. Overwrites the matrices.
  void solve(const double* k_diagonal, const double* s, double* r, double* dp);

 private:
  Index layers_ = 0;
  Index prices_ = 0;
  bool coupled_ = false;
  Reals coupling_;
  Reals arrow_;
  Reals loads_;
  Reals reduced_;
  Reals inverses_;  // of the pivots: the prices', then the layers'
  Reals factors_;
};

}  // namespace guss
