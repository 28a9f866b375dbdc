#pragma once

#include <vector>

#include "guss/network.hpp"
#include "simd/arrays.hpp"

namespace guss {

// One call's problems, as all cells share them.
class Scene {
 public:
  Scene(Index cell_count, const Dimensions& dimensions, const SlotSettings& settings);

  void pose(const Problem* problems, Index count, const Cells& association,
            const Values<double>& backlog);

  [[nodiscard]] const Problem& at(Index cell, Index f) const {
    return problems_[(cell * carriers) + f];
  }
  [[nodiscard]] const Problem& own(Index user, Index f) const { return at(serving[user], f); }

  // The first of the subcarriers that share their users with this one, or their whole plan.
  [[nodiscard]] Index subband_of(Index f) const { return f - (f % row_ % width_); }
  [[nodiscard]] Index group_of(Index f) const { return tied_ ? 0 : subband_of(f); }

  Index cells;
  Dimensions size;
  bool contiguous;
  Index carriers = 0;
  Index room = 0;                           // for streams in an output
  std::vector<std::vector<Index>> members;  // by cell, ascending
  // By user.
  Indices serving;
  Reals margins;
  Reals backlogs;
  Eigen::ArrayXXd noise;   // and subcarrier; with the leakage that channel errors cause
  Eigen::ArrayXXd powers;  // by cell and subcarrier: what it can spend, if it has a user for that

 private:
  void associate(const Cells& association, const Values<double>& backlog);
  void add_up_noise(Index f);

  const Problem* problems_ = nullptr;
  Index row_;
  Index width_;
  bool has_rules_;
  bool tied_ = false;
};

}  // namespace guss
