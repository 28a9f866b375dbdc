#include "search/group.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace guss {
namespace {

// Among those who can be served, so that no other user changes anything.
double largest_weight(const Carrier& carrier, const Problem& problem) {
  const Channels& channels = carrier.state.channels();
  const bool varies = problem.weights.data != nullptr;
  double heaviest = 0.0;
  for (Index user = 0; user < (varies ? channels.users() : 1); ++user) {
    const double weight = problem.weights[user];
    if (!(weight >= 0.0 && weight < Problem::kUnlimited)) {
      throw std::invalid_argument("weights must be finite and not negative");
    }
    if (weight <= heaviest) continue;
    if (!varies ||
        (channels.norms()[user] > 0.0 && carrier.cap[user] > 0.0 && problem.eligible[user])) {
      heaviest = weight;
    }
  }
  return heaviest;
}

// Under these weights, water-filling gives every stream the same transmit power.
void weigh_for_equal_power(Streams& streams) {
  const double share = 1.0 / static_cast<double>(streams.size);
  for (Index slot = 0; slot < streams.size; ++slot) {
    if (streams.weight[slot] > 0.0) streams.weight[slot] = share + streams.cost[slot];
  }
}

}  // namespace

Group::Group(const Dimensions& size, bool equal_power, Heartbeat& heartbeat)
    : antenna_limits_(size),
      heartbeat_(&heartbeat),
      slot_(size.users),
      open_(Reals::Zero(padded<Singles>(size.users))),
      roles_(size.users),
      capacity_(size.capacity()),
      equal_power_(equal_power) {
  carriers_.reserve(size.carriers);
  for (Index f = 0; f < size.carriers; ++f) carriers_.emplace_back(size, heartbeat);
}

void Group::load(const Subband& subband) {
  const auto [problems, correlations, carriers] = subband;
  active_ = carriers;
  limit_ = capacity_;
  antenna_limited_ = false;
  proved_ = true;
  ++moves_;
  weight_scale_ = 0.0;
  for (Index f = 0; f < carriers; ++f) {
    try {
      carriers_[f].load(problems[f], correlations == nullptr ? nullptr : correlations + f);
    } catch (Unsolvable& error) {
      error.carrier = f;
      throw;
    }
    limit_ = std::min(limit_, std::max<Index>(problems[f].max_users, 0));
    antenna_limited_ |= carriers_[f].antennas.binds();
    weight_scale_ = std::max(weight_scale_, largest_weight(carriers_[f], problems[f]));
  }
  for (Index f = 0; f < carriers; ++f) carriers_[f].weigh(problems[f].weights, weight_scale_);
  slot_.setConstant(kNobody);
  assign_roles(problems);
}

void Group::assign_roles(const Problem* problems) {
  open_.setZero();
  for (const Carrier& carrier : *this) {
    for (Index first = 0; first < users(); first += kBlock) {
      const Lanes worth = Lanes::load(&carrier.weight[first]) * Lanes::load(&carrier.cap[first]);
      where(Lanes(0.0) < worth, 1.0, Lanes::load(&open_[first])).store(&open_[first]);
    }
  }
  std::fill(roles_.begin(), roles_.end(), 0);
  all_roles_ = 0;
  for (Index f = 0; f < active_; ++f) {
    const Problem& problem = problems[f];
    if (problem.eligible.all(true) && problem.required.all(false) && problem.start.all(false)) {
      continue;
    }
    for (Index user = 0; user < users(); ++user) {
      if (!problem.eligible[user]) bar(user);
      if (problem.required[user]) roles_[user] |= kRequired;
      if (problem.start[user]) roles_[user] |= kStarts;
      all_roles_ |= roles_[user];
    }
  }
}

bool Group::try_add(Index user) {
  if (room() <= 0) return false;
  bool no_floors = true;
  for (Carrier& carrier : *this) {
    if (!carrier.state.stage(user)) return false;
    no_floors &= !carrier.has_floors;
  }
  commit(user);
  if (no_floors || floors_fit()) return true;
  remove(user);
  return false;
}

