#include "selection/method.hpp"

#include <array>
#include <stdexcept>
#include <string_view>
#include <utility>

namespace guss {

Method make_method(const Dimensions& size, const Settings& settings) {
  using Entry = std::pair<std::string_view, MethodFactory*>;
  constexpr std::array kMethods{
      Entry{"guss", make_guss},
      Entry{"guss-fast", make_fast_guss},
      Entry{"gus-ns", make_gus_ns},
      Entry{"zfs", make_zfs},
      Entry{"swf", make_swf},
      Entry{"sus", make_sus},
      Entry{"determinant", make_determinant},
      Entry{"decremental", make_decremental},
      Entry{"correlation", make_correlation},
      Entry{"tabu", make_tabu},
      Entry{"exhaustive", make_exhaustive},
      Entry{"given", make_given},
      Entry{"in-turn", make_round_robin},
  };
  for (const auto& [name, make] : kMethods) {
    if (name == settings.method) return make(size, settings);
  }
  throw std::invalid_argument("unknown method \"" + settings.method + "\"");
}

}  // namespace guss
