// From as many users as can be served together, delete while that helps.
#include "selection/methods/ranking.hpp"

namespace guss {
namespace {

struct Decremental final : Method {
  bool run(Search& search) override {
    while (add_largest_residual(search)) {
    }
    while (search.delete_if_it_helps()) {
    }
    return false;
  }

  [[nodiscard]] Needs needs() const override {
    return {/*idle_members=*/true, /*scans=*/true, /*scores=*/false};
  }
};

}  // namespace

std::unique_ptr<Method> make_decremental(const Dimensions& /*size*/, const Settings& /*settings*/) {
  return std::make_unique<Decremental>();
}

}  // namespace guss
