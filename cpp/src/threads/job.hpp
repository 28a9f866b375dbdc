#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <mutex>

#include "guss/parallel.hpp"

namespace guss {

// The items of one parallel_for(), for threads to claim.
class Job {
 public:
  Job(Index count, Index threads, const Task& task, const Poll& poll)
      : count_(count), threads_(threads), task_(task), poll_(poll), first_failed_(count) {}

  // Items are claimed in rising order, so all below a failed one still run to their end.
  void work(Index worker) {
    Index item = 0;
    const auto should_stop = [&] { return (worker == 0 && cancelled()) || first_failed_ < item; };
    const Poll poll = std::cref(should_stop);
    try {
      while (true) {
        // Long runs while much is left, single items at the end.
        constexpr Index kLongestRun = 256;
        const Index run = std::clamp<Index>((count_ - next_) / (8 * threads_), 1, kLongestRun);
        item = next_.fetch_add(run);
        if (item >= first_failed_) break;
        for (const Index end = std::min(item + run, count_); item < end; ++item) {
          task_(item, worker, poll);
        }
      }
    } catch (...) {
      fail(item, std::current_exception());
    }
  }

  void rethrow() const {
    if (error_) std::rethrow_exception(error_);
  }

  bool cancelled() {
    if (first_failed_ >= 0 && poll_ && poll_()) fail(-1, std::make_exception_ptr(Cancelled()));
    return first_failed_ < 0;
  }

 private:
  void fail(Index item, const std::exception_ptr& error) {
    const std::lock_guard lock(mutex_);
    if (error_ && item >= first_failed_) return;
    first_failed_ = item;
    error_ = error;
  }

  Index count_;
  Index threads_;
  const Task& task_;
  const Poll& poll_;
  std::atomic<Index> next_{0};
  std::atomic<Index> first_failed_;
  std::mutex mutex_;
  std::exception_ptr error_;
};

}  // namespace guss
