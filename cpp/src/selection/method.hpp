#pragma once

#include <functional>

#include "guss/settings.hpp"
#include "selection/search.hpp"

namespace guss {

// With more passes than this default, the fast searches do not stop early.
inline constexpr Index kUsualPasses = 4;

// A selection method: which moves it tries.
struct Method {
  static constexpr Index kUntilNoGain = 12;  // passes; only a bound

  // Leaves the chosen set in the search. It owns whatever scratch memory it needs.
  std::function<void(Search&)> run;
  Needs needs{};
  // If a slot's rules couple its subbands: the most passes that the slot search makes over the
  // ports once they are filled. kNone for a baseline, which solves one subband after the other.
  Index slot_passes = needs.scores ? kUntilNoGain : kNone;
};

// Throws std::invalid_argument for an unknown name.
Method make_method(const Dimensions& size, const Settings& settings);

using MethodFactory = Method(const Dimensions&, const Settings&);
MethodFactory make_guss, make_gus_ns, make_zfs, make_swf, make_sus, make_determinant,
    make_decremental, make_correlation, make_tabu, make_exhaustive, make_given, make_round_robin,
    make_fast_guss;

// Steps that methods share.
void run_zfs(Search& search);
void run_gus_ns(Search& search);
void run_guss(Search& search);

// Scans know only one power budget (see AntennaGroups), so under antenna limits their scores are
// upper bounds. This scores the best few moves under the real limits, and makes them while one
// gains. Without such limits it does nothing.
void refine_for_antenna_limits(Search& search, bool only_deletes = false);

}  // namespace guss