bool Group::try_add_all(const UserList& list) {
  if (size() == 0 && list.size <= room()) {
    const auto fill = [&list](Carrier& carrier) {
      return carrier.state.fill(list.begin(), list.size);
    };
    Carrier* const failed = std::find_if_not(begin(), end(), fill);
    if (failed == end() && floors_fit()) {
      for (Index slot = 0; slot < list.size; ++slot) {
        slot_[member(slot)] = slot;
        open_[member(slot)] = 0.0;
      }
      ++moves_;
      return true;
    }
    std::for_each(begin(), failed, [](Carrier& carrier) { carrier.state.clear(); });
  }
  bool all = true;
  for (const Index user : list) all &= slot_[user] != kNobody || try_add(user);
  return all;
}

void Group::restore(Index user) {
  for (Carrier& carrier : *this) carrier.state.stage(user);
  commit(user);
}

void Group::commit(Index user) {
  slot_[user] = size();
  open_[user] = 0.0;
  ++moves_;
  for (Carrier& carrier : *this) carrier.state.commit(user);
}

void Group::remove(Index user) {
  const Index freed = slot_[user];
  slot_[member(size() - 1)] = freed;
  slot_[user] = kNobody;
  open_[user] = 1.0;
  ++moves_;
  for (Carrier& carrier : *this) carrier.state.remove(freed);
}

bool Group::floors_fit() const {
  return std::all_of(begin(), end(), [this](const Carrier& carrier) {
    if (!carrier.has_floors) return true;
    double needed = 0.0;
    for (Index slot = 0; slot < size(); ++slot) {
      needed += carrier.state.selected().costs()[slot] * carrier.floor[member(slot)];
    }
    return needed <= 1.0;
  });
}

void Group::save(UserList& list) const {
  list.size = size();
  for (Index slot = 0; slot < size(); ++slot) list.users[slot] = member(slot);
}

void Group::move_to(const UserList& list) {
  for (Index slot = size() - 1; slot >= 0; --slot) {
    if (std::find(list.begin(), list.end(), member(slot)) == list.end()) remove(member(slot));
  }
  for (const Index user : list) {
    if (slot_[user] == kNobody) restore(user);
  }
}

bool Group::water_fill() {
  allocated_at_ = -1;
  for (Carrier& carrier : *this) {
    carrier.has_own_beams = false;
    carrier.describe_members(carrier.served);
    if (equal_power_) weigh_for_equal_power(carrier.served);
    if (!carrier.served.water_fill()) return false;
  }
  return true;
}

bool Group::allocate(double least) {
  if (allocated_at_ == moves_) return true;
  if (!water_fill()) return false;
  if (!antenna_limited_) return true;
  double to_spare = value() - least;  // limits only take away
  for (Carrier& carrier : *this) {
    if (!carrier.antennas.binds()) continue;
    const double before = carrier.served.value();
    const bool fits = antenna_limits_.fit(carrier, before - to_spare, *heartbeat_);
    proved_ &= antenna_limits_.is_proved();
    if (!fits) return false;
    to_spare -= before - carrier.served.value();
  }
  const auto is_delicate = [](const Carrier& on) { return on.state.selected().is_delicate(); };
  if (std::none_of(begin(), end(), is_delicate)) allocated_at_ = moves_;  // or they may be polished
  return true;
}

double Group::value() const {
  double total = 0.0;
  for (const Carrier& carrier : *this) total += carrier.served.value();
  return total;
}

double Group::spent() const {
  double total = 0.0;
  for (const Carrier& carrier : *this) total += carrier.served.spent();
  return total;
}

Index Group::idle_member() const {
  Index weakest = kNobody;
  double least = Problem::kUnlimited;
  for (Index slot = 0; slot < size(); ++slot) {
    const auto powered = [slot](const Carrier& carrier) { return carrier.served.snr[slot] > 0.0; };
    if (std::any_of(begin(), end(), powered) || is_required(member(slot))) continue;
    double strength = 0.0;
    for (const Carrier& carrier : *this) {
      strength += carrier.served.weight[slot] / carrier.served.cost[slot];
    }
    if (strength < least) {
      least = strength;
      weakest = member(slot);
    }
  }
  return weakest;
}

double Group::value_if_valid(double least) {
  return allocate(least) && idle_member() == kNobody ? value() : -Problem::kUnlimited;
}

}  // namespace guss
