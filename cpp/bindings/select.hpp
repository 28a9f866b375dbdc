// The binding of Selector: reused workspaces, and the split of a batch into calls.
#pragma once

#include <memory>
#include <optional>

#include "fields.hpp"
#include "guss/selector.hpp"
#include "outputs.hpp"
#include "runner.hpp"

namespace guss::python {

// What one thread needs. It is built by that thread, on first use.
struct Worker {
  std::optional<Selector> selector;
  std::vector<Problem> problems;
  std::vector<Output> outputs;
};

struct Blueprint {
  [[nodiscard]] bool suits(const Blueprint& other) const {
    return size.users == other.size.users && size.antennas == other.size.antennas &&
           size.carriers == other.size.carriers && size.capacity() == other.size.capacity() &&
           size.receive_antennas == other.size.receive_antennas &&
           size.modes() == other.size.modes() && settings.fields() == other.settings.fields() &&
           slot.fields() == other.slot.fields();
  }

  [[nodiscard]] double bytes() const { return Selector::workspace_bytes(size, settings, slot); }

  Dimensions size;
  Settings settings;
  SlotSettings slot;
};

struct Crew {
  Blueprint blueprint;
  double bytes;  // of a worker
  std::vector<Worker> workers;
};

// Keeps a crew between calls. A call takes it out while it holds the GIL, so concurrent calls,
// calls from signal handlers and forked children never share one. A scheduler has its own.
struct Engine {
  std::unique_ptr<Crew> crew;
};

// Cuts a batch into calls: a subband each, or as many channels as are tied together.
class Cuts {
 public:
  // `tied` is that number: the whole batch, a row of its last axis, or 1; 0 for a subband.
  Cuts(const Batch& batch, Index subband, Index tied)
      : row(batch.shape.empty() ? 1 : std::max<Index>(batch.shape.back(), 1)),
        width(std::clamp<Index>(subband, 1, row)),
        longest(std::max(tied, width)),
        span_(std::max(longest, row)),
        per_span_((span_ + longest - 1) / longest) {
    calls = batch.items / span_ * per_span_;
    subbands = batch.items / row * ((row + width - 1) / width);
  }

  // The first item of a call, and how many it has.
  [[nodiscard]] std::pair<Index, Index> operator[](Index call) const {
    if (longest == 1) return {call, 1};
    const Index within = call % per_span_ * longest;
    return {(call / per_span_ * span_) + within, std::min(longest, span_ - within)};
  }

  Index row;
  Index width;
  Index longest;
  Index calls = 0;
  Index subbands = 0;

 private:
  Index span_;
  Index per_span_;
};

// Writes a selection of nobody with an objective of minus infinity, for a caller that has others.
inline void write_no_answer(const Dimensions& size, const Output& output) {
  std::fill_n(output.users, size.capacity(), -1);
  if (output.ports != nullptr) std::fill_n(output.ports, size.capacity(), -1);
  std::fill_n(output.precoder, size.capacity() * size.antennas, 0.0);
  *output.summary = {0.0, -Problem::kUnlimited, 0, {}};
}

// `fit_threads(fixed bytes, bytes per thread, threads)` returns how many threads fit in memory, or
// raises.
inline py::object select(py::handle problem, Index threads, py::handle fit_threads) {
  constexpr double kSurelyFits = 64e6;  // bytes; also the most that is kept between calls
  static auto* const common = new Engine;
  Batch batch(problem);
  Blueprint blueprint{batch.size, batch.settings, std::move(batch.rules)};
  Engine* const engine = batch.engine ? batch.engine.cast<Engine*>() : nullptr;

  // A scheduler's slot is one call, so that the work on its channel is there for the next.
  constexpr double kMostEntriesKept = 1e6;
  const bool kept = engine != nullptr && batch.entries() <= kMostEntriesKept && !batch.may_fail;
  const Index tied = batch.slot_length > 0 ? batch.slot_length : kept ? batch.items : 0;
  const Cuts cuts(batch, blueprint.slot.subband, std::min(tied, batch.items));
  blueprint.size.carriers = cuts.longest;
  blueprint.slot.subband = cuts.width;
  blueprint.slot.row = cuts.longest > cuts.row ? cuts.row : 0;
  const bool same_channel = batch.slot.same_channel && engine != nullptr && cuts.calls == 1;

  threads = std::clamp<Index>(threads, 1,
                              std::max<Index>(cuts.calls == 1 ? cuts.subbands : cuts.calls, 1));
  std::unique_ptr<Crew>& home = (engine != nullptr ? engine : common)->crew;
  std::unique_ptr<Crew> crew = std::move(home);
  blueprint.slot.keep_awake = engine != nullptr;
  if (cuts.calls == 1) blueprint.slot.threads = std::exchange(threads, 1);
  if (!crew || !crew->blueprint.suits(blueprint)) {
    crew = std::make_unique<Crew>(Crew{blueprint, blueprint.bytes(), {}});
  }
  const double workspace = cuts.calls > 0 ? crew->bytes : 0.0;
  const double results = Outputs::bytes(batch);
  if (results + (workspace * static_cast<double>(threads)) > kSurelyFits) {
    threads = fit_threads(results, workspace, threads).cast<Index>();
  }
  Outputs outputs(batch, blueprint.slot);

  if (static_cast<Index>(crew->workers.size()) < threads) crew->workers.resize(threads);
  for (Index thread = 0; thread < threads; ++thread)
    crew->workers[thread].problems.assign(cuts.longest, {});

  TimeShare time(steady_seconds, batch.slot.deadline, cuts.calls, threads);
  const auto task = [&](Index call, Index thread, const Poll& poll) {
    Worker& worker = crew->workers[thread];
    if (!worker.selector) {
      worker.selector.emplace(blueprint.size, blueprint.settings, blueprint.slot);
      worker.outputs.resize(cuts.longest);
    }
    const auto [first, count] = cuts[call];
    for (Index f = 0; f < count; ++f) {
      batch.describe(first + f, worker.problems[f]);
      worker.outputs[f] = outputs[first + f];
    }
    try {
      time.run([&, backlog = batch.backlog(first), carriers = count](double end) {
        const Slot part{backlog, end, same_channel};
        worker.selector->schedule(worker.problems.data(), worker.outputs.data(), carriers, part,
                                  poll);
      });
    } catch (const Unsolvable& error) {
      if (!batch.may_fail || error.cause != Unsolvable::Cause::kRequired)
        throw Failure(error, first);
      for (Index f = 0; f < count; ++f) write_no_answer(batch.size, worker.outputs[f]);
    }
  };
  run_released(cuts.calls, threads, std::cref(task));

  if (engine != nullptr || crew->bytes * static_cast<double>(crew->workers.size()) <= kSurelyFits) {
    home = std::move(crew);
  }
  return outputs.finish();
}

}  // namespace guss::python
