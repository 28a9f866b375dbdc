#pragma once

#include <functional>

#include "threads/stop_check.hpp"

namespace guss {

// Eigenmodes::find(), for code that is compiled once for all instruction sets.
using ModeFinder = std::function<ChannelView(const ChannelView&, StopCheck&)>;
ModeFinder make_mode_finder(const Dimensions& size);

}  // namespace guss
