// The bindings that measure: Evaluator, and the channels' gains.
#pragma once

#include <optional>

#include "fields.hpp"
#include "given.hpp"
#include "guss/channel.hpp"
#include "runner.hpp"

namespace guss::python {

inline py::array_t<double> array_by_user(const Batch& batch) {
  Shape shape = batch.shape;
  shape.push_back(batch.size.users);
  return py::array_t<double>(shape);
}

// The rates (..., K) of the problem's given plan.
inline py::array_t<double> evaluate(py::handle problem, Index threads) {
  struct Judge {
    std::optional<Evaluator> evaluator;
    std::vector<Problem> problems;
    GivenPlan::Part part;
  };
  const Batch batch(problem);
  const GivenPlan given(batch);
  const Cuts cuts(batch, 1, batch.slot_length);
  Dimensions size = batch.size;
  size.carriers = cuts.longest;
  py::array_t<double> result = array_by_user(batch);
  double* rates = result.mutable_data();
  std::vector<Judge> judges(std::max<Index>(std::min(threads, cuts.calls), 1));
  run_released(cuts.calls, static_cast<Index>(judges.size()),
               [&](Index index, Index thread, const Poll& poll) {
                 Judge& judge = judges[thread];
                 if (!judge.evaluator) judge.evaluator.emplace(batch.cells, size, batch.rules.link);
                 judge.problems.resize(batch.cells * cuts.longest);
                 const Cuts::Call call = cuts[index];
                 Output* plan = given.read(call, judge.part);
                 call.each([&](Index i, Index item) {
                   batch.describe(item, judge.problems[i]);
                   plan[i].rates = rates + (item * size.users);
                 });
                 try {
                   judge.evaluator->evaluate(judge.problems.data(), plan, call.count, poll);
                 } catch (const Unsolvable& error) {
                   throw Failure(error, call.item(error.carrier));
                 }
               });
  return result;
}

inline py::array_t<double> gains(const py::object& channels, bool has_rx) {
  constexpr Index kAtOnce = 8;  // neighbouring subcarriers that share a cache line
  const Batch batch(channels, has_rx);
  py::array_t<double> result = array_by_user(batch);
  std::array<ChannelView, kAtOnce> views;
  for (Index first = 0; first < batch.items && batch.size.users > 0; first += kAtOnce) {
    const Index count = std::min(kAtOnce, batch.items - first);
    for (Index i = 0; i < count; ++i) views[i] = batch.channel(first + i);
    channel_gains(batch.size, views.data(), count,
                  result.mutable_data() + (first * batch.size.users));
  }
  return result;
}

}  // namespace guss::python
