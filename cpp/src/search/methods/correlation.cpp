// Users in order of weighted single-user rate, each admitted if it correlates little with the
// members.
#include <cmath>

#include "search/methods/ranking.hpp"

namespace guss {
namespace {

class Correlation final : public Method {
 public:
  Correlation(const Dimensions& size, double threshold)
      : alone_(size.users), threshold_(threshold) {}

  bool run(Search& search) override {
    Group& group = search.group;
    const double* norms = group[0].state.channels().norms();
    for (Index user = 0; user < group.users(); ++user) {
      alone_[user] = group[0].weight[user] * std::log1p(norms[user]);
    }
    for (Index slot = 0; slot < group.size(); ++slot) bar_correlated(group, slot);
    while (add_highest(search, [this](Index user) { return alone_[user]; })) {
      bar_correlated(group, group.size() - 1);
    }
    return false;
  }

  [[nodiscard]] Needs needs() const override { return Needs::none(); }

 private:
  void bar_correlated(Group& group, Index slot) const {
    const SelectedSet& selected = group[0].state.selected();
    const Channels& channels = group[0].state.channels();
    // "At most the threshold" must hold for a correlation that rounding puts just over it.
    const double allowed =
        ((threshold_ * threshold_) + kDependent) * (1.0 + kTie) * selected.norms()[slot];
    for (Index first = 0; first < group.users(); first += kBlock) {
      if (!any(0.0 < Lanes::load(&group.open()[first]))) continue;
      const auto overlap =
          dot(channels.rows().block(first), selected.channel(slot), selected.antennas());
      const auto squares = overlap.norm().values();
      for (Index user = first; user < first + kBlock; ++user) {
        if (squares[user - first] > allowed * channels.norms()[user]) group.bar(user);
      }
    }
  }

  Reals alone_;
  double threshold_;
};

}  // namespace

std::unique_ptr<Method> make_correlation(const Dimensions& size, const Settings& settings) {
  require_one_carrier(size, settings);
  return std::make_unique<Correlation>(size, settings.correlation_threshold);
}

}  // namespace guss
