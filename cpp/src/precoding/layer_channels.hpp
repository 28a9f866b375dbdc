#pragma once

#include <optional>

#include "model/layer_table.hpp"
#include "precoding/eigenmodes.hpp"

namespace guss {

// Computes the channel column of one PRG's LayerTable, where that is not the caller's channel:
//
// 1. Under unequal antenna limits, each antenna's entries are scaled; see AntennaGroups.
// 2. A user with several antennas gets a row for each eigenmode, found on the middle subcarrier.
// 3. One precoder serves a whole PRG, so a layer's row becomes its dominant direction over the
//    PRG's subcarriers. What lies outside that direction counts as channel error.
class LayerChannels {
 public:
  LayerChannels(const Dimensions& size, Index prg_size);

  // With `same_channel`, it reuses the rows of the last call.
  void fill(LayerTable& table, const SlotInput& input, Index prg, bool same_channel,
            StopCheck& stop_check);

 private:
  void scale_antennas(const ChannelView& channel, const AntennaGroups& groups);
  void find_direction(const LayerTable& table, const SlotInput& input, Index prg, Index layer);

  Dimensions size_;
  Eigen::ArrayXcd scaled_;  // the result of step 1
  std::optional<Eigenmodes> eigenmodes_;
  Rows rows_;                   // one layer's row on each subcarrier, and then their direction
  Eigen::ArrayXcd directions_;  // by layer and antenna
  Reals errors_;                // by layer: the variance of each entry around its direction
};

}  // namespace guss
