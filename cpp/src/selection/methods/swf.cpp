// Sequential water-filling (Wang, Love and Zoltowski): ZFS scored by full water-filling, so an add
// may leave a member without power. Search::drop_unserved() then drops such members.
#include "selection/method.hpp"

namespace guss {

Method make_swf(const Dimensions& /*size*/, const Settings& /*settings*/) {
  return {run_zfs, {/*idle_members=*/true}, /*slot_passes=*/0};
}

}  // namespace guss
