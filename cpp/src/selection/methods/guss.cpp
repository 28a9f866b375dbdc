// Section V of the paper: GUSS, and the two algorithms that it contains.
#include "selection/method.hpp"

namespace guss {

// Step 2.
void run_zfs(Search& search) {
  while (search.add_if_it_helps()) {
  }
}

// Steps 2 and 3, alternating until neither helps.
void run_gus_ns(Search& search) {
  run_zfs(search);
  while (search.delete_if_it_helps()) {
    while (search.delete_if_it_helps()) {
    }
    run_zfs(search);
  }
}

// Step 4: one swap, then steps 2 and 3 again.
void run_guss(Search& search) {
  run_gus_ns(search);
  while (search.swap_if_it_helps()) run_gus_ns(search);
}

Method make_guss(const Dimensions& /*size*/, const Settings& /*settings*/) {
  return {[](Search& search) {
    run_guss(search);
    refine_for_antenna_limits(search);
  }};
}

template <void (*Steps)(Search&)>
static void run_without_swaps(Search& search) {
  Steps(search);
  refine_for_antenna_limits(search, /*only_deletes=*/true);
}

Method make_gus_ns(const Dimensions& /*size*/, const Settings& /*settings*/) {
  return {run_without_swaps<run_gus_ns>, {}, /*slot_passes=*/0};
}

Method make_zfs(const Dimensions& /*size*/, const Settings& /*settings*/) {
  return {run_without_swaps<run_zfs>, {}, /*slot_passes=*/0};
}

}  // namespace guss
