#include "precoding/eigenmodes.hpp"

#include <algorithm>
#include <limits>

#include "simd/reading.hpp"

namespace guss {
namespace {

// A rotation is skipped once the squared entry that it would clear is this share of the product
// of its two diagonal entries, which is rounding, or negligible beside the unit trace.
constexpr double kConverged = 1e-32;
constexpr double kNegligible = 1e-50;
// The Gram matrix cannot tell a mode below this share of the user's strongest from rounding.
constexpr double kWeakestMode = 1e-13;
constexpr int kMostSweeps = 30;  // 4 to 7 are usual

void swap_where(const Lanes& mask, Lanes& a, Lanes& b) {
  const Lanes kept = a;
  a = where(mask, b, a);
  b = where(mask, kept, b);
}

// (a, b) = (c a - s b, conj(s) a + c b)
EIGEN_ALWAYS_INLINE void rotate(Split<Lanes>& a, Split<Lanes>& b, const Lanes& c,
                                const Split<Lanes>& s) {
  const Split<Lanes> first = a.scaled(c).minus(s, b);
  b = b.scaled(c).plus_conj(a, s);
  a = first;
}

}  // namespace

Eigenmodes::Eigenmodes(const Dimensions& size)
    : users_(size.users),
      receivers_(size.receive_antennas),
      antennas_(size.antennas),
      modes_(size.modes()),
      block_(kBlock, receivers_ * antennas_),
      rows_(users_ * modes_ * antennas_),
      combiners_(users_ * modes_ * receivers_) {}

// The upper triangle, scaled to a unit trace.
void Eigenmodes::form_gram(const ChannelView& channel, Index first, Matrix& gram) {
  const auto block = block_.block(0);
  const Index antennas = antennas_;
  Lanes peak = std::numeric_limits<double>::min();
  for (Index i = 0; i < receivers_; ++i) {
    ChannelView antenna = channel;
    antenna.data = row_of(channel, 0) + (i * channel.receive_stride);
    read_block(antenna, first, users_, antennas, [&](Index m, const Split<Lanes>& entries) {
      block.store((i * antennas) + m, entries);
      peak = max(peak, max(max(entries.re, 0.0 - entries.re), max(entries.im, 0.0 - entries.im)));
    });
  }

  const Lanes scale = 1.0 / peak;  // H may be in any unit, and its squares out of range
  Lanes trace = kNegligible;
  for (Index i = 0; i < receivers_; ++i) {
    for (Index j = i; j < receivers_; ++j) {
      Split<Lanes> total{0.0, 0.0};
      for (Index m = 0; m < antennas; ++m) {
        total = total.plus_conj(block[(i * antennas) + m].scaled(scale), block[(j * antennas) + m]);
      }
      gram[i][j] = total.scaled(scale);
    }
    trace = trace + gram[i][i].re;
  }
  const Lanes per_trace = 1.0 / trace;
  for (Index i = 0; i < receivers_; ++i) {
    for (Index j = i; j < receivers_; ++j) gram[i][j] = gram[i][j].scaled(per_trace);
  }
}

// Leaves in `vectors` the rows V that make V gram V* diagonal. A lane that has converged is
// rotated by exactly nothing, so a user's result does not depend on its neighbours.
void Eigenmodes::diagonalise(Matrix& gram, Matrix& vectors) const {
  const Index size = receivers_;
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j < size; ++j) vectors[i][j] = {i == j ? 1.0 : 0.0, 0.0};
    for (Index j = 0; j < i; ++j) gram[i][j] = conj(gram[j][i]);
  }
  bool rotated = true;
  for (int sweep = 0; sweep < kMostSweeps && rotated; ++sweep) {
    rotated = false;
    for (Index p = 0; p < size; ++p) {
      for (Index q = p + 1; q < size; ++q) {
        const Lanes square = gram[p][q].norm();
        const Lanes turns = max(gram[p][p].re * gram[q][q].re * kConverged, kNegligible) < square;
        if (!any(turns)) continue;
        rotated = true;
        const Lanes half = (gram[q][q].re - gram[p][p].re) * 0.5;
        const Lanes root = sqrt((half * half) + square);
        const Lanes ratio = turns & (1.0 / where(half < 0.0, half - root, half + root));
        const Lanes shift = square * ratio;
        const Lanes c = 1.0 / sqrt((shift * ratio) + 1.0);
        const Split<Lanes> s = gram[p][q].scaled(ratio * c);
        for (Index k = 0; k < size; ++k) {
          rotate(vectors[p][k], vectors[q][k], c, s);
          if (k == p || k == q) continue;
          rotate(gram[p][k], gram[q][k], c, s);
          gram[k][p] = conj(gram[p][k]);
          gram[k][q] = conj(gram[q][k]);
        }
        gram[p][p].re = gram[p][p].re - shift;
        gram[q][q].re = gram[q][q].re + shift;
        gram[p][q] = gram[p][q].scaled(where(turns, 0.0, 1.0));
        gram[q][p] = conj(gram[p][q]);
      }
    }
  }
}

void Eigenmodes::sort(Matrix& gram, Matrix& vectors) const {
  for (Index i = 0; i < modes_; ++i) {
    for (Index j = i + 1; j < receivers_; ++j) {
      const Lanes stronger = gram[i][i].re < gram[j][j].re;
      swap_where(stronger, gram[i][i].re, gram[j][j].re);
      for (Index k = 0; k < receivers_; ++k) {
        swap_where(stronger, vectors[i][k].re, vectors[j][k].re);
        swap_where(stronger, vectors[i][k].im, vectors[j][k].im);
      }
    }
  }
}

void Eigenmodes::write_rows(const Matrix& gram, const Matrix& vectors, Index first) {
  const auto block = block_.block(0);
  const Index lanes = std::min(kBlock, users_ - first);
  const auto scatter = [&](const Split<Lanes>& entries, std::complex<double>* to, Index stride) {
    const auto re = entries.re.values();
    const auto im = entries.im.values();
    for (Index lane = 0; lane < lanes; ++lane) to[lane * stride] = {re[lane], im[lane]};
  };
  for (Index mode = 0; mode < modes_; ++mode) {
    const Index row = (first * modes_) + mode;
    const Lanes present = where(gram[mode][mode].re < gram[0][0].re * kWeakestMode, 0.0, 1.0);
    for (Index k = 0; k < receivers_; ++k) {
      scatter(vectors[mode][k], &combiners_[(row * receivers_) + k], modes_ * receivers_);
    }
    for (Index m = 0; m < antennas_; ++m) {
      Split<Lanes> total{0.0, 0.0};
      for (Index k = 0; k < receivers_; ++k) {
        total = total.plus(vectors[mode][k], block[(k * antennas_) + m]);
      }
      scatter(total.scaled(present), &rows_[(row * antennas_) + m], modes_ * antennas_);
    }
  }
}

ChannelView Eigenmodes::find(const ChannelView& channel, StopCheck& stop_check) {
  Matrix gram;
  Matrix vectors;
  for (Index first = 0; first < users_; first += kBlock) {
    stop_check.count_work(kBlock * receivers_ * receivers_ * (antennas_ + kBlock));
    form_gram(channel, first, gram);
    diagonalise(gram, vectors);
    sort(gram, vectors);
    write_rows(gram, vectors, first);
  }
  return found();
}

}  // namespace guss
