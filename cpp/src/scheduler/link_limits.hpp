#pragma once

#include "scheduler/slot_workspace.hpp"

namespace guss {

// A bundle's true SINRs scatter around the planned ones, and its powers cannot be raised
// afterwards. So the search aims this many bit/s/Hz above a cap that the caller or a buffer sets.
// Without it, such slots deliver 1.5 % less on an urban microcell.
inline constexpr double kAboveCapInBundles = 1.5;

// The search knows only Shannon's rates. This edits the LayerTable so that those approximate the
// link's: the noise is multiplied by the SNR gap, and each layer's rate must lie between the rates
// that reach its lowest and its highest MCS.
void apply_link_limits(SlotWorkspace& slot);

// Whether a plan with one layer on each PRG could exceed this objective. It cannot exceed the
// weighted buffers, the highest MCS or Shannon's rate. False if a user is required.
bool one_layer_could_exceed(SlotWorkspace& slot, double objective);

}  // namespace guss
