#pragma once

#include "search/contest.hpp"
#include "search/group.hpp"

namespace guss {

// An objective: how costs become merits. Each scan bounds the merit of every candidate from above,
// a block of users at a time, and confirms exactly those few that might win.
class Scorer {
 public:
  explicit Scorer(Group& group) : group_(group) {}
  Scorer(const Scorer&) = delete;
  Scorer& operator=(const Scorer&) = delete;
  virtual ~Scorer() = default;

  virtual void scan_adds(Contest& contest) = 0;
  virtual void scan_deletes(Contest& contest) = 0;
  virtual void scan_swaps(Contest& contest) = 0;

  // The objective of the current set in nats, antenna limits aside.
  virtual double score() = 0;

  // The merit of a move that raises the score by `gain`.
  [[nodiscard]] virtual double merit_of(double gain) const = 0;

 protected:
  static constexpr double kHopeless = -Problem::kUnlimited;

  // Offers the move at its exact merit, if it is a candidate. `out` is a slot.
  virtual void confirm(Index out, Index in, Contest& contest) = 0;

  [[nodiscard]] Index user_in(Index slot) const {
    return slot == kNobody ? kNobody : group_.member(slot);
  }

  [[nodiscard]] bool may_leave(Index slot, const Contest& contest) const {
    return group_.member(slot) != contest.proven && !group_.is_required(group_.member(slot));
  }

  void consider(Index out, Index in, double bound, Contest& contest, double least_spent = 0.0) {
    if (contest.wants(user_in(out), in, bound, least_spent)) confirm(out, in, contest);
  }

  // Considers every newcomer by its bound, the most promising first.
  template <class V>
  void consider_all(Index out, const typename V::Scalar* bounds, Contest& contest);

  Group& group_;
};

template <class V>
void Scorer::consider_all(Index out, const typename V::Scalar* bounds, Contest& contest) {
  using Scalar = typename V::Scalar;
  constexpr auto kLowest = static_cast<Scalar>(kHopeless);
  const Index users = group_.users();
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
  if (top == kLowest || top < contest.bar()) return;
  const Scalar favourite = smallest(where(highest == top, holders, -kLowest));
  const Scalar runner_up = largest(where(holders == favourite, second, highest));
  consider(out, static_cast<Index>(favourite), top, contest);

  for (Index first = 0; first < users && runner_up > contest.bar(); first += V::kSize) {
    if (!any(static_cast<Scalar>(contest.bar()) <= V::load(bounds + first))) continue;
    for (Index user = first; user < first + V::kSize; ++user) {
      if (bounds[user] > contest.bar() && user != static_cast<Index>(favourite)) {
        consider(out, user, bounds[user], contest);
      }
    }
  }
}

}  // namespace guss
