// No search: the required users, and whatever fits of the start set.
#include "selection/method.hpp"

namespace guss {
namespace {

struct Given final : Method {
  bool run(Search& /*search*/) override { return false; }

  [[nodiscard]] Needs needs() const override { return Needs::none(); }
};

}  // namespace

std::unique_ptr<Method> make_given(const Dimensions& /*size*/, const Settings& /*settings*/) {
  return std::make_unique<Given>();
}

}  // namespace guss
