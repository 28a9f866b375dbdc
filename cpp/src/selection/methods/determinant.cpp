// Greedy maximisation of det(H H*), keeping the prefix with the best rate.
#include "selection/methods/ranking.hpp"

namespace guss {
namespace {

class Determinant final : public Method {
 public:
  explicit Determinant(const Dimensions& size) : best_(size.capacity()) {}

  bool run(Search& search) override {
    Subband& subband = search.subband;
    subband.save(best_);
    double record = subband.size() > 0 && subband.allocate() ? subband.value() : 0.0;
    while (add_largest_residual(search)) {
      if (subband.allocate() && subband.value() > record * (1.0 + kTie)) {
        record = subband.value();
        subband.save(best_);
      }
    }
    search.stats.deletes += subband.size() - best_.size;
    subband.move_to(best_);
    return false;
  }

  [[nodiscard]] Needs needs() const override { return Needs::geometry(); }

 private:
  UserList best_;
};

}  // namespace

std::unique_ptr<Method> make_determinant(const Dimensions& size, const Settings& /*settings*/) {
  return std::make_unique<Determinant>(size);
}

}  // namespace guss
