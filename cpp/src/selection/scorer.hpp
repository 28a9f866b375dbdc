#pragma once

#include "selection/best_moves.hpp"
#include "selection/subband.hpp"

namespace guss {

// Scores moves under one objective. Each scan bounds the metric of every candidate from above, a
// block of users at a time, and computes it exactly only for those that might be best.
class Scorer {
 public:
  explicit Scorer(Subband& subband) : subband_(subband) {}
  Scorer(const Scorer&) = delete;
  Scorer& operator=(const Scorer&) = delete;
  virtual ~Scorer() = default;

  virtual void scan_adds(BestMoves& best_moves) = 0;
  virtual void scan_deletes(BestMoves& best_moves) = 0;
  virtual void scan_swaps(BestMoves& best_moves) = 0;

  // The objective of the current set in nats, antenna limits aside.
  virtual double score() = 0;

  // The metric of a move that raises the score by `gain`.
  [[nodiscard]] virtual double metric_of(double gain) const = 0;

 protected:
  static constexpr double kInfeasible = -Problem::kUnlimited;

  // Offers the move at its exact metric, if it is a candidate. `out` is a position.
  virtual void confirm(Index out, Index in, BestMoves& best_moves) = 0;

  [[nodiscard]] Index user_in(Index position) const {
    return position == kNone ? kNone : subband_.member(position);
  }

  [[nodiscard]] bool may_leave(Index position, const BestMoves& best_moves) const {
    return subband_.member(position) != best_moves.last_added &&
           !subband_.is_required(subband_.member(position));
  }

  void consider(Index out, Index in, double bound, BestMoves& best_moves,
                double least_spent = 0.0) {
    if (best_moves.wants(user_in(out), in, bound, least_spent)) confirm(out, in, best_moves);
  }

  // Calls consider() for every candidate whose bound is high enough, the highest bound first.

  template <class V>
  void consider_all(Index out, const typename V::Scalar* bounds, BestMoves& best_moves) {
    using Scalar = typename V::Scalar;
    constexpr auto kLowest = static_cast<Scalar>(kInfeasible);
    const Index users = subband_.users();
    V highest = kLowest;
    V second = kLowest;
    V holders = 0;
    V indices = V::count_from(0);
    for (Index first = 0; first < users; first += V::kSize) {
      const V bound = V::load(bounds + first);
      holders = where(highest < bound, indices, holders);
      second = max(second, min(highest, bound));
      highest = max(highest, bound);
      indices = indices + static_cast<Scalar>(V::kSize);
    }
    const Scalar top = largest(highest);
    if (top == kLowest || top < best_moves.threshold()) return;
    const Scalar best_user = smallest(where(highest == top, holders, -kLowest));
    const Scalar runner_up = largest(where(holders == best_user, second, highest));
    consider(out, static_cast<Index>(best_user), top, best_moves);

    for (Index first = 0; first < users && runner_up > best_moves.threshold(); first += V::kSize) {
      if (!any(static_cast<Scalar>(best_moves.threshold()) <= V::load(bounds + first))) continue;
      for (Index user = first; user < first + V::kSize; ++user) {
        if (bounds[user] > best_moves.threshold() && user != static_cast<Index>(best_user)) {
          consider(out, user, bounds[user], best_moves);
        }
      }
    }
  }

  Subband& subband_;
};

}  // namespace guss
