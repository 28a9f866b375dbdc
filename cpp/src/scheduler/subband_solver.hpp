#pragma once

#include <memory>
#include <optional>

#include "precoding/rzf.hpp"
#include "selection/method.hpp"

namespace guss {

// One thread's way from a subband's candidate streams to its result: search, power, beams.
class SubbandSolver {
 public:
  SubbandSolver(const Dimensions& size, const Settings& settings);
  SubbandSolver(const SubbandSolver&) = delete;
  SubbandSolver& operator=(const SubbandSolver&) = delete;

  // What is finished even after the time `end`.
  enum class Whole : std::uint8_t { kNothing, kStart, kSearch };
  void solve(const SubbandInput& subband, const Output* outputs, double end, Whole whole);

  // Without a search: the required users, and whatever fits of these.
  void serve(const SubbandInput& subband, const UserList& users, const Output* outputs);

  // A group of just the required users, valid until the next call.
  Subband& load(const SubbandInput& subband);

  [[nodiscard]] std::optional<Index> slot_passes() const { return method_->slot_passes(); }
  [[nodiscard]] const Needs& needs() const { return needs_; }

  static double bytes(const Dimensions& size, const Settings& settings);

  StopCheck stop_check;
  Floats scratch;  // for Correlations::load()

 private:
  void write(const Problem* problems, const Output* outputs, bool optimal);

  std::unique_ptr<Method> method_;
  Needs needs_;
  double time_limit_;
  Search search_;
  std::optional<Rzf> regulariser_;
  Transmission sent_;
  Indices slots_;
};

}  // namespace guss
