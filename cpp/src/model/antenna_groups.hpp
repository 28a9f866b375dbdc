#pragma once

#include <utility>

#include "simd/arrays.hpp"

namespace guss {

// How many limits a problem's antenna_power holds.
Index count_groups(const Problem& problem, Index antennas);

// The budget, or the sum of the limits if that is less.
double spendable_power(const Problem& problem, Index antennas);

// One subcarrier's limits, and the one budget that stands for them in a search.
//
// Let `level` be what each antenna carries if all that can take equal shares of the power. An
// antenna that is allowed less has its column of the channel scaled by the root of some t below 1,
// so its power counts 1 / t times, and it adds its limit over t to the budget. Every precoder
// within the limits keeps that budget, so a set's score on the scaled channel bounds its real one.
//
// t is the limit over the level. For a very low limit it is more, or the budget would be too high.
class AntennaGroups {
 public:
  explicit AntennaGroups(Index antennas);

  // True if that changed the scales.
  bool load(const Problem& problem) {
    const bool was_scaled = std::exchange(scaled_, false);
    binds_ = false;
    budget_ = problem.power;
    return problem.antenna_power.all(Problem::kUnlimited) ? was_scaled
                                                          : load_limits(problem, was_scaled);
  }

  [[nodiscard]] bool binds() const { return binds_; }  // if not, only budget() is set
  [[nodiscard]] bool is_scaled() const { return scaled_; }
  [[nodiscard]] double budget() const { return budget_; }
  [[nodiscard]] Index antennas() const { return groups_.size(); }
  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] Index live_antennas() const { return live_; }  // whose limit is above 0
  [[nodiscard]] Index group(Index antenna) const { return groups_[antenna]; }
  [[nodiscard]] double scale(Index antenna) const { return scales_[antenna]; }
  [[nodiscard]] double limit(Index group) const { return limits_[group]; }

  // The share of a group's limit, and of the total, that the whole budget takes if it is spent in
  // that group, on the scaled channel. The second is 0 where the total cannot bind.
  [[nodiscard]] double own_load(Index group) const { return own_loads_[group]; }
  [[nodiscard]] double total_load(Index group) const { return total_loads_[group]; }
  [[nodiscard]] double size(Index group) const { return sizes_[group]; }

 private:
  bool load_limits(const Problem& problem, bool was_scaled);
  void read(const Problem& problem);
  [[nodiscard]] double even_level(double power) const;

  Indices groups_;  // by antenna
  Reals scales_;
  Reals limits_;  // by group
  Reals sizes_;
  Reals own_loads_;
  Reals total_loads_;
  Index count_ = 0;
  Index live_ = 0;
  double budget_ = 0.0;
  bool binds_ = false;
  bool scaled_ = false;
};

}  // namespace guss
