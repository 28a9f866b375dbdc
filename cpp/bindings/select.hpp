// The binding of Selector: reused workspaces, and the split of a batch into subbands.
#pragma once

#include <memory>
#include <optional>

#include "batch.hpp"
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

struct Crew {
  [[nodiscard]] bool suits(const Dimensions& other, const Settings& other_settings) const {
    return size.users == other.users && size.antennas == other.antennas &&
           size.carriers == other.carriers && size.capacity() == other.capacity() &&
           size.receive_antennas == other.receive_antennas && size.modes() == other.modes() &&
           settings.fields() == other_settings.fields();
  }

  Dimensions size;
  Settings settings;
  std::vector<Worker> workers;
};

// A call takes the spare crew out while it holds the GIL, so concurrent calls, calls from signal
// handlers and forked children never share one.
inline std::unique_ptr<Crew>& spare_crew() {
  static std::unique_ptr<Crew> crew;
  return crew;
}

// `fit_threads(fixed bytes, bytes per thread, threads)` returns how many threads fit in memory, or
// raises.
inline py::object select(py::handle problem, Index threads, py::handle fit_threads,
                         const py::type& solution_type) {
  constexpr double kSurelyFits = 64e6;  // bytes; also the most that is kept between calls
  const Batch batch(problem);
  auto settings = problem.attr(GUSS_NAME(method)).attr(GUSS_NAME(settings)).cast<Settings>();
  std::string_view precoding;
  Index subband = 1;
  batch.given.read(GUSS_NAME(precoding), precoding);
  batch.given.read(GUSS_NAME(subband), subband);
  if (precoding == "rzf") settings.precoding = Precoding::kRegularised;
  const Index row = batch.shape.empty() ? 1 : std::max<Index>(batch.shape.back(), 1);
  const Index width = std::clamp<Index>(subband, 1, row);
  const Index groups_per_row = (row + width - 1) / width;
  const Index groups = batch.items / row * groups_per_row;
  Dimensions size = batch.size;
  size.carriers = width;

  threads = std::clamp<Index>(threads, 1, std::max<Index>(groups, 1));
  const double workspace = groups > 0 ? Selector::workspace_bytes(size, settings) : 0.0;
  const double results = Outputs::bytes(batch);
  if (results + (workspace * static_cast<double>(threads)) > kSurelyFits) {
    threads = fit_threads(results, workspace, threads).cast<Index>();
  }
  Outputs outputs(batch, solution_type);

  std::unique_ptr<Crew> crew = std::move(spare_crew());
  if (!crew || !crew->suits(size, settings))
    crew = std::make_unique<Crew>(Crew{size, settings, {}});
  if (static_cast<Index>(crew->workers.size()) < threads) crew->workers.resize(threads);

  const auto task = [&](Index group, Index thread, const Poll& poll) {
    Worker& worker = crew->workers[thread];
    if (!worker.selector) {
      worker.selector.emplace(size, settings);
      worker.problems.resize(width);
      worker.outputs.resize(width);
    }
    const Index within = width == 1 ? 0 : group % groups_per_row * width;
    const Index first = width == 1 ? group : (group / groups_per_row * row) + within;
    const Index carriers = std::min(width, row - within);
    for (Index f = 0; f < carriers; ++f) {
      batch.describe(first + f, worker.problems[f]);
      worker.outputs[f] = outputs[first + f];
    }
    try {
      worker.selector->select(worker.problems.data(), worker.outputs.data(), carriers, poll);
    } catch (const Unsolvable& error) {
      throw Failure(error, first);
    }
  };
  run_released(groups, threads, std::cref(task));

  if (workspace * static_cast<double>(crew->workers.size()) <= kSurelyFits)
    spare_crew() = std::move(crew);
  return outputs.finish();
}

}  // namespace guss::python
