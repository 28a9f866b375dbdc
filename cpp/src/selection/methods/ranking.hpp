// For the methods that rank users by geometry and not by rate.
#pragma once

#include "model/limits.hpp"
#include "selection/method.hpp"

namespace guss {

// Adds the candidate with the highest rank(user) that fits, the lowest index among ties. False if
// none fits.
template <class Rank>
bool add_highest(Search& search, const Rank& rank) {
  Subband& subband = search.subband;
  while (subband.room() > 0 && !subband[0].state.selected().spans_everything() &&
         !search.must_stop()) {
    subband.count_work(subband.users());
    Index best = kNone;
    double highest = 0.0;
    for (Index user = 0; user < subband.users(); ++user) {
      if (subband.addable()[user] > 0.0 && rank(user) > highest * (1.0 + kTie)) {
        highest = rank(user);
        best = user;
      }
    }
    if (best == kNone) break;
    if (search.make({kNone, best})) return true;
  }
  return false;
}

// The user that multiplies det(H H*) by the most.
inline bool add_largest_residual(Search& search) {
  const double* residuals = search.subband[0].state.remaining().residuals();
  const double* norms = search.subband[0].state.channels().norms();
  return add_highest(search, [=](Index user) {
    return residuals[user] > kDependent * norms[user] ? residuals[user] : 0.0;
  });
}

}  // namespace guss
