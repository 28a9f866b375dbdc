#include "model/resource_grid.hpp"

#include <algorithm>
#include <tuple>

namespace guss {
namespace {

[[noreturn]] void reject_for_rules(const char* why) {
  throw Unsolvable(Unsolvable::Cause::kRules, why);
}

}  // namespace

ResourceGrid::ResourceGrid(const Band& band, const LayerTable& table, Index max_ports)
    : band_(band),
      table_(table),
      layers_(band.max_subbands(), max_ports),
      pinned_(band.max_subbands(), max_ports),
      required_(band.max_subbands(), table.users()),
      required_users_(table.users()),
      by_layer_(table.layers()),
      by_user_(table.users()),
      ports_(table.layers()) {}

void ResourceGrid::set(Index port, Index subband, Index layer) {
  if (const Index old = at(port, subband); old != kNone) {
    --by_layer_[old];
    scheduled_users_ -= --by_user_[table_.user_of(old)] == 0 ? 1 : 0;
  }
  layers_(subband, port) = layer;
  if (layer == kNone) return;
  ports_[layer] = port;
  ++by_layer_[layer];
  scheduled_users_ += by_user_[table_.user_of(layer)]++ == 0 ? 1 : 0;
}

Index ResourceGrid::find(Index subband, Index layer) const {
  for (Index port = 0; port < rules_.ports; ++port) {
    if (at(port, subband) == layer) return port;
  }
  return kNone;
}

// Fills `required_` and `required_users_`, and returns the number of those users.
Index ResourceGrid::list_required_users() {
  const auto requires_none = [](const Problem& prg) { return prg.required.all(false); };
  if (std::all_of(&table_[0], &table_[0] + band_.prgs(), requires_none)) return 0;
  required_.setConstant(false);
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    for (auto [prg, end] = band_.prgs_of(subband); prg < end; ++prg) {
      for (Index user = 0; user < table_.users(); ++user)
        required_(subband, user) |= table_[prg].required[table_.first_layer(user)];
    }
    if (required_.row(subband).count() > table_.max_layers()) {
      throw Unsolvable(Unsolvable::Cause::kRequired, "the required users cannot be served together",
                       kNone, band_.subcarriers_of_subband(subband).first);
    }
  }
  Index count = 0;
  for (Index user = 0; user < table_.users(); ++user) {
    Index runs = 0;
    for (Index subband = 0; subband < band_.subbands(); ++subband)
      runs += required_(subband, user) && (subband == 0 || !required_(subband - 1, user)) ? 1 : 0;
    if (runs > 0) required_users_[count++] = user;
    if (runs > 1 && rules_.contiguous)
      reject_for_rules("a user is required on subcarriers that are not contiguous");
  }
  if (count > rules_.max_scheduled) reject_for_rules("more users are required than max_scheduled");
  return count;
}

// Whether the port is free on every subband where the user is required.
bool ResourceGrid::is_free_for(Index user, Index port) const {
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    if (required_(subband, user) && at(port, subband) != kNone) return false;
  }
  return true;
}

// Places a required user, or takes it off again. For the port kNone it gets any free one.
void ResourceGrid::pin(Index user, Index port, bool pinned) {
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    if (!required_(subband, user)) continue;
    const Index chosen = port == kNone ? find(subband, kNone) : port;
    set(chosen, subband, pinned ? table_.first_layer(user) : kNone);
    pinned_(subband, chosen) = pinned;
  }
}

// Users who share a subband need different ports: a graph colouring, solved by backtracking. Users
// are taken by their first subband, and in that order contiguous ones never need a step back.
void ResourceGrid::assign_ports_to_required(Index count) {
  constexpr Index kMaxSteps = 200'000;  // some tens of milliseconds
  const auto sort_key = [this](Index user) {
    const auto column = required_.col(user).head(band_.subbands());
    return std::tuple(std::find(column.begin(), column.end(), true) - column.begin(),
                      -column.count(), user);
  };
  Index* const users = required_users_.data();
  std::sort(users, users + count, [&](Index a, Index b) { return sort_key(a) < sort_key(b); });
  Index port = 0;
  for (Index done = 0, steps = 0; done < count; ++steps) {
    while (port < rules_.ports && !is_free_for(users[done], port)) ++port;
    if (port < rules_.ports) {
      pin(users[done++], port, true);
      port = 0;
      continue;
    }
    if (done == 0 || steps > kMaxSteps) reject_for_rules("no ports fit the required users");
    port = port_of(table_.first_layer(users[--done]));
    pin(users[done], port++, false);
  }
}

void ResourceGrid::reset(const SlotRules& rules) {
  rules_ = rules;
  layers_.setConstant(kNone);
  pinned_.setConstant(false);
  by_layer_.setZero();
  by_user_.setZero();
  scheduled_users_ = 0;
  const Index count = list_required_users();
  if (rules.fixed_port) {
    assign_ports_to_required(count);
  } else {
    for (Index i = 0; i < count; ++i) pin(required_users_[i], kNone, true);
  }
}

}  // namespace guss
