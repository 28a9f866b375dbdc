#pragma once

#include "fields.hpp"
#include "guss/channel.hpp"

namespace guss::python {

// Channels in C order. Where the subcarrier axis is the innermost in memory, this is
// several times as fast as NumPy's copy.
inline py::array gathered(const py::array& channels, bool has_rx) {
  constexpr Index kAtOnce = 32;  // not tuned: several cache lines of neighbouring subcarriers
  const Batch batch(channels, has_rx);
  py::array copy(channels.dtype(), Shape(channels.shape(), channels.shape() + channels.ndim()));
  std::array<ChannelView, kAtOnce> views;
  for (Index first = 0; first < batch.items; first += kAtOnce) {
    const Index count = std::min(kAtOnce, batch.items - first);
    for (Index i = 0; i < count; ++i) views[i] = batch.channel(first + i);
    gather_channels(
        batch.size, views.data(), count,
        static_cast<char*>(copy.mutable_data()) + (first * (copy.nbytes() / batch.items)));
  }
  return copy;
}

}  // namespace guss::python
