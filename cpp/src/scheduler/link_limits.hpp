#pragma once

#include "scheduler/slot_workspace.hpp"

namespace guss {

// The search knows only Shannon's rates. This edits the LayerTable so that those approximate the
// link's: the noise is multiplied by the SNR gap, and each layer's rate must lie between the rates
// that reach its lowest and its highest MCS.
void apply_link_limits(SlotWorkspace& slot);

}  // namespace guss
