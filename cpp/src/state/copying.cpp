#include "state/copying.hpp"

#include <cmath>

#include "guss/network.hpp"
#include "state/reading.hpp"

namespace guss {
namespace {

template <class Real, class Step>
double sum_of_squares(const char* row, Step step, Index antennas) {
  Lanes sums = 0.0;
  Index m = 0;
  for (; m + kBlock <= antennas; m += kBlock)
    sums = sums + entries_at<Real>([&](Index lane) { return row + ((m + lane) * step); }).norm();
  double total = sum(sums);
  for (; m < antennas; ++m) {
    const Split<Real> entry = entry_at<Real>(row + (m * step));
    total += Complex{entry.re, entry.im}.norm();
  }
  return total;
}

}  // namespace

bool copy_user(const ChannelView& channel, Index user, const Dimensions& size, double scale,
               std::complex<double>* to) {
  bool known = true;
  in_precision_of(channel, [&](auto zero) {
    for (Index n = 0; n < size.receive_antennas; ++n) {
      const char* row = row_of(channel, user) + (n * channel.receive_stride);
      for (Index m = 0; m < size.antennas; ++m) {
        const auto entry = entry_at<decltype(zero)>(row + (m * channel.antenna_stride));
        *to++ = {entry.re * scale, entry.im * scale};
        known &= !std::isunordered(entry.re, entry.im);
      }
    }
  });
  return known;
}

void channel_gains(const Dimensions& size, const ChannelView* channels, Index count,
                   double* gains) {
  const auto entries =
      static_cast<double>(std::max<Index>(size.receive_antennas * size.antennas, 1));
  for (Index user = 0; user < size.users; ++user) {
    for (Index i = 0; i < count; ++i) {
      const ChannelView& channel = channels[i];
      double total = 0.0;
      in_precision_of(channel, [&](auto zero) {
        in_steps_of<decltype(zero)>(channel, [&](auto step) {
          for (Index n = 0; n < size.receive_antennas; ++n) {
            total += sum_of_squares<decltype(zero)>(
                row_of(channel, user) + (n * channel.receive_stride), step, size.antennas);
          }
        });
      });
      gains[(i * size.users) + user] = total / entries;
    }
  }
}

}  // namespace guss
