#pragma once

#include <atomic>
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

}  // namespace guss
