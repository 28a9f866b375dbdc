#pragma once

#include "model/antenna_groups.hpp"
#include "power/water_filling.hpp"
#include "zf/channel_state.hpp"

namespace guss {

// One subcarrier: its state, what each user's rate is worth and limited to, and its allocation.
struct Subcarrier {
  Subcarrier(const Dimensions& size, StopCheck& stop_check);

  // All but the weights, which follow once `scale`, the largest in the group, is known.
  void load(const Problem& problem, Correlations* correlations);
  void load_weights(const Values<double>& weights, double scale);

  // Puts a user's weight and limits into a position.
  void describe(Index user, Index position, WaterFilling& layers) const {
    layers.weight[position] = weight[user];
    layers.floor[position] = floor[user];
    layers.cap[position] = cap[user];
  }

  // The allocation problem of the members, unsolved.
  void describe_members(WaterFilling& layers) const;

  ChannelState state;
  Reals weight;            // by user; zero for a silent one
  Reals floor;             // by user, as an SNR
  Reals cap;               // by user, as an SNR
  AntennaGroups antennas;  // the state holds the channel as that scales it
  WaterFilling served;
  Rows own_beams;  // by position, where antenna limits have turned them; see PricedBeams
  bool has_own_beams = false;
  bool has_floors = false;
  bool has_caps = false;
  bool plain = true;  // equal weights, and no floor, cap or antenna limit
};

}  // namespace guss
