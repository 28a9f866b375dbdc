#include "scheduler/sequential_allocator.hpp"

#include <cmath>
#include <numeric>
#include <tuple>

#include "model/limits.hpp"

namespace guss {

SequentialAllocator::SequentialAllocator(SlotWorkspace& slot, ResourceGrid& grid,
                                         BufferLimits& limits)
    : slot_(slot),
      table_(slot.table),
      grid_(grid),
      limits_(limits),
      layers_(table_.max_layers()),
      order_(table_.users()),
      priorities_(table_.users()),
      remaining_(table_.users()) {}

// Of a user who has the subband to itself.
double SequentialAllocator::rate_alone(Index subband, Index user) const {
  const Index layer = table_.first_layer(user);
  double total = 0.0;
  for (auto [prg, end] = slot_.band.prgs_of(subband); prg < end; ++prg) {
    const Problem& columns = table_[prg];
    const double rate = rate_at(slot_.snr_alone(prg, layer));
    if (!columns.eligible[layer] || columns.max_users < 1 || !(rate >= columns.min_rate[layer]))
      return 0.0;
    total += std::min(rate, columns.max_rate[layer]);
  }
  return total;
}

// Returns the subband to begin with. Under `fixed_port` that is the first user's best one.
Index SequentialAllocator::admit_users() {
  const SlotRules& rules = grid_.rules();
  const Index users = table_.users();
  const Index subbands = slot_.band.subbands();
  if (users == 0 ||
      (rules.max_scheduled == limits_.active_users() && (!rules.fixed_port || subbands == 1)))
    return 0;
  for (Index user = 0; user < users; ++user) {
    const Index layer = table_.first_layer(user);
    double rate = 0.0;
    double weighted_rate = 0.0;
    for (Index subband = 0; subband < subbands; ++subband) {
      const double here = rate_alone(subband, user);
      rate += here;
      weighted_rate += here * table_[slot_.band.prgs_of(subband).first].weights[layer];
    }
    if (!(weighted_rate > 0.0)) continue;
    const Values<double>& given = table_[0].priority;
    const double priority = given.data != nullptr
                                ? given[layer]
                                : weighted_rate * std::min(remaining_[user] / rate, 1.0);
    priorities_[user] =
        priority >= 0.0 ? priority : 0.0;  // NaN comes from a channel that the solver refuses
  }
  Index best_user = 0;
  priorities_.maxCoeff(&best_user);
  std::iota(order_.begin(), order_.end(), 0);
  std::sort(order_.begin(), order_.end(), [this](Index a, Index b) {  // required users first
    return std::tuple(grid_.entries_of(b) > 0, priorities_[b], a) <
           std::tuple(grid_.entries_of(a) > 0, priorities_[a], b);
  });
  for (Index i = rules.max_scheduled; i < users; ++i) priorities_[order_[i]] = -1.0;
  Index first = 0;
  for (Index subband = 1; subband < subbands && rules.fixed_port; ++subband) {
    if (rate_alone(subband, best_user) > rate_alone(first, best_user)) first = subband;
  }
  return first;
}

bool SequentialAllocator::may_join(Index subband, Index previous, Index layer) const {
  const SlotRules& rules = grid_.rules();
  const Index user = table_.user_of(layer);
  if (priorities_[user] < 0.0 || !(remaining_[user] > 0.0)) return false;
  if (grid_.entries_of(user) == 0 || slot_.band.subbands() == 1) return true;
  if (grid_.subbands_of(layer) == 0) return !rules.fixed_rank;
  if (!rules.fixed_port) return true;
  const Index port = grid_.port_of(layer);
  return grid_.at(port, subband) == layer ||
         (previous != kNone && grid_.at(port, previous) == layer &&
          grid_.at(port, subband) == kNone);
}

// False if the user's stronger layers could empty its buffer, each on one port's share of the
// power.
bool SequentialAllocator::is_needed(Range prgs, Index layer) {
  const Index user = table_.user_of(layer);
  if (layer == table_.first_layer(user) || !limits_.can_bind() || grid_.subbands_of(layer) > 0)
    return true;
  double rate = 0.0;
  for (Index prg = prgs.first; prg < prgs.end; ++prg) {
    for (Index stronger = table_.first_layer(user); stronger < layer; ++stronger) {
      const double snr = slot_.snr_alone(prg, stronger) / static_cast<double>(grid_.rules().ports);
      rate += std::min(std::log2(1.0 + snr), table_[prg].max_rate[stronger]);
    }
  }
  return rate < remaining_[user];
}

// Edits the subband's LayerTable so that any set which the method can choose keeps the rules.
void SequentialAllocator::restrict_table(Index subband, Index previous) {
  const SlotRules& rules = grid_.rules();
  const Range prgs = slot_.band.prgs_of(subband);
  for (Index prg = prgs.first; prg < prgs.end; ++prg)
    table_[prg].max_users =
        std::min({table_[prg].max_users, rules.ports, rules.max_scheduled * table_.modes()});
  for (Index layer = 0; layer < table_.layers(); ++layer) {
    const bool is_allowed = may_join(subband, previous, layer) && is_needed(prgs, layer);
    const bool has_port = rules.fixed_port && previous != kNone && grid_.subbands_of(layer) > 0;
    for (Index prg = prgs.first; prg < prgs.end; ++prg) {
      if (!is_allowed) table_.edit(prg, &Problem::eligible)[layer] = false;
      if (is_allowed && has_port) table_.edit(prg, &Problem::start)[layer] = true;
      // A required user may be on every later PRG too, so its buffer must last for those.
      const Index parts = table_[prg].required[layer] ? prgs_left_ : prgs.size();
      limits_.cap(prg, layer, remaining_[table_.user_of(layer)] / static_cast<double>(parts));
    }
  }
}

// Copies the subband's allocation to the grid and to `layers_`. Returns false if some user has a
// lower rank here than on earlier subbands. Such a user is left out, unless `may_add_layers` and it
// has at least half of its layers: then it gets all of them.
bool SequentialAllocator::enter_in_grid(Index subband, bool may_add_layers) {
  const SlotRules& rules = grid_.rules();
  const Allocation& sent = slot_.allocation(slot_.band.prgs_of(subband).first);
  for (Index port = 0; port < rules.ports; ++port) {
    if (!grid_.is_pinned(port, subband)) grid_.set(port, subband, kNone);
  }
  layers_.size = 0;
  bool keeps_ranks = true;
  Index room = std::min(rules.ports, table_.max_layers()) - sent.size();
  for (Index first = 0, end = 0; first < sent.size(); first = end) {
    const Index user = sent.layers[first].user;
    while (end < sent.size() && sent.layers[end].user == user) ++end;
    const Index missing = rules.fixed_rank ? grid_.rank_of(user) - (end - first) : 0;
    keeps_ranks &= missing <= 0;
    if (missing <= 0) {
      for (Index i = first; i < end; ++i) layers_.users[layers_.size++] = sent.layers[i].candidate;
    } else if (may_add_layers && missing <= end - first && missing <= room) {
      room -= missing;
      for (auto [layer, last] = table_.layers_of(user); layer < last; ++layer) {
        if (grid_.subbands_of(layer) > 0) layers_.users[layers_.size++] = layer;
      }
    }
  }
  for (const Index layer : layers_) {
    if (rules.fixed_port && grid_.subbands_of(layer) > 0)
      grid_.set(grid_.port_of(layer), subband, layer);
  }
  for (const Index layer : layers_) {
    if (grid_.find(subband, layer) == kNone) grid_.set(grid_.find(subband, kNone), subband, layer);
  }
  return keeps_ranks;
}

void SequentialAllocator::allocate(Index subband, Index previous, double end) {
  constexpr double kRounding = 1e-9;  // so small a share of a buffer counts as empty
  restrict_table(subband, previous);
  slot_.solve(subband, end);
  for (bool is_first = true; !enter_in_grid(subband, is_first); is_first = false) {
    kept_every_set_ = false;
    slot_.solver().serve(subband, slot_.correlations(), layers_);
  }
  // Each of a user's layers was allowed all that it had left. A later stage takes back any excess.
  for (auto [prg, last] = slot_.band.prgs_of(subband); prg < last; ++prg) {
    for (const Layer& layer : slot_.allocation(prg).layers) remaining_[layer.user] -= layer.rate;
  }
  remaining_ = (remaining_ < kRounding * limits_.occupancies()).select(0.0, remaining_);
  prgs_left_ -= slot_.band.prgs_of(subband).size();
}

bool SequentialAllocator::run(bool admits_first) {
  remaining_ = limits_.occupancies() * limits_.rounding();
  prgs_left_ = slot_.band.prgs();
  kept_every_set_ = true;
  priorities_.setZero();
  const Index first = admits_first ? admit_users() : 0;
  TimeShare time = slot_.share_time(1);
  for (Index subband = first; subband < slot_.band.subbands(); ++subband)
    time.run([&](double end) { allocate(subband, subband > first ? subband - 1 : kNone, end); });
  for (Index subband = first - 1; subband >= 0; --subband)
    time.run([&](double end) { allocate(subband, subband + 1, end); });
  return kept_every_set_;
}

}  // namespace guss
