// From as many users as can be served together, delete while that helps.
#include "selection/methods/ranking.hpp"

namespace guss {

Method make_decremental(const Dimensions& /*size*/, const Settings& /*settings*/) {
  const auto run = [](Search& search) {
    while (add_largest_residual(search)) {
    }
    while (search.delete_if_it_helps()) {
    }
  };
  return {run, {/*idle_members=*/true, /*scans=*/true, /*scores=*/false}};
}

}  // namespace guss
