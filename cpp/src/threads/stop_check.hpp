#pragma once

#include "guss/clock.hpp"
#include "guss/errors.hpp"

namespace guss {

// Lets a long computation check for a cancellation and for its deadline.
class StopCheck {
 public:
  static constexpr Index kWorkPerPoll = 200'000;  // 0.05 to 10 ms, by the kind of work

  explicit StopCheck(Clock clock = steady_seconds) : clock_(clock) {}

  // `poll` must outlive the work.
  void use_poll(const Poll& poll) { poll_ = &poll; }

  void count_work(Index multiplications) {
    work_ += multiplications;
    if (work_ < kWorkPerPoll) return;
    work_ = 0;
    if (poll_ != nullptr && *poll_ && (*poll_)()) throw Cancelled();
  }

  // Time is up at `end`, or `seconds` from now if that is sooner.
  void stop_at(double end, double seconds = Problem::kUnlimited) {
    end_ = seconds == Problem::kUnlimited ? end : std::min(end, clock_() + seconds);
    late_ = false;
  }

  // Call late() only where true stops some work, so that was_late() means that work was skipped.
  bool late() {
    if (has_end() && !late_) late_ = clock_() >= end_;
    return late_;
  }
  [[nodiscard]] bool was_late() const { return late_; }
  [[nodiscard]] bool has_end() const { return end_ != Problem::kUnlimited; }

 private:
  Clock clock_;
  const Poll* poll_ = nullptr;
  Index work_ = 0;
  double end_ = Problem::kUnlimited;
  bool late_ = false;
};

}  // namespace guss
