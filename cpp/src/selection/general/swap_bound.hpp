#pragma once

#include "power/subcarrier.hpp"

namespace guss {

// A first, cheap bound on what a swap gains on one subcarrier, for GeneralScorer. It starts from
// the bound on adding the newcomer, and allows for the leaver in a few operations, with no
// logarithm and no loop over the members. docs/bounds.md derives it.
class SwapBound {
 public:
  explicit SwapBound(const Dimensions& size);

  // It rules out little once the members take up most of the space.
  static bool is_useful(const SelectedSet& selected) {
    return selected.size() >= 4 && 2 * selected.size() <= selected.antennas();
  }

  // `streams` are the members', water-filled.
  void prepare(Subcarrier& subcarrier, const WaterFilling& layers, const Reals& open);

  // With the member in `out` gone, adds bounds on each user's surplus, and on that less its harm.
  void add_bounds(ChannelState& state, Index out, bool overwrite, double* surpluses,
                  double* bounds) const;

 private:
  // By position: a rise in cost up to the reach loses at least the slope times it.
  Reals slopes_;
  Reals max_rises_;
  // By user.
  Reals inverses_;  // of the residual
  Reals surpluses_;
  Reals growths_;  // half of what the surplus gains with the logarithm of the residual
  Reals savings_;  // and what it gains with the share of its cost that falls away
  Reals zf_losses_;
};

}  // namespace guss
