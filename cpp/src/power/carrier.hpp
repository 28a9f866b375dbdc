#pragma once

#include "power/antenna_groups.hpp"
#include "power/water_filling.hpp"
#include "state/channel_state.hpp"

namespace guss {

// One subcarrier: its state, what each user's rate is worth and limited to, and its allocation.
struct Carrier {
  Carrier(const Dimensions& size, Heartbeat& heartbeat);

  // All but the weights, which follow once `scale`, the largest in the group, is known.
  void load(const Problem& problem, Correlations* correlations);
  void weigh(const Values<double>& weights, double scale);

  // Puts a user's weight and limits into a slot.
  void describe(Index user, Index slot, Streams& streams) const {
    streams.weight[slot] = weight[user];
    streams.floor[slot] = floor[user];
    streams.cap[slot] = cap[user];
  }

  // The allocation problem of the members, unsolved.
  void describe_members(Streams& streams) const;

  ChannelState state;
  Reals weight;            // by user; zero for a silent one
  Reals floor;             // by user, as an SNR
  Reals cap;               // by user, as an SNR
  AntennaGroups antennas;  // the state holds the channel as that scales it
  Streams served;
  Rows own_beams;  // by slot, where antenna limits have turned them; see PricedBeams
  bool has_own_beams = false;
  bool has_floors = false;
  bool has_caps = false;
  bool plain = true;  // equal weights, and no floor, cap or antenna limit
};

}  // namespace guss
