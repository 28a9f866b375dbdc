#pragma once

#include <memory>

#include "guss/parallel.hpp"

namespace guss {

// Threads that run one parallel_for() after another. A helper starts when first needed, stays awake
// for a millisecond after its work, and then ends. So an idle team costs nothing, and a forked
// child starts helpers of its own.
class ThreadPool {
 public:
  explicit ThreadPool(Index threads);
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool();

  void run(Index count, const Task& task, const Poll& poll);

  // Ends the helpers now.
  void dismiss();

  [[nodiscard]] Index size() const { return threads_; }

 private:
  struct Helpers;

  void leave_parents_helpers();

  Index threads_;
  std::unique_ptr<Helpers> helpers_;
};

// Ends a pool's threads when a call returns or throws, unless they should wait for the next call.
class DismissOnExit {
 public:
  DismissOnExit(ThreadPool& pool, bool keep_awake) : pool_(pool), keep_awake_(keep_awake) {}
  DismissOnExit(const DismissOnExit&) = delete;
  DismissOnExit& operator=(const DismissOnExit&) = delete;
  ~DismissOnExit() {
    if (!keep_awake_ && pool_.size() > 1) pool_.dismiss();
  }

 private:
  ThreadPool& pool_;
  bool keep_awake_;
};

// Runs body(item, thread, poll) for all items, and checks for a cancellation before each.
template <class Body>
void for_each(ThreadPool& pool, Index count, const Poll& poll, const Body& body) {
  const auto task = [&body](Index item, Index thread, const Poll& own) {
    if (own && own()) throw Cancelled();
    body(item, thread, own);
  };
  pool.run(count, std::cref(task), poll);
}

}  // namespace guss
