#pragma once

#include "fields.hpp"

namespace guss::python {

template <class Entry>
void copy_row(const char* from, Index step, Index length, Entry* to) {
  constexpr Index kAtOnce = 4;
  Index m = 0;
  for (; m + kAtOnce <= length; m += kAtOnce) {
    for (Index i = m; i < m + kAtOnce; ++i) std::memcpy(to + i, from + (i * step), sizeof(Entry));
  }
  for (; m < length; ++m) std::memcpy(to + m, from + (m * step), sizeof(Entry));
}

// A problem's channels in C order. Where the subcarrier axis is the innermost in memory, as in
// Sionna's arrays, this is three times as fast as NumPy's copy.
inline py::array gathered(py::handle posed) {
  constexpr Index kItemsAtOnce = 32;
  const Batch batch(posed);
  const py::array channels = posed.attr(GUSS_NAME(H)).attr(GUSS_NAME(array));
  py::array copy(channels.dtype(), Shape(channels.shape(), channels.shape() + channels.ndim()));
  const Dimensions& size = batch.size;
  const Index rows = size.users * size.receive_antennas;
  const auto gather = [&](auto* to) {
    for (Index first = 0; first < batch.items; first += kItemsAtOnce) {
      const Index count = std::min(kItemsAtOnce, batch.items - first);
      std::array<const char*, kItemsAtOnce> items{};
      for (Index i = 0; i < count; ++i)
        items[i] = static_cast<const char*>(batch.channel(first + i).data);
      const ChannelView view = batch.channel(first);
      for (Index row = 0; row < rows; ++row) {
        const Index start = (row / size.receive_antennas * view.user_stride) +
                            (row % size.receive_antennas * view.receive_stride);
        for (Index i = 0; i < count; ++i) {
          auto* entries = to + ((((first + i) * rows) + row) * size.antennas);
          copy_row(items[i] + start, view.antenna_stride, size.antennas, entries);
        }
      }
    }
  };
  if (batch.channel(0).single_precision) {
    gather(static_cast<std::complex<float>*>(copy.mutable_data()));
  } else {
    gather(static_cast<std::complex<double>*>(copy.mutable_data()));
  }
  return copy;
}

}  // namespace guss::python
