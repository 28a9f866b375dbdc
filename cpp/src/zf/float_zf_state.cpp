#include "zf/float_zf_state.hpp"

#include <algorithm>
#include <cmath>

namespace guss {

FloatZfState::FloatZfState(Index users, Index capacity)
    : users_(users),
      positions_(padded<Few>(capacity + 1)),
      table_(users, positions_),
      residuals_(padded<Singles>(users)),
      outside_(residuals_.size()),
      members_(capacity),
      costs_(Floats::Zero(positions_)),
      left_(costs_),
      shift_(Floats::Zero(2 * positions_)),
      overlaps_(shift_) {}

void FloatZfState::clear(Correlations& correlations) {
  correlations_ = &correlations;
  residuals_.setOnes();
  outside_.setOnes();
  costs_.setZero();
  shift_.setZero();
  size_ = removals_ = 0;
  gone_ = -1;
  has_drifted_ = false;
}

void FloatZfState::refresh() {
  if (!has_drifted_) return;
  const Index size = size_;
  clear(*correlations_);
  for (Index position = 0; position < size; ++position) {
    constexpr float kLeast = 1e-6F;  // in this order, rounding may leave less
    residuals_[members_[position]] = std::max(residuals_[members_[position]], kLeast);
    add(members_[position]);
  }
}

// A pack of a user's lane, with zeros past the last member.
EIGEN_ALWAYS_INLINE Split<Few> FloatZfState::along_positions(Index user, Index first) const {
  const Split<Few> entries = table_.lane(user).pack<Few>(first);
  const Few is_member = is_before<Few>(first, size_);
  return {is_member & entries.re, is_member & entries.im};
}

// (30) and (31), from the newcomer's column of the Gram matrix.
void FloatZfState::add(Index user) {
  const RowView<const float> column = correlations_->column(user);
  const Index size = size_;
  const float cost = 1.0F / residuals_[user];
  const RowView<float> coordinates = parts_of(shift_);
  const RowView<float> overlaps = parts_of(overlaps_);
  for (Index first = 0; first <= size; first += Few::kSize) {
    const Split<Few> c = along_positions(user, first);
    coordinates.store(first, c);
    const Few is_new = is_position<Few>(first, size);
    where(is_new, cost, Few::load(&costs_[first]) + (c.norm() * cost)).store(&costs_[first]);
  }
  for (Index position = 0; position < size; ++position) {
    overlaps.re[position] = column.re[members_[position]];
    overlaps.im[position] = -column.im[members_[position]];
  }
  if (removals_ > 0) {               // the newcomer's residual follows from its coordinates too
    constexpr float kDrift = 2e-3F;  // twenty times the 16-bit channels' own error
    float residual = 1.0F;
    for (Index position = 0; position < size; ++position)
      residual -= coordinates[position].times_conj(overlaps[position]).re;
    has_drifted_ = !(std::abs((residual * cost) - 1.0F) < kDrift);
  }
  for (Index first = 0; first < users_; first += Singles::kSize) {
    const auto c = table_.block(first);
    const Singles is_newcomer = is_position<Singles>(first, user);
    const Singles outside = where(is_newcomer, 0.0F, Singles::load(&outside_[first]));
    outside.store(&outside_[first]);
    const Split<Singles> inside = dot(c, overlaps, size);
    const Split<Singles> whole = column.pack<Singles>(first);
    const Split<Singles> rest{(whole.re * outside) - inside.re, (whole.im * outside) - inside.im};
    const Split<Singles> along = rest.scaled(cost);
    subtract(c, along, coordinates, size);
    c.store(size, {where(is_newcomer, -cost, along.re), along.im});
    (Singles::load(&residuals_[first]) - (rest.norm() * cost)).store(&residuals_[first]);
  }
  members_[size_++] = user;
  gone_ = -1;
}

// (48)
void FloatZfState::suppose_gone(Index position) {
  gone_ = position;
  if (position < 0) return;
  const float cost = costs_[position];
  const float gain = gain_of_gone_ = 1.0F / cost;
  const RowView<float> q = parts_of(shift_);
  for (Index first = 0; first <= size_; first += Few::kSize) {
    const Few positions = Few::count_from(first);
    const Few leaves = positions == static_cast<float>(position);
    const Split<Few> entry = along_positions(members_[position], first).scaled(-gain);
    q.store(first, Split<Few>{where(leaves, 1.0F, entry.re), where(leaves, 0.0F, entry.im)});
    const Few left = max(Few::load(&costs_[first]) - (entry.norm() * cost), 1.0F);
    where(leaves, 0.0F, (positions < static_cast<float>(size_)) & left).store(&left_[first]);
  }
}

// (39) and (40)
void FloatZfState::remove(Index position) {
  if (gone_ != position) suppose_gone(position);
  const Index user = members_[position];
  const Index last = --size_;
  ++removals_;
  const RowView<float> q = parts_of(shift_);
  for (Index first = 0; first < users_; first += Singles::kSize) {
    const auto c = table_.block(first);
    const Singles is_leaver = is_position<Singles>(first, user);
    const Split<Singles> along = c[position];
    subtract(c, Split<Singles>{along.re + (is_leaver & 1.0F), along.im}, q, last + 1);
    c.store(position, c[last]);
    const Singles raised = Singles::load(&residuals_[first]) + (along.norm() * gain_of_gone_);
    where(is_leaver, gain_of_gone_, raised).store(&residuals_[first]);
    max(Singles::load(&outside_[first]), is_leaver & 1.0F).store(&outside_[first]);
  }
  std::copy_n(left_.data(), last + 1, costs_.data());
  costs_[position] = costs_[last];
  costs_[last] = 0.0F;
  members_[position] = members_[last];
  gone_ = -1;
}

// (46) and (56)
float FloatZfState::costs_with(Index user, float* costs) const {
  const auto c = table_.lane(user);
  const Split<float> along = gone_ < 0 ? Split<float>{0.0F, 0.0F} : c[gone_];
  const float cost = 1.0F / (residuals_[user] + (along.norm() * gain_of_gone_));
  const float* before = costs_left();
  const RowView<const float> q{shift_.data(), shift_.data() + positions_};
  for (Index first = 0; first < size_; first += Few::kSize) {
    const Split<Few> moved =
        along_positions(user, first).minus(along.to<Few>(), q.pack<Few>(first));
    (Few::load(before + first) + (moved.norm() * cost)).store(costs + first);
  }
  return cost;
}

}  // namespace guss
