// Round-robin. No search: users are admitted in order of priority, passing over those who do not
// fit.
#include <algorithm>
#include <numeric>
#include <tuple>

#include "selection/method.hpp"

namespace guss {

Method make_round_robin(const Dimensions& size, const Settings& /*settings*/) {
  auto run = [order = Indices(size.users)](Search& search) mutable {
    Subband& subband = search.subband;
    const Values<double>& priority = search.input.problems->priority;
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](Index a, Index b) {
      return std::tuple(priority[b], a) < std::tuple(priority[a], b);
    });
    for (const Index user : order) {
      if (subband.room() <= 0 || search.must_stop()) break;
      if (subband.addable()[user] == 0.0 || !subband.try_add(user)) continue;
      if (subband.antenna_limited() && !subband.allocate()) subband.remove(user);
    }
  };
  return {std::move(run), Needs::none()};
}

}  // namespace guss
