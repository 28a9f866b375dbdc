#include "power/price_system.hpp"

#include <algorithm>

namespace guss {
namespace {

// target -= the sum of factors[k] columns[k], over the rows from the pack of `first` up to `end`.
void subtract_columns(double* target, Columns columns, const double* factors, Index count,
                      Index first, Index end) {
  const Index start = first / Pack::kSize * Pack::kSize;
  for_each_chunk(end - start, [&](auto zero, Index offset) {
    using V = decltype(zero);
    V total = V::load(target + start + offset);
    for (Index k = 0; k < count; ++k)
      total = total - (V::load(columns[k] + start + offset) * factors[k]);
    total.store(target + start + offset);
  });
}

Index square(Index length) { return padded<Pack>(length) * length; }

}  // namespace

PriceSystem::PriceSystem(Index most_layers, Index most_prices)
    : coupling_(square(std::min(most_prices, kMostCoupled))),
      arrow_(2 * most_prices),
      loads_(padded<Pack>(most_layers + 1) * most_prices),
      reduced_(square(most_layers + 1)),
      inverses_(most_prices + most_layers),
      factors_(std::max(most_prices, most_layers)) {}

void PriceSystem::begin(Index layers, Index prices, bool coupled) {
  layers_ = layers;
  prices_ = prices;
  coupled_ = coupled;
  arrow_.head(2 * prices).setZero();
  if (coupled) coupling_.head(square(prices)).setZero();
}

// Two L D L' factorisations, of K and of S + L' K^-1 L. In exact arithmetic no pivot is below the
// matching entry of `k_diagonal` or `s`, so pivots are clipped to that.
void PriceSystem::solve(const double* k_diagonal, const double* s, double* r, double* dp) {
  const Index n = layers_;
  const Columns k = coupling();
  const Columns l = loads();
  const Columns h{reduced_.data(), l.stride};
  double* const factors = factors_.data();
  double* const by_price = inverses_.data();
  double* const by_layer = by_price + prices_;
  for (Index j = 0; j < prices_; ++j) {
    double pivot = own_coupling()[j];
    if (coupled_) {
      for (Index i = 0; i < j; ++i) factors[i] = k[i][j] * by_price[i];
      subtract_columns(k[j], k, factors, j, j, prices_);
      pivot = k[j][j];
    }
    for (Index i = 0; i < j && !coupled_ && j == prices_ - 1; ++i) {
      factors[i] = last_coupling()[i] * by_price[i];
      pivot -= factors[i] * last_coupling()[i];
    }
    if (coupled_ || j == prices_ - 1) subtract_columns(l[j], l, factors, j, 0, layers_ + 1);
    by_price[j] = 1.0 / (k_diagonal[j] + std::max(pivot, 0.0));
  }

  for (Index i = 0; i < n; ++i) {
    std::fill_n(h[i], h.stride, 0.0);
    h[i][n] = r[i];
    for (Index j = 0; j < prices_; ++j) factors[j] = -l[j][i] * by_price[j];
    subtract_columns(h[i], l, factors, prices_, i, n + 1);
    const double rounding = 1e-14 * h[i][i];  // at a low SNR only the limits curve the problem
    for (Index j = 0; j < i; ++j) factors[j] = h[j][i] * by_layer[j];
    subtract_columns(h[i], h, factors, i, i, n + 1);
    by_layer[i] = 1.0 / (s[i] + rounding + std::max(h[i][i], 0.0));
  }
  for (Index i = n - 1; i >= 0; --i) {
    double rest = h[i][n];
    for (Index j = i + 1; j < n; ++j) rest -= h[i][j] * r[j];
    r[i] = rest * by_layer[i];
  }
  for (Index j = prices_ - 1; j >= 0; --j) {
    double rest = -l[j][n];
    for (Index i = 0; i < n; ++i) rest += l[j][i] * r[i];
    for (Index i = j + 1; coupled_ && i < prices_; ++i) rest -= k[j][i] * dp[i];
    if (!coupled_ && j < prices_ - 1) rest -= last_coupling()[j] * dp[prices_ - 1];
    dp[j] = rest * by_price[j];
  }
}

}  // namespace guss
