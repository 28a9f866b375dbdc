// Runs a batch without the GIL, and brings Ctrl-C and failures back to Python.
#pragma once

#include <pybind11/pybind11.h>

#include <atomic>
#include <chrono>
#include <exception>
#include <functional>

#include "guss/parallel.hpp"

namespace guss::python {

namespace py = pybind11;

// Where in the batch, counted in C order, something was unsolvable.
struct Failure : std::exception {
  Failure(const Unsolvable& error, Index where)
      : cause(error.cause), item(where), user(error.user) {}

  Unsolvable::Cause cause;
  Index item;
  Index user;
};

// Taking the GIL can mean a wait of milliseconds, so signals are looked at only this often.
class SignalWatch {
 public:
  bool operator()() {
    constexpr std::chrono::milliseconds kInterval(100);
    const auto now = Clock::now();
    if (last_ == Clock::time_point()) last_ = now;
    if (now - last_ < kInterval) return false;
    last_ = now;
    const py::gil_scoped_acquire gil;
    return PyErr_CheckSignals() != 0;
  }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point last_;
};

// The share of the running batch that has been begun, for a progress bar to read.
inline std::atomic<double> progress{0.0};

inline void run_released(Index count, Index threads, const Task& task) {
  SignalWatch watch;
  try {
    const py::gil_scoped_release released;
    const auto counted = [&](Index item, Index thread, const Poll& poll) {
      if (thread == 0)
        progress.store(static_cast<double>(item) / static_cast<double>(count),
                       std::memory_order_relaxed);
      task(item, thread, poll);
    };
    parallel_for(count, threads, std::cref(counted), std::ref(watch));
    progress.store(0.0, std::memory_order_relaxed);
  } catch (const Cancelled&) {
    throw py::error_already_set();
  }
}

}  // namespace guss::python
