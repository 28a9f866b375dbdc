#pragma once

#include <vector>

#include "search/contest.hpp"
#include "search/group.hpp"
#include "state/tableau.hpp"

namespace guss {

// The place of the highest value if that is above `least`, the lowest among equals, or kNobody.
inline Index highest_above(const Floats& values, Index count, float least) {
  constexpr float kNowhere = std::numeric_limits<float>::infinity();
  Singles highest = least;
  Singles places = 0.0F;
  for (Index first = 0; first < count; first += Singles::kSize) {
    const Singles value = Singles::load(&values[first]);
    const Singles higher = highest < value;
    places = where(higher, Singles::count_from(first), places);
    highest = where(higher, value, highest);
  }
  if (!any(least < highest)) return kNobody;
  return static_cast<Index>(smallest(where(highest == largest(highest), places, kNowhere)));
}

// A group's set as the fast search holds it: a tableau for each subcarrier.
class Draft {
 public:
  // With less of its channel outside the members' span, a user is beyond single precision.
  static constexpr float kLeastResidual = 1e-4F;
  static constexpr float kHopeless = -std::numeric_limits<float>::infinity();

  explicit Draft(const Dimensions& size)
      : merits(padded<Singles>(size.users)),
        open_(merits.size()),
        slots_(Indices::Zero(size.users)),
        members_(padded<Few>(size.capacity() + 1)) {
    members_.users.setZero();
    tableaus_.reserve(size.carriers);
    for (Index f = 0; f < size.carriers; ++f) tableaus_.emplace_back(size.users, size.capacity());
  }

  // Leaves the set empty.
  void load(const Group& group, Correlations* correlations) {
    carriers_ = group.carriers();
    users_ = group.users();
    limit_ = group.size() + group.room();
    members_.size = 0;
    ++moves_;
    open_ = group.open().cast<float>();
    for (Index f = 0; f < carriers_; ++f) tableaus_[f].clear(correlations[f]);
  }

  void add(Index user) {
    for (Index f = 0; f < carriers_; ++f) tableaus_[f].add(user);
    slots_[user] = members_.size;
    members_.users[members_.size++] = user;
    open_[user] = 0.0F;
    ++moves_;
  }

  void remove(Index slot) {
    for (Index f = 0; f < carriers_; ++f) tableaus_[f].remove(slot);
    open_[member(slot)] = 1.0F;
    ++moves_;
    members_.users[slot] = members_.users[--members_.size];
    slots_[member(slot)] = slot;
  }

  [[nodiscard]] bool can_resolve(Index user) const {
    return std::all_of(tableaus_.begin(), tableaus_.begin() + carriers_,
                       [user](const Tableau& on) { return on.residual(user) > kLeastResidual; });
  }

  [[nodiscard]] Index favourite(float least) const { return highest_above(merits, users_, least); }

  // The entries of an array by user for a pack of slots, with zeros past the last member.
  [[nodiscard]] EIGEN_ALWAYS_INLINE Few of_members(const Floats& values, Index first) const {
    return of_members(values.data(), first);
  }
  [[nodiscard]] EIGEN_ALWAYS_INLINE Few of_members(const float* values, Index first) const {
    std::array<float, Few::kSize> picked;
    for (Index i = 0; i < Few::kSize; ++i) picked[i] = values[member(first + i)];
    return (Few::count_from(first) < static_cast<float>(size())) & Few::load(picked.data());
  }

  [[nodiscard]] Index moves() const { return moves_; }  // changes whenever the set does
  Tableau& operator[](Index carrier) { return tableaus_[carrier]; }
  [[nodiscard]] Singles open(Index first) const { return 0.0F < Singles::load(&open_[first]); }
  [[nodiscard]] bool is_open(Index user) const { return open_[user] > 0.0F; }
  [[nodiscard]] bool has(Index user) const {
    return slots_[user] < size() && member(slots_[user]) == user;
  }
  [[nodiscard]] const UserList& members() const { return members_; }
  [[nodiscard]] Index member(Index slot) const { return members_.users[slot]; }
  [[nodiscard]] Index slot(Index member) const { return slots_[member]; }
  [[nodiscard]] Index size() const { return members_.size; }
  [[nodiscard]] Index room() const { return limit_ - members_.size; }
  [[nodiscard]] Index users() const { return users_; }
  [[nodiscard]] Index carriers() const { return carriers_; }

  Floats merits;  // by user, from the last scan

 private:
  std::vector<Tableau> tableaus_;
  Floats open_;
  Indices slots_;
  UserList members_;
  Index carriers_ = 0;
  Index users_ = 0;
  Index limit_ = 0;
  Index moves_ = 0;
};

}  // namespace guss
