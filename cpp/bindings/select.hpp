// The binding of Selector and NetworkSelector: reused workspaces, and the split of a batch into
// calls.
#pragma once

#include <memory>
#include <optional>

#include "cuts.hpp"
#include "fields.hpp"
#include "given.hpp"
#include "outputs.hpp"
#include "runner.hpp"

namespace guss::python {

struct Blueprint {
  [[nodiscard]] bool suits(const Blueprint& other) const {
    return cells == other.cells && size.users == other.size.users &&
           size.antennas == other.size.antennas && size.carriers == other.size.carriers &&
           size.capacity() == other.size.capacity() &&
           size.receive_antennas == other.size.receive_antennas &&
           size.modes() == other.size.modes() && settings.fields() == other.settings.fields() &&
           slot.fields() == other.slot.fields();
  }

  [[nodiscard]] double bytes() const {
    return cells > 0 ? NetworkSelector::workspace_bytes(cells, size, settings, slot)
                     : Selector::workspace_bytes(size, settings, slot);
  }

  Dimensions size;
  Settings settings;
  SlotSettings slot;
  Index cells;  // 0 for a Selector
};

// What one thread needs. It is built by that thread, on first use.
struct Worker {
  void build(const Blueprint& from) {
    outputs.resize(problems.size());
    if (from.cells > 0) {
      network.emplace(from.cells, from.size, from.settings, from.slot);
    } else {
      selector.emplace(from.size, from.settings, from.slot);
    }
  }

  std::optional<Selector> selector;
  std::optional<NetworkSelector> network;
  GivenPlan::Part given;
  std::vector<Problem> problems;
  std::vector<Output> outputs;
};

struct Crew {
  Blueprint blueprint;
  double bytes;  // of a worker
  std::vector<Worker> workers;
};

// Keeps a crew between calls. A call takes it out while it holds the GIL, so concurrent calls,
// calls from signal handlers and forked children never share one. A scheduler has its own.
struct Engine {
  // Another module may have built the crew, for a channel of another size. Only that one can use
  // it.
  static void dismiss(Crew* crew) { delete crew; }
  using Owned = std::unique_ptr<Crew, decltype(&dismiss)>;

  Owned crew{nullptr, dismiss};
};

// The streams that the fullest cell could have.
inline Index room_for(const Batch& batch) {
  if (!batch.is_network()) return batch.size.capacity();
  Index most = batch.cells == 1 ? batch.size.users : 0;
  std::vector<Index> counts;
  for (Index item = 0; item < batch.items && batch.cells > 1;
       item += batch.cells * batch.per_cell) {
    const Values<std::int64_t> serving = batch.association(item).serving;
    counts.assign(batch.cells, 0);
    for (Index user = 0; user < batch.size.users; ++user)
      most = std::max(most, ++counts.at(serving[user]));
  }
  most *= batch.size.modes();
  return batch.coordinates() ? most : std::min(most, batch.size.capacity());
}

// `fit_threads(fixed bytes, bytes per thread, threads)` returns how many threads fit in memory, or
// raises.
inline py::object select(py::handle problem, Index threads, py::handle fit_threads) {
  constexpr double kSurelyFits = 64e6;  // bytes; also the most that is kept between calls
  static auto* const common = new Engine;
  Batch batch(problem);
  Blueprint blueprint{batch.size, batch.settings, std::move(batch.rules),
                      batch.is_network() ? batch.cells : 0};
  Engine* const engine = batch.engine ? batch.engine.cast<Engine*>() : nullptr;

  // A scheduler's slot is one call, so that the work on its channel is there for the next.
  constexpr double kMostEntriesKept = 1e6;
  const bool kept = engine != nullptr && batch.entries() <= kMostEntriesKept;
  const Index whole = batch.cells > 1 ? batch.per_cell : batch.items;
  const Cuts cuts(batch, blueprint.slot.subband,
                  batch.slot_length > 0 ? batch.slot_length
                  : kept                ? whole
                                        : 0);
  blueprint.size.carriers = cuts.longest;
  blueprint.slot.subband = cuts.width;
  blueprint.slot.row = cuts.longest > cuts.row ? cuts.row : 0;
  const bool same_channel = batch.slot.same_channel && engine != nullptr && cuts.calls == 1;

  threads = std::clamp<Index>(
      threads, 1, std::max<Index>(cuts.calls == 1 ? cuts.subbands * batch.cells : cuts.calls, 1));
  Engine::Owned& home = (engine != nullptr ? engine : common)->crew;
  Engine::Owned crew = std::move(home);
  blueprint.slot.keep_awake = engine != nullptr;
  if (cuts.calls == 1) blueprint.slot.threads = std::exchange(threads, 1);
  if (!crew || crew.get_deleter() != Engine::dismiss || !crew->blueprint.suits(blueprint)) {
    crew = {new Crew{blueprint, blueprint.bytes(), {}}, Engine::dismiss};
  }
  const double workspace = cuts.calls > 0 ? crew->bytes : 0.0;
  const Index room = room_for(batch);
  const double results = Outputs::bytes(batch, room);
  if (results + (workspace * static_cast<double>(threads)) > kSurelyFits) {
    threads = fit_threads(results, workspace, threads).cast<Index>();
  }
  Outputs outputs(batch, blueprint.slot, room);
  std::optional<GivenPlan> given;
  if (batch.given) given.emplace(batch);

  if (static_cast<Index>(crew->workers.size()) < threads) crew->workers.resize(threads);
  for (Index thread = 0; thread < threads; ++thread)
    crew->workers[thread].problems.assign(batch.cells * cuts.longest, {});

  TimeShare time(steady_seconds, batch.slot.deadline, cuts.calls, threads);
  const auto task = [&](Index index, Index thread, const Poll& poll) {
    Worker& worker = crew->workers[thread];
    if (!worker.selector && !worker.network) worker.build(blueprint);
    const Cuts::Call call = cuts[index];
    call.each([&](Index i, Index item) {
      batch.describe(item, worker.problems[i]);
      worker.outputs[i] = outputs[item];
    });
    try {
      time.run([&](double end) {
        const Slot slot{batch.backlog(call.item(0)), end, same_channel};
        if (worker.selector) {
          worker.selector->schedule(worker.problems.data(), worker.outputs.data(), call.count, slot,
                                    poll);
        } else if (worker.network) {
          Cells cells = batch.association(call.item(0));
          cells.room = room;
          if (given) cells.given = given->read(call, worker.given);
          worker.network->schedule(worker.problems.data(), worker.outputs.data(), call.count, cells,
                                   slot, poll);
        }
      });
    } catch (const Unsolvable& error) {
      throw Failure(error, call.item(error.carrier));
    }
  };
  run_released(cuts.calls, threads, std::cref(task));

  if (engine != nullptr || crew->bytes * static_cast<double>(crew->workers.size()) <= kSurelyFits) {
    home = std::move(crew);
  }
  return outputs.finish();
}

}  // namespace guss::python
