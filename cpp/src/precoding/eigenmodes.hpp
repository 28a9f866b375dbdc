#pragma once

#include <complex>

#include "simd/storage.hpp"
#include "threads/stop_check.hpp"

namespace guss {

// Each user's strongest eigenmodes, strongest first. Each is one layer, with one channel row. Uses
// Jacobi's method on each user's Gram matrix, a block of users at a time.
class Eigenmodes {
 public:
  explicit Eigenmodes(const Dimensions& size);

  // The result has modes() rows for each user, and is valid until the next call.
  ChannelView find(const ChannelView& channel, StopCheck& stop_check);

  [[nodiscard]] ChannelView found() const {
    return ChannelView::row_major(rows_.data(), antennas_);
  }

  // The unit vector that combines a user's receive antennas into this layer's channel row.
  [[nodiscard]] const std::complex<double>* combiner(Index row) const {
    return combiners_.data() + (row * receivers_);
  }

 private:
  using Matrix = std::array<std::array<Split<Lanes>, kMaxReceiveAntennas>, kMaxReceiveAntennas>;
  using Entries = Eigen::Array<std::complex<double>, Eigen::Dynamic, 1>;

  void form_gram(const ChannelView& channel, Index first, Matrix& gram);
  void diagonalise(Matrix& gram, Matrix& vectors) const;
  void sort(Matrix& gram, Matrix& vectors) const;
  void write_rows(const Matrix& gram, const Matrix& vectors, Index first);

  Index users_;
  Index receivers_;
  Index antennas_;
  Index modes_;
  Blocks<Lanes> block_;  // one block of users: their first antennas' rows, their second's, ...
  Entries rows_;
  Entries combiners_;
};

}  // namespace guss
