#pragma once

#include <cstring>

#include "slot/band.hpp"

namespace guss {

// A copy of a band's results, to come back to.
class Snapshot {
 public:
  explicit Snapshot(const Dimensions& size) : memory_(static_cast<Index>(bytes(size))) {}

  void save(const Band& band) {
    each_array(band, [](void* result, void* copy, std::size_t n) { std::memcpy(copy, result, n); });
  }

  void restore(const Band& band) {
    each_array(band, [](void* result, void* copy, std::size_t n) { std::memcpy(result, copy, n); });
  }

  static double bytes(const Dimensions& size) {
    const Index numbers =
        (2 * size.users * size.modes()) + (2 * size.capacity() * (size.antennas + 1));
    return static_cast<double>(size.carriers) *
           static_cast<double>(sizeof(Summary) + (sizeof(double) * numbers));
  }

 private:
  template <class Copy>
  void each_array(const Band& band, const Copy& copy) {
    char* next = memory_.data();
    const auto array = [&](auto* values, Index count) {
      if (count == 0) return;
      copy(values, next, count * sizeof(*values));
      next += count * sizeof(*values);
    };
    const Index capacity = band.size().capacity();
    for (Index f = 0; f < band.carriers(); ++f) {
      const Output& result = band.result(f);
      array(result.summary, 1);
      const Index beams = result.pad_precoder ? capacity : result.summary->streams;
      array(result.precoder, beams * band.size().antennas);
      array(result.users, capacity);
      array(result.sinr, result.sinr == nullptr ? 0 : capacity);
      array(result.rates, band.rows());
      array(result.powers, band.rows());
    }
  }

  Eigen::Array<char, Eigen::Dynamic, 1> memory_;
};

}  // namespace guss
