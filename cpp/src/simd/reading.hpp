// From a caller's strided channel to our layouts.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "simd/gathering.hpp"
#include "simd/storage.hpp"

namespace guss {

// By integers, because the address may lie outside the array. A prefetch never faults.
inline void prefetch(const char* address, Index offset) {
  const std::uintptr_t target = reinterpret_cast<std::uintptr_t>(address) + offset;
  packets::prefetch(reinterpret_cast<const char*>(target));  // NOLINT(performance-no-int-to-ptr)
}

inline const char* row_of(const ChannelView& channel, Index user) {
  return static_cast<const char*>(channel.data) + (user * channel.user_stride);
}

// Calls body(Real()) with the type of the channel's numbers.
template <class Body>
EIGEN_ALWAYS_INLINE void in_precision_of(const ChannelView& channel, const Body& body) {
  if (channel.single_precision) {
    body(0.0F);
  } else {
    body(0.0);
  }
}

// Calls body(antenna stride), as a constant for contiguous rows, so that those loops vectorise.
template <class Real, class Body>
EIGEN_ALWAYS_INLINE void in_steps_of(const ChannelView& channel, const Body& body) {
  if (channel.antenna_stride == sizeof(Split<Real>)) {
    body(std::integral_constant<Index, sizeof(Split<Real>)>());
  } else {
    body(channel.antenna_stride);
  }
}

// Calls take(antenna, entry) along the row of one receive antenna of a user.
template <class Take>
EIGEN_ALWAYS_INLINE void read_row(const ChannelView& channel, Index user, Index receiver,
                                  Index antennas, const Take& take) {
  const char* row = row_of(channel, user) + (receiver * channel.receive_stride);
  in_precision_of(channel, [&](auto zero) {
    in_steps_of<decltype(zero)>(channel, [&](auto step) {
      for (Index m = 0; m < antennas; ++m) {
        const auto entry = entry_at<decltype(zero)>(row + (m * step));
        take(m, Complex{entry.re, entry.im});
      }
    });
  });
}

// Calls take(antenna, entries) for the block of users from `first`. Lanes past the last user
// repeat its row.
template <class Take>
EIGEN_ALWAYS_INLINE void read_block(const ChannelView& channel, Index first, Index users,
                                    Index antennas, const Take& take) {
  std::array<const char*, kBlock> rows{};
  for (Index lane = 0; lane < kBlock; ++lane) {
    rows[lane] = row_of(channel, std::min(first + lane, users - 1));
  }
  const Index step = channel.antenna_stride;
  const Index ahead = 2 * kBlock * channel.user_stride;  // in a batch, into the next channel
  in_precision_of(channel, [&](auto zero) {
    using Real = decltype(zero);
    constexpr Index kEntriesPerLine = 64 / sizeof(Split<Real>);
    for (Index m = 0; m < antennas; ++m) {
      if (m % kEntriesPerLine == 0) {
        for (const char* row : rows) prefetch(row + (m * step), ahead);
      }
      take(m, entries_at<Real>([&](Index lane) { return rows[lane] + (m * step); }));
    }
  });
}

}  // namespace guss
