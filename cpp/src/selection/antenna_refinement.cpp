#include <algorithm>

#include "selection/method.hpp"

namespace guss {

// The best of the shortlisted moves under the antenna limits. Raises `value` to its objective.
static Move best_neighbour(Search& search, const BestMoves& shortlist, double& value) {
  constexpr double kAllocationError = 1e-7;  // three times the gap that AntennaLimits leaves
  Subband& subband = search.subband;
  const double unlimited = search.scorer().score();
  Move best;
  for (const Move& move : shortlist) {
    if (unlimited + move.metric <= value || subband.late()) break;
    if (move.out != kNone) subband.remove(move.out);
    if (move.in == kNone || subband.try_add(move.in)) {
      const double limited = subband.value_if_valid(value);
      if (limited > value * (1.0 + kAllocationError)) {
        value = limited;
        best = move;
      }
    }
    subband.move_to(search.saved);
  }
  return best;
}

void refine_for_antenna_limits(Search& search, bool only_deletes) {
  if (!search.subband.antenna_limited() || search.subband.late()) return;
  // In a large set one move gains little and takes long to score. 24 neighbours are all that 8
  // users on 4 antennas have. The work limit allows none for 24 layers on 64 antennas, where one
  // would gain 0.1 %.
  constexpr Index kMostNeighbours = 24;
  constexpr Index kWork = 120'000;
  const Index work =
      AntennaLimits::work(search.subband.size() + 1, search.subband[0].antennas.antennas());
  const Index neighbours = std::min(kWork / std::max<Index>(work, 1), kMostNeighbours);
  if (neighbours == 0) return;
  search.drop_unserved();
  double value = search.subband.value();
  while (true) {
    search.subband.save(search.saved);
    std::array<Move, kMostNeighbours> storage;
    BestMoves shortlist(value - search.scorer().score(), storage.data(), neighbours);
    // A user without power under the total budget may get some under the antenna limits.
    search.allow_idle(true);
    if (only_deletes && search.subband.size() > 0) {
      search.scorer().scan_deletes(shortlist);
    } else {
      search.scan_all_moves(shortlist);
    }
    search.allow_idle(false);
    const Move move = best_neighbour(search, shortlist, value);
    if (!move.exists() || !search.make(move)) return;
  }
}

}  // namespace guss
