// Greedy maximisation of det(H H*), keeping the prefix with the best rate.
#include "search/methods/ranking.hpp"

namespace guss {
namespace {

class Determinant final : public Method {
 public:
  explicit Determinant(const Dimensions& size) : best_(size.capacity()) {}

  bool run(Search& search) override {
    Group& group = search.group;
    group.save(best_);
    double record = group.size() > 0 && group.allocate() ? group.value() : 0.0;
    while (add_largest_residual(search)) {
      if (group.allocate() && group.value() > record * (1.0 + kTie)) {
        record = group.value();
        group.save(best_);
      }
    }
    search.stats.deletes += group.size() - best_.size;
    group.move_to(best_);
    return false;
  }

  [[nodiscard]] Needs needs() const override { return Needs::geometry(); }

 private:
  UserList best_;
};

}  // namespace

std::unique_ptr<Method> make_determinant(const Dimensions& size, const Settings& settings) {
  require_one_carrier(size, settings);
  return std::make_unique<Determinant>(size);
}

}  // namespace guss
