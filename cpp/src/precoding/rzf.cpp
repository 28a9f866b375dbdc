#include "precoding/rzf.hpp"

#include <algorithm>
#include <cmath>

#include "simd/products.hpp"

namespace guss {
namespace {

constexpr double kLeastRidge = 1e-14;  // keeps the matrix regular where the SNR dwarfs the ridge
constexpr double kRoundingShare = 1e-10;

}  // namespace

Rzf::Rzf(const Dimensions& size)
    : positions_(size.capacity()),
      channels_(size.capacity(), size.antennas),
      beams_(size.capacity(), size.antennas),
      adjoint_(size.antennas, size.capacity()),
      products_(size.capacity(), size.capacity()),
      scratch_(2, size.capacity()),
      gains_(size.capacity(), size.capacity()),
      system_(size.capacity(), size.capacity() + 1),
      lengths_(size.capacity()),
      power_(size.capacity()),
      sinr_(size.capacity()),
      loads_(padded(size.antennas)) {}

// Rows are scaled so that the matrix to invert has a unit diagonal, which changes no direction.
bool Rzf::find_beams(const SelectedSet& selected) {
  const Index antennas = selected.antennas();
  for (Index i = 0; i < size_; ++i) {
    const double norm = selected.norms()[positions_[i]];
    lengths_[i] = std::sqrt((norm * (1.0 + kLeastRidge)) + static_cast<double>(size_));
    assign(channels_[i], 1.0 / lengths_[i], selected.channel(positions_[i]), antennas);
  }
  inner_products(products_, channels_, size_, antennas, adjoint_);
  for (Index i = 0; i < size_; ++i) products_[i].set(i, {1.0, 0.0});
  if (!invert_and_negate(products_, size_, 0.0, scratch_)) return false;
  for (Index i = 0; i < size_; ++i) {
    const Row beam = beams_[i];
    combine(beam, products_[i], channels_.view(), size_, antennas);
    assign(beam, -1.0 / std::sqrt(dot(beam, beam, antennas).re), beam, antennas);
  }
  // The gains are measured, so they hold whatever the rounding in the beams.
  for (Index j = 0; j < size_; ++j) {
    combine(products_[j], beams_[j], adjoint_.view(), antennas, size_);
    for (Index i = 0; i < size_; ++i) {
      gains_(i, j) = products_[j][i].norm() * lengths_[i] * lengths_[i];
    }
  }
  return true;
}

void Rzf::respect_antenna_limits(const Subcarrier& subcarrier) {
  const AntennaGroups& groups = subcarrier.antennas;
  loads_.setZero();
  for (Index i = 0; i < size_; ++i) {
    for (Index m = 0; m < groups.antennas(); ++m)
      loads_[groups.group(m)] += beams_[i][m].norm() * power_[i];
  }
  double excess = 0.0;
  double total = 0.0;
  for (Index group = 0; group < groups.count(); ++group) {
    total += loads_[group] * groups.total_load(group);
    excess = std::max({excess, total, loads_[group] * groups.own_load(group)});
  }
  power_.head(size_) /= std::max(excess * (1.0 + kRoundingShare), 1.0);
}

void Rzf::measure_sinrs() {
  for (Index i = 0; i < size_; ++i) {
    double disturbance = 1.0;
    for (Index j = 0; j < size_; ++j) disturbance += j == i ? 0.0 : gains_(i, j) * power_[j];
    sinr_[i] = gains_(i, i) * power_[i] / disturbance;
  }
}

// Brings the streams above their cap down to it, and keeps the others' SINRs. That is linear in the
// powers, and the matrix is an M-matrix, which needs no pivoting.
void Rzf::lower_to_caps(const WaterFilling& streams) {
  bool over = false;
  for (Index i = 0; i < size_; ++i) over |= sinr_[i] > streams.cap[positions_[i]];
  if (!over) return;
  for (Index i = 0; i < size_; ++i) {
    const double need = std::min(sinr_[i], streams.cap[positions_[i]]) / gains_(i, i);
    system_.row(i).head(size_) = gains_.row(i).head(size_) * -need;
    system_(i, i) = 1.0;
    system_(i, size_) = need;
  }
  for (Index k = 0; k < size_; ++k) {
    const Index rest = size_ - k;
    system_.row(k).segment(k + 1, rest) /= system_(k, k);
    for (Index i = 0; i < size_; ++i) {
      if (i == k) continue;
      system_.row(i).segment(k + 1, rest) -= system_(i, k) * system_.row(k).segment(k + 1, rest);
    }
  }
  for (Index i = 0; i < size_; ++i) power_[i] = std::clamp(system_(i, size_), 0.0, power_[i]);
  measure_sinrs();
}

bool Rzf::is_better(const WaterFilling& streams, const Precoder& sent) const {
  double before = 0.0;
  double after = 0.0;
  for (Index i = 0; i < size_; ++i) {
    const Index position = positions_[i];
    if (sinr_[i] < streams.floor[position] ||
        sinr_[i] > streams.cap[position] * (1.0 + kRoundingShare)) {
      return false;
    }
    before += streams.weight[position] * std::log1p(sent.sinr[position]);
    after += streams.weight[position] * std::log1p(sinr_[i]);
  }
  return after > before * (1.0 + kRoundingShare);
}

void Rzf::improve(const Subcarrier& subcarrier, Precoder& sent, StopCheck& stop_check) {
  const SelectedSet& selected = subcarrier.state.selected();
  size_ = 0;
  for (Index position = 0; position < selected.size(); ++position) {
    if (sent.power[position] <= 0.0) continue;
    power_[size_] = sent.power[position];
    positions_[size_++] = position;
  }
  stop_check.count_work(size_ * size_ * selected.antennas());
  if (size_ == 0 || !find_beams(selected)) return;
  if (subcarrier.antennas.binds()) respect_antenna_limits(subcarrier);
  measure_sinrs();
  lower_to_caps(subcarrier.served);
  if (!is_better(subcarrier.served, sent)) return;

  // From the back, since no position is below its place in the list.
  for (Index i = size_ - 1; i >= 0; --i) {
    const Index position = positions_[i];
    if (position != i) assign(beams_[position], 1.0, beams_[i], selected.antennas());
    sent.scale[position] = sent.power[position] = power_[i];
    sent.sinr[position] = sinr_[i];
  }
  sent.beams = beams_.view();
}

}  // namespace guss
