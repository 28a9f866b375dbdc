#include "guss/user_set.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "model/validate.hpp"
#include "power/water_filling.hpp"
#include "zf/channel_state.hpp"

namespace guss {
namespace {

[[noreturn]] void reject_move(Index user, const std::string& reason) {
  throw std::invalid_argument("user " + std::to_string(user) + " " + reason);
}

}  // namespace

struct UserSet::State {
  State(const Dimensions& size, double budget)
      : channel(size, stop_check), capacity(size.capacity()), power(budget) {}

  [[nodiscard]] Index position_of(Index user) const {
    if (user < 0 || user >= channel.channels().users()) {
      reject_move(user, "does not exist; users run from 0 to " +
                            std::to_string(channel.channels().users() - 1));
    }
    for (Index position = 0; position < channel.selected().size(); ++position) {
      if (channel.selected().user(position) == user) return position;
    }
    return kNone;
  }

  void require_outsider(Index user) const {
    if (position_of(user) != kNone) reject_move(user, "is already in the set");
  }

  StopCheck stop_check;
  ChannelState channel;
  Index capacity;
  double power;
};

UserSet::UserSet(Index users, Index antennas, const Problem& problem)
    : state_(std::make_unique<State>(validated({users, antennas}), problem.power)) {
  validate_transmitter(problem, {users, antennas});
  validate_noise(problem.noise, users);
  state_->channel.load(problem, 1.0, nullptr);
}

UserSet::UserSet(UserSet&&) noexcept = default;
UserSet& UserSet::operator=(UserSet&&) noexcept = default;
UserSet::~UserSet() = default;

void UserSet::add(Index user) {
  ChannelState& channel = state_->channel;
  state_->require_outsider(user);
  if (channel.selected().size() == state_->capacity || channel.channels().norms()[user] == 0.0 ||
      !channel.stage(user)) {
    reject_move(user, "cannot join: its channel is zero or linearly dependent on the members'");
  }
  channel.commit(user);
}

void UserSet::remove(Index user) {
  const Index position = state_->position_of(user);
  if (position == kNone) reject_move(user, "is not in the set");
  state_->channel.remove(position);
}

void UserSet::swap_users(Index out, Index in) {
  state_->require_outsider(in);
  remove(out);
  try {
    add(in);
  } catch (const std::invalid_argument&) {
    state_->channel.stage(out);
    state_->channel.commit(out);
    throw;
  }
}

std::vector<Index> UserSet::users() const {
  const SelectedSet& selected = state_->channel.selected();
  std::vector<Index> members(selected.size());
  for (Index position = 0; position < selected.size(); ++position)
    members[position] = selected.user(position);
  std::sort(members.begin(), members.end());
  return members;
}

std::vector<double> UserSet::gains() const {
  std::vector<double> result;
  for (const Index user : users()) {
    result.push_back(state_->channel.selected().gains()[state_->position_of(user)]);
  }
  return result;
}

std::vector<std::complex<double>> UserSet::nu() const {
  const SelectedSet& selected = state_->channel.selected();
  std::vector<std::complex<double>> result;
  for (const Index user : users()) {
    const Index position = state_->position_of(user);
    for (Index m = 0; m < selected.antennas(); ++m) {
      const Complex entry = selected.beam(position)[m].scaled(selected.gains()[position]);
      result.emplace_back(entry.re, entry.im);
    }
  }
  return result;
}

std::vector<std::complex<double>> UserSet::g() const {
  const SelectedSet& selected = state_->channel.selected();
  const Index count = state_->channel.channels().users();
  const Index antennas = selected.antennas();
  std::vector<std::complex<double>> result(count * antennas);
  for (Index first = 0; first < count; first += kBlock) {
    const auto block = state_->channel.g(first);
    for (Index user = first; user < std::min(first + kBlock, count); ++user) {
      const LaneView<Lanes> g{block.values + (user - first)};
      for (Index m = 0; m < antennas; ++m) result[(user * antennas) + m] = {g[m].re, g[m].im};
    }
  }
  for (const Index user : users()) std::fill_n(&result[user * antennas], antennas, 0.0);
  return result;
}

double UserSet::sum_rate() const {
  const SelectedSet& selected = state_->channel.selected();
  WaterFilling layers(selected.size());
  for (Index position = 0; position < selected.size(); ++position) {
    const double cost = selected.costs()[position] / state_->power;
    if (std::isfinite(cost)) layers.cost[layers.size++] = cost;
  }
  layers.weight.setOnes();
  layers.cap.setConstant(Problem::kUnlimited);
  layers.water_fill();
  return layers.value() / std::log(2.0);
}

}  // namespace guss
