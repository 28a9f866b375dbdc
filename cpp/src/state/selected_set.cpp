#include "state/selected_set.hpp"

#include <algorithm>
#include <cmath>

#include "state/limits.hpp"
#include "state/products.hpp"

namespace guss {

SelectedSet::SelectedSet(Index capacity, Index antennas)
    : antennas_(antennas),
      stride_(padded(capacity + 1)),
      users_(capacity),
      channels_(capacity + 4, antennas),
      beams_(capacity + 1, antennas),
      basis_(capacity, antennas),
      gram_(capacity, capacity),
      scratch_(2, antennas + Pack::kSize),
      costs_(Reals::Zero(stride_)),
      gains_(Reals::Zero(stride_)),
      norms_(Reals::Zero(stride_)),
      kept_(Reals::Zero(capacity * stride_)) {}

void SelectedSet::clear() {
  gram_.clear(0, size_);
  for (Index slot = 0; slot < size_; slot += Pack::kSize) {
    for (Reals* values : {&costs_, &gains_, &norms_}) Pack(0.0).store(&(*values)[slot]);
  }
  size_ = 0;
  silent_ = 0;
  basis_size_ = 0;
  summarise();
}

void SelectedSet::find_staged_coordinates() {
  const ConstRow h = channels_[size_];
  const Row coordinates = scratch_[kCoordinates];
  const auto beams = beams_.view();
  const Index size = size_;
  const Index antennas = antennas_;
  if (antennas > kWidestStride) {
    for (Index slot = 0; slot < size; ++slot) coordinates.set(slot, dot(h, beams[slot], antennas));
    return;
  }
  in_strides(antennas, [&](auto zero, Index /*first*/) {
    using V = decltype(zero);
    const Split<V> whole = h.pack<V>(0);
    for (Index slot = 0; slot < size; ++slot) {
      const Split<V> product = whole.times_conj(beams[slot].pack<V>(0));
      coordinates.set(slot, {sum(product.re), sum(product.im)});
    }
  });
}

bool SelectedSet::stage(double norm) {
  const Index size = size_;
  const Index antennas = antennas_;
  const ConstRow h = channels_[size];
  const Row coordinates = scratch_[kCoordinates];
  const Row g = beams_[size];
  coordinates.store(size, Split<Pack>{0.0, 0.0});

  if (norm > 0.0 && spans_everything()) {
    staged_residual_ = 0.0;
    return false;
  }

  // g = h - sum of c_i h_i, which is (19) in the cached coordinates.
  const auto members = channels_.view();
  const bool by_rows = size * antennas > kCachedEntries;
  if (by_rows) {
    assign(g, 1.0, h, antennas);
    for (Index slot = 0; slot < size; ++slot)
      subtract(g, coordinates[slot], members[slot], antennas);
  }
  const ConstRow start = by_rows ? ConstRow(g) : h;
  const Index terms = by_rows ? 0 : size;
  double squares = 0.0;
  Complex overlap{0.0, 0.0};
  in_strides(antennas, [&](auto zero, Index m) {
    using V = decltype(zero);
    Split<V> rest = start.pack<V>(m);
    for (Index slot = 0; slot < terms; ++slot) {
      rest = rest.minus(coordinates[slot].to<V>(), members[slot].from(m).pack<V>(0));
    }
    g.store(m, rest);
    squares += sum(rest.norm());
    const Split<V> product = h.pack<V>(m).times_conj(rest);
    overlap = {overlap.re + sum(product.re), overlap.im + sum(product.im)};
  });
  staged_norm_ = norm;
  staged_residual_ = norm > 0.0 ? squares : kSilentGain;
  if (norm == 0.0) return true;

  // h conj(g) equals |g|^2 only if no part of g lies in the span, so it measures the drift.
  constexpr double kDrift = 1e-13;
  const double drift = std::abs(overlap.re - staged_residual_) + std::abs(overlap.im);
  constexpr double kIllConditioned = 1e5;  // five digits lost
  return (drift < kDrift * staged_residual_ && staged_residual_ > kCancelled * norm &&
          conditioning_ < kIllConditioned) ||
         stage_carefully();
}

bool SelectedSet::stage_carefully() {
  const ConstRow h = channels_[size_];
  const Row coordinates = scratch_[kCoordinates];
  find_staged_coordinates();
  double subtracted = staged_norm_;
  for (Index slot = 0; slot < size_; ++slot) subtracted += coordinates[slot].norm() * norms_[slot];
  update_basis();
  assign(beams_[size_], 1.0, h, antennas_);
  const double residual = project_out(beams_[size_], size_);
  staged_residual_ = std::max(residual, kDependent * kDependent * staged_norm_);
  return residual > kDependent * subtracted;
}

// Gram-Schmidt against the first rows of the basis. Returns the squared norm of what is left.
double SelectedSet::project_out(Row row, Index members) {
  constexpr int kPasses = 2;  // the second mends the first's rounding when little is left
  for (int pass = 0; pass < kPasses; ++pass) {
    for (Index slot = 0; slot < members; ++slot) {
      subtract(row, dot(row, basis_[slot], antennas_), basis_[slot], antennas_);
    }
  }
  return dot(row, row, antennas_).re;
}

void SelectedSet::update_basis() {
  for (; basis_size_ < size_; ++basis_size_) {
    const Row row = basis_[basis_size_];
    assign(row, 1.0, channels_[basis_size_], antennas_);
    const double left = project_out(row, basis_size_);
    assign(row, left > 0.0 ? 1.0 / std::sqrt(left) : 0.0, row, antennas_);
  }
}

// (30)
void SelectedSet::commit(Index user) {
  const Index last = size_;
  const Index antennas = antennas_;
  const double cost = 1.0 / staged_residual_;
  const ConstRow coordinates = scratch_[kCoordinates];
  const Row beam = beams_[last];
  const Row border = gram_[last];
  assign(beam, cost, beam, antennas);
  assign(border, -cost, coordinates, last + 1);
  const auto gram = gram_.view();
  subtract_from_each(beams_.view(), last, coordinates, beam, antennas);
  subtract_from_each(gram, last, coordinates, border, last);
  for (Index slot = 0; slot < last; ++slot) gram[slot].set(last, conj(border[slot]));
  for (Index slot = 0; slot <= last; slot += Pack::kSize) {
    const Pack is_member = Pack::count_from(slot) < static_cast<double>(last);
    const Pack is_newcomer = Pack::count_from(slot) <= static_cast<double>(last);
    const Pack raised = Pack::load(&costs_[slot]) + (coordinates.pack(slot).norm() * cost);
    where(is_member, raised, is_newcomer & cost).store(&costs_[slot]);
    where(is_member, Pack::load(&norms_[slot]), is_newcomer & staged_norm_).store(&norms_[slot]);
  }
  users_[last] = user;
  silent_ += staged_norm_ == 0.0 ? 1 : 0;
  ++size_;
  summarise();
}

bool SelectedSet::fill(const Index* users, Index count) {
  constexpr double kMostConditioning = 1e3;  // the beams' error is about 1e-15 times it
  size_ = count;
  gram_of(gram_, channels_, count, antennas_);
  for (Index slot = 0; slot < count; ++slot) {
    users_[slot] = users[slot];
    norms_[slot] = gram_[slot].re[slot];
  }
  const auto scale_gram = [&](double sign) {
    for (Index slot = 0; slot < count; ++slot) {
      const Row row = gram_[slot];
      for (Index first = 0; first < count; first += Pack::kSize) {
        row.store(first,
                  row.pack(first).scaled(Pack::load(&gains_[first]) * (sign * gains_[slot])));
      }
    }
  };
  for (Index first = 0; first < count; first += Pack::kSize) {
    const Pack norm = Pack::load(&norms_[first]);
    ((0.0 < norm) & (1.0 / sqrt(norm))).store(&gains_[first]);
  }
  scale_gram(1.0);
  if (invert_and_negate(gram_, count, 1.0 / kMostConditioning, scratch_)) {
    scale_gram(-1.0);
    for (Index slot = 0; slot < count; ++slot) {
      combine(beams_[slot], gram_[slot], channels_.view(), count, antennas_);
      costs_[slot] = gram_[slot].re[slot];
    }
    summarise();
    if (conditioning_ < kMostConditioning) return true;
  }
  clear();
  return false;
}

// (39)
double SelectedSet::remove(Index slot) {
  const Row factors = scratch_[kCoordinates];
  assign(factors, gains_[slot], gram_[slot], size_);
  factors.set(slot, {0.0, 0.0});
  subtract_from_each(beams_.view(), size_, factors, beams_[slot], antennas_);
  subtract_from_each(gram_.view(), size_, factors, gram_[slot], size_);
  Pack most_lost = 0.0;
  for (Index first = 0; first < size_; first += Pack::kSize) {
    const Pack saved = factors.pack(first).norm() * costs_[slot];
    (Pack::load(&costs_[first]) - saved).store(&costs_[first]);
    most_lost = max(most_lost, saved * Pack::load(&gains_[first]));
  }
  const double least_kept = 1.0 - largest(most_lost);
  silent_ -= norms_[slot] == 0.0 ? 1 : 0;
  const double inherited = std::sqrt(conditioning_);
  move_last_to(slot);
  summarise();
  return std::max(1.0 / std::max(least_kept, kDependent), inherited);
}

void SelectedSet::move_last_to(Index slot) {
  const Index last = --size_;
  basis_size_ = std::min(basis_size_, slot);
  users_[slot] = users_[last];
  costs_[slot] = costs_[last];
  norms_[slot] = norms_[last];
  costs_[last] = gains_[last] = norms_[last] = 0.0;
  assign(channels_[slot], 1.0, channels_[last], antennas_);
  assign(beams_[slot], 1.0, beams_[last], antennas_);
  assign(gram_[slot], 1.0, gram_[last], last + 1);
  gram_.clear(last, 1);
  for (Index other = 0; other < last; ++other) {
    gram_[other].set(slot, gram_[other][last]);
    gram_[other].set(last, {0.0, 0.0});
  }
}

void SelectedSet::summarise() {
  Pack total = 0.0;
  Pack worst = 1.0;
  for (Index slot = 0; slot < size_; slot += Pack::kSize) {
    const Pack cost = Pack::load(&costs_[slot]);
    ((Pack(0.0) < cost) & (Pack(1.0) / cost)).store(&gains_[slot]);
    total = total + cost;
    worst = max(worst, cost * Pack::load(&norms_[slot]));
  }
  total_cost_ = sum(total);
  conditioning_ = largest(worst);
  kept_is_current_ = false;
}

// (48)
void SelectedSet::update_kept() {
  if (kept_is_current_) return;
  kept_is_current_ = true;
  const Index size = size_;
  Pack least = 1.0;
  for (Index out = 0; out < size; ++out) {
    const ConstRow gram = gram_[out];
    const Pack gain = gains_[out];
    double* row = &kept_[out * stride_];
    for (Index slot = 0; slot < size; slot += Pack::kSize) {
      const Pack share = 1.0 - (gram.pack(slot).norm() * gain * Pack::load(&gains_[slot]));
      const Pack kept = where(is_slot(slot, out), 1.0, share);
      kept.store(row + slot);
      least = min(least, kept);
    }
  }
  if (!any(least < kCancelled)) return;

  const Row reduced = scratch_[kWork];
  for (Index out = 0; out < size; ++out) {
    for (Index slot = 0; slot < size; ++slot) {
      double& kept = kept_[(out * stride_) + slot];
      if (kept >= kCancelled) continue;
      assign(reduced, 1.0, beams_[slot], antennas_);
      subtract(reduced, gram_[slot][out].scaled(gains_[out]), beams_[out], antennas_);
      kept = std::max(dot(reduced, reduced, antennas_).re, 1.0 / norms_[slot]) * gains_[slot];
    }
  }
}

bool SelectedSet::is_delicate() const {
  // Beams are good to about 1e-12, so below these, rates are good to 1e-9.
  constexpr double kHighSnr = 1e10;
  constexpr double kIllConditioned = 1e6;
  return conditioning_ > kIllConditioned || (norms_.head(size_) > kHighSnr).any();
}

void SelectedSet::polish_beams() {
  for (Index slot = 0; slot < size_; ++slot) {
    if (norms_[slot] == 0.0) continue;
    const Row beam = beams_[slot];
    const Row before = scratch_[kWork];
    assign(before, 1.0, beam, antennas_);
    for (Index other = 0; other < size_; ++other) {
      Complex error = dot(before, channels_[other], antennas_);
      error.re -= other == slot ? 1.0 : 0.0;
      subtract(beam, error, beams_[other], antennas_);
    }
    costs_[slot] = dot(beam, beam, antennas_).re;
  }
  summarise();
}

}  // namespace guss
