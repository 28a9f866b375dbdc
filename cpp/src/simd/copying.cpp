#include "simd/copying.hpp"

#include <cmath>

#include "guss/channel.hpp"
#include "simd/reading.hpp"

namespace guss {
namespace {

// Copies one row of several channels. The first `transposed` channels are adjacent in memory, as in
// Sionna's arrays, so they are copied by SIMD transposes.
template <class Entry>
void gather_row(const ChannelView* channels, Index count, Index transposed, Index offset,
                Index antennas, Index spacing, Entry* to) {
  const Index step = channels->antenna_stride;
  constexpr Index kLine = 8;  // entries, so that each cache line is written at once
  const Index whole = antennas / kLine * kLine;
  for (Index line = 0; line < whole; line += kLine) {
    for (Index first = 0; first < transposed; first += Pack::kSize) {
      const char* from = static_cast<const char*>(channels[first].data) + offset;
      for (Index m = line; m < line + kLine; m += Pack::kSize) {
        transpose_entries([&](Index i) { return from + ((m + i) * step); },
                          [&](Index i) { return to + ((first + i) * spacing) + m; });
      }
    }
  }
  for (Index i = 0; i < count; ++i) {
    const char* from = static_cast<const char*>(channels[i].data) + offset;
    for (Index m = i < transposed ? whole : 0; m < antennas; ++m)
      std::memcpy(to + (i * spacing) + m, from + (m * step), sizeof(Entry));
  }
}

}  // namespace

bool copy_user(const ChannelView& channel, Index user, const Dimensions& size, double scale,
               std::complex<double>* to) {
  bool known = true;
  for (Index n = 0; n < size.receive_antennas; ++n) {
    read_row(channel, user, n, size.antennas, [&](Index m, const Complex& entry) {
      to[(n * size.antennas) + m] = {entry.re * scale, entry.im * scale};
      known &= !std::isunordered(entry.re, entry.im);
    });
  }
  return known;
}

void gather_channels(const Dimensions& size, const ChannelView* channels, Index count, void* to) {
  if (count == 0) return;
  const Index rows = size.users * size.receive_antennas;
  Index adjacent = channels->single_precision ? 1 : 0;
  const auto address = [channels](Index i) {
    return reinterpret_cast<std::uintptr_t>(channels[i].data);
  };
  while (adjacent > 0 && adjacent < count &&
         address(adjacent) - address(adjacent - 1) == sizeof(Split<float>))
    ++adjacent;
  with_precision(*channels, [&](auto zero) {
    for (Index row = 0; row < rows; ++row) {
      const Index offset = (row / size.receive_antennas * channels->user_stride) +
                           (row % size.receive_antennas * channels->receive_stride);
      gather_row(channels, count, adjacent / Pack::kSize * Pack::kSize, offset, size.antennas,
                 rows * size.antennas,
                 static_cast<Split<decltype(zero)>*>(to) + (row * size.antennas));
    }
  });
}

void channel_gains(const Dimensions& size, const ChannelView* channels, Index count,
                   double* gains) {
  const auto entries =
      static_cast<double>(std::max<Index>(size.receive_antennas * size.antennas, 1));
  for (Index user = 0; user < size.users; ++user) {
    for (Index i = 0; i < count; ++i) {
      double total = 0.0;
      for (Index n = 0; n < size.receive_antennas; ++n) {
        Lanes blocks = 0.0;
        read_row_in_blocks(
            channels[i], user, n, size.antennas,
            [&](Index, const Split<Lanes>& block) { blocks = blocks + block.norm(); },
            [&](Index, const Complex& entry) { total += entry.norm(); });
        total += sum(blocks);
      }
      gains[(i * size.users) + user] = total / entries;
    }
  }
}

}  // namespace guss
