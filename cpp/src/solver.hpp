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

  void solve(const Problem* problems, const Output* outputs, Index carriers);

  static double bytes(const Dimensions& size, const Settings& settings);

  Heartbeat heartbeat;

 private:
  void write(const Problem* problems, const Output* outputs, bool optimal);

  std::unique_ptr<Method> method_;
  Search search_;
  std::optional<Regulariser> regulariser_;
  Transmission sent_;
  Indices slots_;
};

}  // namespace guss
