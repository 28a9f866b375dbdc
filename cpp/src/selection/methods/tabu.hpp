#pragma once

#include "selection/antenna_refinement.hpp"
#include "selection/method.hpp"

namespace guss {

// From GUSS's set, makes the best move even when it loses, and forbids the users it touched to
// move for a while. A longer walk repeats a shorter one first, so it never ends lower.
class Tabu final : public Method {
 public:
  Tabu(const Dimensions& size, const Settings& settings);

  bool run(Search& search) override;

 private:
  void walk(Search& search);
  void kick(Search& search, Index step);
  void freeze(const Move& move, Index step);
  Index draw(Index choices);

  AntennaRefinement refinement_;
  UserList best_;
  UserList guss_choice_;
  Indices frozen_until_;
  Index moves_;
  std::uint64_t seed_;
  std::uint64_t random_ = 0;
};

}  // namespace guss
