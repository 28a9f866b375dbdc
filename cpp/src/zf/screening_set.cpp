#include "zf/screening_set.hpp"

#include <algorithm>
#include <cmath>

#include "model/limits.hpp"

namespace guss {
namespace {

constexpr double kWidestRange = 1e30;

// In roundings: at the worst M / 2 for one sum of M products of unit vectors, but for n of them
// about M / sqrt(n) each, as their partial sums cannot all be large (Bessel's inequality). The
// constant covers the conversions, the updates and the scans' own arithmetic.
float error_of_sums(Index antennas, Index sums) {
  constexpr double kRounding = 6e-8;
  const double share = 1.0 / std::sqrt(static_cast<double>(std::max<Index>(sums, 4)));
  return static_cast<float>(kRounding * (16.0 + (share * static_cast<double>(antennas))));
}

void narrow(RowView<float> target, Index i, const Split<Pack>& value) {
  value.re.store_as(target.re + i);
  value.im.store_as(target.im + i);
}

}  // namespace

ScreeningSet::ScreeningSet(Index users, Index antennas, Index capacity)
    : users_(users),
      antennas_(antennas),
      directions_(users, antennas),
      coordinates_(users, capacity),
      residuals_(padded<LanesF>(users)),
      inverse_snrs_(Floats::Ones(residuals_.size())),
      lengths_(padded(users)),
      member_lengths_(Reals::Zero(padded(capacity + 1))),
      beam_(2 * padded(antennas)),
      factors_(2 * padded(capacity + 1)),
      coordinate_errors_(capacity + 1),
      residual_error_(4.0F * error_of_sums(antennas, 1)) {
  for (Index size = 0; size <= capacity; ++size)
    coordinate_errors_[size] = error_of_sums(antennas, size);
  for (Index user = padded(users); user < residuals_.size(); ++user) {
    for (Index m = 0; m < antennas; ++m) directions_.lane(user).set(m, {0.0F, 0.0F});
  }
}

void ScreeningSet::load(const Channels& channels) {
  strongest_ = channels.strongest();
  for (Index first = 0; first < users_; first += kBlock) {
    const Lanes length = sqrt(max(Lanes::load(channels.norms() + first), kSilentGain));
    const Lanes inverse = 1.0 / length;
    length.store(&lengths_[first]);
    min(inverse * inverse * strongest_, kWidestRange).store_as(&inverse_snrs_[first]);
    const auto source = channels.rows().block(first);
    float* target = directions_.lane(first).values;
    for (Index m = 0, antennas = antennas_; m < antennas; ++m) {
      const Split<Lanes> entries = source[m].scaled(inverse);
      entries.re.store_as(target + (2 * m * LanesF::kSize));
      entries.im.store_as(target + (((2 * m) + 1) * LanesF::kSize));
    }
  }
}

void ScreeningSet::clear() {
  residuals_.setOnes();
  rounding_ = 1.0F;
}

float ScreeningSet::cost_unit(double level) const {
  const double snr = level * strongest_;
  return snr < kWidestRange ? static_cast<float>(1.0 / snr) : 0.0F;
}

void ScreeningSet::set_factors(ConstRow factors, double scale, Index count) {
  for (Index position = 0; position < count; position += Pack::kSize) {
    const Pack ratio = Pack::load(&member_lengths_[position]) * scale;
    narrow(parts_of(factors_), position, factors.pack(position).scaled(ratio));
  }
}

// (31)
void ScreeningSet::after_add(const SelectedSet& selected) {
  const Index last = selected.size() - 1;
  const Index antennas = antennas_;
  const double length = lengths_[selected.user(last)];
  const double inverse = 1.0 / length;
  const RowView<float> beam = parts_of(beam_);
  const RowView<float> factors = parts_of(factors_);
  for (Index m = 0; m < antennas; m += Pack::kSize) {
    narrow(beam, m, selected.beam(last).pack(m).scaled(length));
  }
  set_factors(selected.staged_coordinates(), inverse, last);
  member_lengths_[last] = length;
  const auto residual = static_cast<float>(selected.staged_residual() * inverse * inverse);
  for (Index first = 0; first < users_; first += LanesF::kSize) {
    const Split<LanesF> along = dot(directions_.block(first), beam, antennas);
    const auto c = coordinates_.block(first);
    subtract(c, along, factors, last);
    c.store(last, along);
    const LanesF left = LanesF::load(&residuals_[first]) - (along.norm() * residual);
    max(left, 0.0F).store(&residuals_[first]);
  }
}

// (40)
void ScreeningSet::after_remove(const SelectedSet& selected, Index position, double gain,
                                double rounding) {
  const Index last = selected.size();
  const double inverse = 1.0 / member_lengths_[position];
  set_factors(selected.removal_factors(), inverse, last + 1);
  member_lengths_[position] = member_lengths_[last];
  const RowView<float> factors = parts_of(factors_);
  const auto share = static_cast<float>(gain * inverse * inverse);
  for (Index first = 0; first < users_; first += LanesF::kSize) {
    const Split<LanesF> along = eliminate(coordinates_.block(first), position, factors, last);
    (LanesF::load(&residuals_[first]) + (along.norm() * share)).store(&residuals_[first]);
  }
  rounding_ = static_cast<float>(std::sqrt((rounding_ * rounding_) + (rounding * rounding)));
}

}  // namespace guss
