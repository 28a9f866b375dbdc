#pragma once

#include "scheduler/port_update.hpp"

namespace guss {

// GUSS for a whole slot, on the ResourceGrid. Filling the ports one after the other is the greedy
// search, and further passes over them make the swaps and deletes. The grid keeps every rule after
// every move, so a deadline can stop the search anywhere.
class SlotSearch {
 public:
  SlotSearch(SlotWorkspace& slot, ResourceGrid& grid, BufferLimits& limits);

  // Starts from the grid's required layers, and makes at most `passes` after the filling. Leaves
  // the chosen layers in the grid, and the caps for their buffers in the LayerTable. Returns false,
  // with the table unchanged, if it finds nobody or single precision cannot hold the slot.
  bool run(Index passes);

  const SubbandSearch& operator[](Index subband) const { return *subbands_[subband]; }

 private:
  bool load();
  void load(Index subband, SubbandSolver& solver);
  void fill_ports(Index& port, bool only_start_set);
  void make_passes(Index passes, bool only_adds);
  void update_port_pairs();
  float update_port(Index port, bool only_adds = false);
  [[nodiscard]] bool has_start_set() const;
  [[nodiscard]] float objective() const;
  [[nodiscard]] Index users_left() const {
    return std::max<Index>(grid_.rules().max_scheduled - grid_.scheduled_users(), 0);
  }

  SlotWorkspace& slot_;
  ResourceGrid& grid_;
  BufferLimits& limits_;
  SubbandSearches subbands_;
  BufferShares shares_;
  PortUpdate update_;
  PortUpdate::SavedPorts saved_;
  Index max_layers_ = 0;  // on a subband
  double reserve_ = 0.0;  // seconds to leave for precoding and link adaptation
  bool thorough_ = false;
};

}  // namespace guss
