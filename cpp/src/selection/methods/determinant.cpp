// Greedy maximisation of det(H H*), keeping the prefix with the best rate.
#include "selection/methods/ranking.hpp"

namespace guss {

Method make_determinant(const Dimensions& size, const Settings& /*settings*/) {
  auto run = [best = UserList(size.capacity())](Search& search) mutable {
    Subband& subband = search.subband;
    subband.save(best);
    double record = subband.size() > 0 && subband.allocate() ? subband.value() : 0.0;
    while (add_largest_residual(search)) {
      if (subband.allocate() && subband.value() > record * (1.0 + kTie)) {
        record = subband.value();
        subband.save(best);
      }
    }
    search.stats.deletes += subband.size() - best.size;
    subband.move_to(best);
  };
  return {std::move(run), Needs::geometry()};
}

}  // namespace guss
