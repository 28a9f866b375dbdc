// No search: users are admitted in order of priority, passing over those who do not fit.
#include <algorithm>
#include <numeric>
#include <tuple>

#include "selection/method.hpp"

namespace guss {
namespace {

class InTurn final : public Method {
 public:
  explicit InTurn(const Dimensions& size) : queue_(size.users) {}

  bool run(Search& search) override {
    Subband& subband = search.subband;
    const Values<double>& priority = search.input.problems->priority;
    std::iota(queue_.begin(), queue_.end(), 0);
    std::sort(queue_.begin(), queue_.end(), [&](Index a, Index b) {
      return std::tuple(priority[b], a) < std::tuple(priority[a], b);
    });
    for (const Index user : queue_) {
      if (subband.room() <= 0 || search.must_stop()) break;
      if (subband.open()[user] == 0.0 || !subband.try_add(user)) continue;
      if (subband.antenna_limited() && !subband.allocate()) subband.remove(user);
    }
    return false;
  }

  [[nodiscard]] Needs needs() const override { return Needs::none(); }

 private:
  std::vector<Index> queue_;
};

}  // namespace

std::unique_ptr<Method> make_in_turn(const Dimensions& size, const Settings& /*settings*/) {
  return std::make_unique<InTurn>(size);
}

}  // namespace guss
