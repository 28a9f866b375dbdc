#include "state/channel_state.hpp"

#include <algorithm>

#include "state/limits.hpp"

namespace guss {

ChannelState::ChannelState(const Dimensions& size, Heartbeat& heartbeat)
    : channels_(checked(size).users, size.antennas),
      selected_(size.capacity(), size.antennas),
      remaining_(size.users, size.antennas, size.capacity()),
      sketch_(size.users, size.antennas, size.capacity()),
      heartbeat_(&heartbeat),
      members_(size.capacity()),
      scratch_(Correlations::scratch_size(size.antennas)) {}

void ChannelState::load(const Problem& problem, double power, Correlations* correlations) {
  selected_.clear();
  wear_ = 0.0;
  staged_ = kNobody;
  splits_left_ = channels_.users();
  has_remaining_ = has_sketch_ = coasting_ = false;
  heartbeat_->spend((channels_.users() + kBlock) * (channels_.antennas() + 1));
  if (correlations != nullptr && correlations->load(problem.channel, scratch_.data())) {
    channels_.refer_to(problem, power, correlations->norms());
  } else {
    channels_.load(problem, power);
  }
}

void ChannelState::begin_remaining() {
  has_remaining_ = true;
  channels_.complete();
  rebuild();
}

void ChannelState::begin_sketch() {
  has_sketch_ = true;
  channels_.complete();
  sketch_.load(channels_);
  rebuild();
}

bool ChannelState::stage(Index user) {
  if (user == staged_) return staged_fits_;
  heartbeat_->spend(selected_.size() * channels_.antennas());
  const Row channel = selected_.staged_channel();
  channels_.read(user, channel);
  if (has_remaining_) {
    copy_coordinates(user);
  } else {
    selected_.find_staged_coordinates();
  }
  staged_ = user;
  staged_fits_ = selected_.stage(channels_.exact_norm(user, channel));
  return staged_fits_;
}

void ChannelState::copy_coordinates(Index user) {
  const auto c = remaining_.coordinates().lane(user);
  const Row coordinates = selected_.staged_coordinates();
  for (Index slot = 0; slot < selected_.size(); ++slot) coordinates.set(slot, c[slot]);
}

void ChannelState::commit(Index user) {
  heartbeat_->spend(channels_.users() * channels_.antennas());
  staged_ = kNobody;
  splits_left_ += kSplitsPerAdd;
  selected_.commit(user);
  if (has_remaining_) remaining_.follow_add(channels_, selected_);
  if (has_sketch_) sketch_.follow_add(selected_);
}

bool ChannelState::fill(const Index* users, Index count) {
  if (has_remaining_ || has_sketch_ || selected_.size() > 0) return false;
  heartbeat_->spend(count * count * channels_.antennas());
  staged_ = kNobody;
  for (Index slot = 0; slot < count; ++slot)
    channels_.read(users[slot], selected_.new_channel(slot));
  return selected_.fill(users, count);
}

void ChannelState::remove(Index slot) {
  heartbeat_->spend(channels_.users() * selected_.size());
  staged_ = kNobody;
  const double gain = selected_.gains()[slot];
  const double wear = selected_.remove(slot);
  wear_ += wear;
  if (wear_ * (coasting_ ? kCancelled * kCancelled * kCancelled : kCancelled) > 1.0) {
    rebuild();
    return;
  }
  if (has_remaining_) remaining_.follow_remove(selected_, slot, gain);
  if (has_sketch_) sketch_.follow_remove(selected_, slot, gain, wear);
}

void ChannelState::refresh() {
  coasting_ = false;
  if (wear_ * kCancelled > 1.0) rebuild();
}

void ChannelState::rebuild() {
  const Index size = selected_.size();
  for (Index slot = 0; slot < size; ++slot) members_[slot] = selected_.user(slot);
  if (size > 0) selected_.clear();
  if (has_remaining_) remaining_.clear(channels_);
  if (has_sketch_) sketch_.clear();
  wear_ = 0.0;
  staged_ = kNobody;
  for (Index slot = 0; slot < size; ++slot) {
    stage(members_[slot]);  // a subset of an independent set is independent
    commit(members_[slot]);
  }
}

// Puts a user's coordinates where a staged user's go, and returns its residual. Without the exact
// remaining set that takes O(nM). Where near ties ask for it often, keeping that set is cheaper.
double ChannelState::split(Index user) {
  if (!has_remaining_ && user != staged_) {
    splits_left_ -= is_large() ? kSplitsPerAdd : 1;
    if (splits_left_ < 0) begin_remaining();
  }
  if (!has_remaining_) {
    stage(user);
    return selected_.staged_residual();
  }
  staged_ = kNobody;
  copy_coordinates(user);
  return remaining_.residuals()[user];
}

// (46), (48) and (56)
bool ChannelState::costs_after(Index out, Index in, double* costs) {
  double residual = in == kNobody ? 0.0 : split(in);
  const Index size = selected_.size();
  const double* before = selected_.costs();
  if (out != kNobody) {
    selected_.update_kept();
    for (Index slot = 0; slot < size; slot += Pack::kSize) {
      (Pack::load(before + slot) * Pack::load(selected_.kept(out) + slot)).store(costs + slot);
    }
    if (in == kNobody) return true;
  }

  const ConstRow c = selected_.staged_coordinates();
  if (out != kNobody) residual += c[out].norm() * selected_.gains()[out];
  if (residual < kDependent * channels_.norms()[in]) return false;
  const double cost = 1.0 / std::max(residual, kSilentGain);

  const Index changed = out == kNobody ? size : out;
  for (Index slot = 0; slot < std::max(size, changed + 1); slot += Pack::kSize) {
    Split<Pack> coordinate = c.pack(slot);
    if (out != kNobody) {
      const Complex along = c[out].scaled(selected_.gains()[out]);
      coordinate = coordinate.minus(along.to<Pack>(), selected_.gram(out).pack(slot));
    }
    const Pack raised =
        Pack::load((out == kNobody ? before : costs) + slot) + (coordinate.norm() * cost);
    where(is_slot(slot, changed), cost, raised).store(costs + slot);
  }
  return true;
}

}  // namespace guss
