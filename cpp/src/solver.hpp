#pragma once

#include <memory>
#include <optional>

#include "beams/regularised.hpp"
#include "search/method.hpp"

namespace guss {

// One thread's way from a subband's candidate streams to its result: search, power, beams.
class Solver {
 public:
  Solver(const Dimensions& size, const Settings& settings);
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;

  // What is finished even after the time `end`.
  enum class Whole : std::uint8_t { kNothing, kStart, kSearch };
  void solve(const Subband& subband, const Output* outputs, double end, Whole whole);

  // Without a search: the required users, and whatever fits of these.
  void serve(const Subband& subband, const UserList& users, const Output* outputs);

  // A group of just the required users, valid until the next call.
  Group& load(const Subband& subband);

  [[nodiscard]] std::optional<Index> slot_passes() const { return method_->slot_passes(); }
  [[nodiscard]] const Needs& needs() const { return needs_; }

  static double bytes(const Dimensions& size, const Settings& settings);

  Heartbeat heartbeat;
  Floats scratch;  // for Correlations::load()

 private:
  void write(const Problem* problems, const Output* outputs, bool optimal);

  std::unique_ptr<Method> method_;
  Needs needs_;
  double time_limit_;
  Search search_;
  std::optional<Regulariser> regulariser_;
  Transmission sent_;
  Indices slots_;
};

}  // namespace guss
