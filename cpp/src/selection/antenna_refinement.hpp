#pragma once

#include "selection/search.hpp"

namespace guss {

// Lets antenna limits steer the choice. Scans know only one budget (see AntennaGroups), so their
// score bounds a set's real one from above. This re-scores the best few neighbours under the limits
// and moves while one is better. It does nothing without antenna limits.
class AntennaRefinement {
 public:
  explicit AntennaRefinement(const Dimensions& size) : home_(size.capacity()) {}

  void run(Search& search, bool only_deletes = false);

 private:
  Move best_neighbour(Search& search, const BestMoves& shortlist, double& value);

  UserList home_;
};

}  // namespace guss
