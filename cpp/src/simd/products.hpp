// Products and inverses of small matrices held as Rows.
#pragma once

#include "simd/storage.hpp"

namespace guss {

// target = the sum of factors[j] rows[j] over the first `terms` rows.
EIGEN_ALWAYS_INLINE void combine(Row target, ConstRow factors, RowsView<const double> rows,
                                 Index terms, Index length) {
  for_each_chunk(length, [&](auto zero, Index first) {
    using V = decltype(zero);
    Split<V> total{zero, zero};
    for (Index j = 0; j < terms; ++j) {
      total = total.plus(factors[j].to<V>(), rows[j].from(first).template pack<V>(0).held());
    }
    target.store(first, total);
  });
}

// products[i][j] = the sum of rows[i] conj(rows[j]), for the first `count` rows. `rows` must have
// room for `count` rounded up to a multiple of 4.
inline void gram_of(Rows& products, const Rows& rows, Index count, Index length) {
  constexpr Index kTile = 4;
  const auto to = products.view();
  const auto from = rows.view();
  for (Index first = 0; first < count; first += kTile) {
    for (Index i = first; i < count; ++i) {
      std::array<Split<Pack>, kTile> sums;
      sums.fill({0.0, 0.0});
      for (Index m = 0; m < length; m += Pack::kSize) {
        const Split<Pack> own = from[i].pack(m);
        for (Index k = 0; k < kTile; ++k)
          sums[k] = sums[k].plus_conj(own, from[first + k].pack(m).held());
      }
      for (Index k = 0; k < kTile; ++k) {
        const Complex product{sum(sums[k].re), sum(sums[k].im)};
        if (first + k > i) break;
        to[first + k].set(i, conj(product));
        to[i].set(first + k, product);
      }
    }
  }
}

// Replaces a Hermitian matrix with a unit diagonal by minus its inverse, by Gauss-Jordan sweeps.
// False, with the matrix overwritten, if a pivot is not above `least_pivot`. `scratch` has two
// rows.
inline bool invert_and_negate(Rows& matrix, Index size, double least_pivot, Rows& scratch) {
  const auto rows = matrix.view();
  const Row factors = scratch[0];
  const Row source = scratch[1];
  for (Index k = 0; k < size; ++k) {
    const double pivot = rows[k].re[k];
    if (!(pivot > least_pivot)) return false;
    const double inverse = 1.0 / pivot;
    // With 1 taken off both copies of the pivot, one rank-one update also scales row and column k.
    for (Index j = 0; j < size; j += Pack::kSize) {
      const Pack at_pivot = is_position(j, k);
      const Split<Pack> entries = rows[k].pack(j);
      const Split<Pack> lowered{entries.re - (at_pivot & 1.0), where(at_pivot, 0.0, entries.im)};
      factors.store(j, lowered);
      source.store(j, lowered.scaled(inverse));
    }
    subtract_from_each(rows, size, factors, source, size);
  }
  // The sweeps leave each pivot 2 too high. Correcting it inside the loop would stall the next
  // load.
  for (Index k = 0; k < size; ++k) rows[k].set(k, {rows[k].re[k] - 2.0, 0.0});
  return true;
}

}  // namespace guss
