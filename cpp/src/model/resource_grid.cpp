#include "model/resource_grid.hpp"

#include <algorithm>
#include <tuple>
#include <utility>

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
      wanted_(band.max_subbands(), table.layers()),
      wanted_layers_(table.layers()),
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

// Fills `wanted_` and `wanted_layers_` with the required users' first layers, and counts those.
Index ResourceGrid::list_required_layers() {
  const auto requires_none = [](const Problem& prg) { return prg.required.all(false); };
  if (std::all_of(&table_[0], &table_[0] + band_.prgs(), requires_none)) return 0;
  wanted_.setConstant(false);
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    for (auto [prg, end] = band_.prgs_of(subband); prg < end; ++prg) {
      for (Index layer = 0; layer < table_.layers(); ++layer)
        wanted_(subband, layer) |= table_[prg].required[layer];
    }
    if (wanted_.row(subband).count() > table_.max_layers()) {
      throw Unsolvable(Unsolvable::Cause::kRequired, "the required users cannot be served together",
                       kNone, band_.subcarriers_of_subband(subband).first);
    }
  }
  Index count = 0;
  for (Index layer = 0; layer < table_.layers(); ++layer) {
    Index runs = 0;
    for (Index subband = 0; subband < band_.subbands(); ++subband)
      runs += wanted_(subband, layer) && (subband == 0 || !wanted_(subband - 1, layer)) ? 1 : 0;
    if (runs > 0) wanted_layers_[count++] = layer;
    if (runs > 1 && rules_.contiguous)
      reject_for_rules("a user is required on subcarriers that are not contiguous");
  }
  if (count > rules_.max_scheduled) reject_for_rules("more users are required than max_scheduled");
  return count;
}

// Whether the port is free on every subband where the layer is wanted.
bool ResourceGrid::is_free_for(Index layer, Index port) const {
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    if (wanted_(subband, layer) && at(port, subband) != kNone) return false;
  }
  return true;
}

// Places a wanted layer, or takes it off again. For the port kNone it gets any free one.
void ResourceGrid::pin(Index layer, Index port, bool pinned) {
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    if (!wanted_(subband, layer)) continue;
    const Index chosen = port == kNone ? find(subband, kNone) : port;
    set(chosen, subband, pinned ? layer : kNone);
    pinned_(subband, chosen) = pinned;
  }
}

// Layers that share a subband need different ports: a graph colouring, solved by backtracking. The
// layers with the most subbands go first. Contiguous ones go by their first subband instead, and in
// that order they never need a step back.
bool ResourceGrid::place_wanted_layers(Index count, Index max_steps_back) {
  for (const Index layer : wanted_layers_.head(count)) {  // `ports_` holds the order meanwhile
    const auto column = wanted_.col(layer).head(band_.subbands());
    ports_[layer] = rules_.contiguous
                        ? std::find(column.begin(), column.end(), true) - column.begin()
                        : -column.count();
  }
  Index* const layers = wanted_layers_.data();
  std::sort(layers, layers + count,
            [this](Index a, Index b) { return std::tie(ports_[a], a) < std::tie(ports_[b], b); });
  for (Index done = 0, port = 0; done < count;) {
    while (port < rules_.ports && !is_free_for(layers[done], port)) ++port;
    if (port < rules_.ports) {
      pin(layers[done++], std::exchange(port, 0), true);
      continue;
    }
    if (done == 0 || max_steps_back-- == 0) return false;
    port = port_of(layers[--done]);
    pin(layers[done], port++, false);
  }
  return true;
}

void ResourceGrid::clear(const SlotRules& rules) {
  rules_ = rules;
  layers_.setConstant(kNone);
  pinned_.setConstant(false);
  by_layer_.setZero();
  by_user_.setZero();
  scheduled_users_ = 0;
}

void ResourceGrid::reset(const SlotRules& rules) {
  constexpr Index kMaxStepsBack = 100'000;  // some tens of milliseconds
  clear(rules);
  const Index count = list_required_layers();
  for (Index i = 0; i < count && !rules.fixed_port; ++i) pin(wanted_layers_[i], kNone, true);
  if (rules.fixed_port && !place_wanted_layers(count, kMaxStepsBack))
    reject_for_rules("no ports fit the required users");
}

bool ResourceGrid::assign_ports(const Plan& plan, Index ports) {
  clear({table_.users(), ports, true});
  wanted_.setConstant(false);
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    for (const Layer& layer : plan[band_.subcarriers_of_subband(subband).first].layers)
      wanted_(subband, layer.candidate) = true;
  }
  Index count = 0;
  for (Index layer = 0; layer < table_.layers(); ++layer) {
    if (wanted_.col(layer).any()) wanted_layers_[count++] = layer;
  }
  return place_wanted_layers(count, 0);
}

}  // namespace guss
