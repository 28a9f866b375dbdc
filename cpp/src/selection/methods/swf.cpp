// Sequential water-filling (Wang, Love and Zoltowski): ZFS scored by full water-filling, so an add
// may leave a member without power. Search::settle() then drops such members.
#include "selection/method.hpp"

namespace guss {
namespace {

struct Swf final : Method {
  bool run(Search& search) override {
    run_zfs(search);
    return false;
  }

  [[nodiscard]] std::optional<Index> slot_passes() const override { return 0; }
  [[nodiscard]] Needs needs() const override { return {/*idle_members=*/true}; }
};

}  // namespace

std::unique_ptr<Method> make_swf(const Dimensions& /*size*/, const Settings& /*settings*/) {
  return std::make_unique<Swf>();
}

}  // namespace guss
