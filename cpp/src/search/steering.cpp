#include "search/steering.hpp"

#include <algorithm>

namespace guss {

// Raises `value` to that of the move it returns.
Move Steering::best_neighbour(Search& search, const Contest& shortlist, double& value) {
  constexpr double kAllocationError = 1e-8;
  Group& group = search.group;
  const double unlimited = search.scorer().score();
  Move best;
  for (const Move& move : shortlist) {
    if (unlimited + move.merit <= value || group.late()) break;
    if (move.out != kNobody) group.remove(move.out);
    if (move.in == kNobody || group.try_add(move.in)) {
      const double limited = group.value_if_valid(value);
      if (limited > value * (1.0 + kAllocationError)) {
        value = limited;
        best = move;
      }
    }
    group.move_to(home_);
  }
  return best;
}

void Steering::run(Search& search) {
  if (!search.group.antenna_limited() || search.group.late()) return;
  search.settle();
  double value = search.group.value();
  while (true) {
    search.group.save(home_);
    constexpr Index kNeighbours = 12;
    std::array<Move, kNeighbours> places;
    Contest shortlist(value - search.scorer().score(), places.data(), kNeighbours);
    search.scan_all_moves(shortlist);
    const Move move = best_neighbour(search, shortlist, value);
    if (!move.exists() || !search.make(move)) return;
  }
}

}  // namespace guss
