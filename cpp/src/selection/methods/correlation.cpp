// Users in order of weighted single-user rate, each admitted if it correlates little with the
// members.
#include <cmath>

#include "selection/methods/ranking.hpp"

namespace guss {
namespace {

class Correlation final : public Method {
 public:
  Correlation(const Dimensions& size, double threshold)
      : alone_(size.users), threshold_(threshold) {}

  bool run(Search& search) override {
    Subband& subband = search.subband;
    const double* norms = subband[0].state.channels().norms();
    for (Index user = 0; user < subband.users(); ++user) {
      alone_[user] = subband[0].weight[user] * std::log1p(norms[user]);
    }
    for (Index position = 0; position < subband.size(); ++position)
      bar_correlated(subband, position);
    while (add_highest(search, [this](Index user) { return alone_[user]; })) {
      bar_correlated(subband, subband.size() - 1);
    }
    return false;
  }

  [[nodiscard]] Needs needs() const override { return Needs::none(); }

 private:
  void bar_correlated(Subband& subband, Index position) const {
    const SelectedSet& selected = subband[0].state.selected();
    const Channels& channels = subband[0].state.channels();
    // "At most the threshold" must hold for a correlation that rounding puts just over it.
    const double allowed =
        ((threshold_ * threshold_) + kDependent) * (1.0 + kTie) * selected.norms()[position];
    for (Index first = 0; first < subband.users(); first += kBlock) {
      if (!any(0.0 < Lanes::load(&subband.open()[first]))) continue;
      const auto overlap =
          dot(channels.rows().block(first), selected.channel(position), selected.antennas());
      const auto squares = overlap.norm().values();
      for (Index user = first; user < first + kBlock; ++user) {
        if (squares[user - first] > allowed * channels.norms()[user]) subband.bar(user);
      }
    }
  }

  Reals alone_;
  double threshold_;
};

}  // namespace

std::unique_ptr<Method> make_correlation(const Dimensions& size, const Settings& settings) {
  return std::make_unique<Correlation>(size, settings.correlation_threshold);
}

}  // namespace guss
