#pragma once

#include <optional>

#include "link/link_adaptation.hpp"
#include "scheduler/sequential_allocator.hpp"
#include "scheduler/slot_search.hpp"

namespace guss {

// From a band's problems to its results: who is where, then beams and powers, and with a link MCSs.
class Planner {
 public:
  Planner(Band& band, Index subcarriers, const SlotSettings& settings);

  void plan(const Problem* problems, const Values<double>& backlog);

  static double bytes(const Dimensions& subcarriers, const SlotSettings& settings);

 private:
  [[nodiscard]] Rules binding_rules() const;
  void plan_together(const Rules& rules);
  void finish(const GridSearch& search);
  void send_grid(const GridSearch& search);
  void polish_grid(const GridSearch& search);
  void number_ports(bool as_in_grid);

  Band& band_;
  Index most_users_;
  Index ports_;
  bool contiguous_;
  std::optional<McsTable> ladder_;
  std::optional<Adaptation> adaptation_;
  Terms terms_;
  ResourceGrid grid_;
  Turns turns_;
  std::optional<GridSearch> search_;
  UserList list_;
  Indices numbers_;  // by stream
};

}  // namespace guss
