#pragma once

#include <functional>

#include "state/heartbeat.hpp"

namespace guss {

// Eigenmodes::find(), for code that is compiled once for all instruction sets.
using ModeFinder = std::function<ChannelView(const ChannelView&, Heartbeat&)>;
ModeFinder make_mode_finder(const Dimensions& size);

}  // namespace guss
