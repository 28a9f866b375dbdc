// Advanced: the loop that the Python bindings run a batch with. For the threads of one slot, set
// SlotSettings::threads instead.
#pragma once

#include <functional>

#include "guss/errors.hpp"
#include "guss/problem.hpp"

namespace guss {

// `worker` is below the thread count. Long tasks should pass `poll` on.
using Task = std::function<void(Index item, Index worker, const Poll& poll)>;

// Runs items 0..count-1 on up to `threads` threads, the caller's among them. None outlives the
// call, so a process may fork between calls. Only the caller's thread calls `poll`.
// If tasks throw, the exception of the lowest item is rethrown.
void parallel_for(Index count, Index threads, const Task& task, const Poll& poll = {});

}  // namespace guss
