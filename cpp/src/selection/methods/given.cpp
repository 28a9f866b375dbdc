// No search: the required users, and whatever fits of the start set. A caller's own sets enter
// here.
#include "selection/method.hpp"

namespace guss {

Method make_given(const Dimensions& /*size*/, const Settings& /*settings*/) {
  return {[](Search& /*search*/) {}, Needs::none()};
}

}  // namespace guss
