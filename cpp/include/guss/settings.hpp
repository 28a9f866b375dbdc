// How to search: the method and its parameters.
#pragma once

#include <cstdint>
#include <limits>
#include <string>
#include <tuple>

namespace guss {

enum class Precoding : std::uint8_t {
  kZeroForcing,
  kRegularised,  // the same set and powers on regularised beams, where that does better
};

struct Settings {
  // "guss", "gus-ns", "zfs", "swf", "sus", "determinant", "decremental", "correlation", "tabu",
  // "exhaustive", or "given", which serves the required and start users without searching.
  std::string method = "guss";
  double sus_alpha = 0.0;  // 0: chosen from the size
  double correlation_threshold = 0.7;
  std::int64_t tabu_moves = 40;
  std::uint64_t tabu_seed = 0;
  double time_limit = std::numeric_limits<double>::infinity();  // seconds, for "exhaustive"
  bool equal_power = false;  // split the power evenly over the chosen users
  Precoding precoding = Precoding::kZeroForcing;

  [[nodiscard]] auto fields() const {
    return std::tie(method, sus_alpha, correlation_threshold, tabu_moves, tabu_seed, time_limit,
                    equal_power, precoding);
  }
};

}  // namespace guss
