// For the methods that rank users by geometry and not by rate.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <string>

#include "search/method.hpp"
#include "state/limits.hpp"

namespace guss {

// Adds the open user with the highest rank(user) that fits, the lowest index among ties.
// False if nobody does.
template <class Rank>
bool add_highest(Search& search, const Rank& rank) {
  Group& group = search.group;
  while (group.room() > 0 && !group[0].state.selected().spans_everything() && !search.must_stop()) {
    group.spend(group.users());
    Index best = kNobody;
    double highest = 0.0;
    for (Index user = 0; user < group.users(); ++user) {
      if (group.open()[user] > 0.0 && rank(user) > highest * (1.0 + kTie)) {
        highest = rank(user);
        best = user;
      }
    }
    if (best == kNobody) break;
    if (search.add(best)) return true;
  }
  return false;
}

// The user that multiplies det(H H*) by the most.
inline bool add_largest_residual(Search& search) {
  const double* residuals = search.group[0].state.remaining().residuals();
  const double* norms = search.group[0].state.channels().norms();
  return add_highest(search, [=](Index user) {
    return residuals[user] > kDependent * norms[user] ? residuals[user] : 0.0;
  });
}

inline void require_one_carrier(const Dimensions& size, const Settings& settings) {
  if (size.carriers > 1) {
    throw std::invalid_argument("method \"" + settings.method + "\" takes one carrier at a time");
  }
}

}  // namespace guss
