#pragma once

#include "power/subcarrier.hpp"

namespace guss {

// A first, cheap upper bound on what a swap gains on one subcarrier, for GeneralScorer. It starts
// from the bound on adding the candidate, and corrects that for the removed member with no
// logarithm and no loop over the members. docs/bounds.md derives it.
class SwapBound {
 public:
  explicit SwapBound(const Dimensions& size);

  // The bound rules out little once the members outnumber half the antennas.
  static bool is_useful(const SelectedSet& selected) {
    return selected.size() >= 4 && 2 * selected.size() <= selected.antennas();
  }

  // `layers` holds the members after water-filling.
  void prepare(Subcarrier& subcarrier, const WaterFilling& layers, const Reals& addable);

  // For removing the member in `out`: adds a bound on each user's surplus to `surpluses`, and that
  // bound less the ZF loss to `bounds`.
  void add_bounds(ChannelState& state, Index out, bool overwrite, double* surpluses,
                  double* bounds) const;

 private:
  // By position: a rise in cost of up to max_rises_ loses at least slopes_ times the rise.
  Reals slopes_;
  Reals max_rises_;
  // By user.
  Reals inverses_;  // of the residual
  Reals surpluses_;
  Reals growths_;  // half the factor on log(1 + t), if the residual grows by 1 + t
  Reals savings_;  // the factor on t / (1 + t)
  Reals zf_losses_;
};

}  // namespace guss
