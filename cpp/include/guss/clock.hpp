#pragma once

#include <atomic>
#include <chrono>

#include "guss/problem.hpp"

namespace guss {

// Seconds from any origin.
using Clock = double (*)();

inline double steady_seconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// Advanced: for several calls under one deadline. It shares the time up to `end` evenly among tasks
// that run on some threads. What one task leaves unused goes to the later ones.
class TimeShare {
 public:
  TimeShare(Clock clock, double end, Index tasks, Index threads)
      : clock_(clock), end_(end), threads_(threads), left_(tasks) {}

  // Calls task(time), where `time` is when it should stop searching.
  template <class Task>
  void run(const Task& task) {
    if (end_ == Problem::kUnlimited) {
      task(end_);
      return;
    }
    const Index rounds = std::max<Index>((left_-- + threads_ - 1) / threads_, 1);
    const double now = clock_();
    const double stop =
        std::max(now + ((end_ - now) / static_cast<double>(rounds)) - overrun_, now);
    task(stop);
    overrun_ = 0.5 * (overrun_ + std::max(clock_() - stop, 0.0));
  }

 private:
  Clock clock_;
  double end_;
  Index threads_;
  std::atomic<Index> left_;
  std::atomic<double> overrun_{0.0};  // what tasks take to finish once they are told to stop
};

}  // namespace guss
