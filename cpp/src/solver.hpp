#pragma once

#include <memory>
#include <optional>

#include "beams/regularised.hpp"
#include "search/method.hpp"

namespace guss {

enum class Effort : std::uint8_t {
  kFull,
  kRough,  // the same set, but perhaps only rough rates and powers, and no precoder
  kNone,   // whatever fits of the start set
};

// One thread's way from a subband's candidate streams to its result: search, power, beams.
class Solver {
 public:
  Solver(const Dimensions& size, const Settings& settings);
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;

  // The search stops at the time `end`.
  void solve(const Subband& subband, const Output* outputs, Effort effort, double end);

  [[nodiscard]] const Needs& needs() const { return needs_; }

  static double bytes(const Dimensions& size, const Settings& settings);

  Heartbeat heartbeat;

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
