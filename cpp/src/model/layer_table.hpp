#pragma once

#include <algorithm>
#include <vector>

#include "guss/result.hpp"
#include "simd/lanes.hpp"

namespace guss {

// A band's problems with some of their arrays replaced. An array is copied when first asked for.
class Overlay {
 public:
  explicit Overlay(const Dimensions& size)
      : rows_(size.users * size.modes()),
        problems_(size.carriers),
        numbers_(size.carriers * kNumbers * rows_),
        masks_(size.carriers * kMasks * rows_) {}

  void cover(const Problem* problems, Index carriers) {
    std::copy_n(problems, carriers, problems_.data());
  }

  double* weights(Index f) { return edit(problems_[f].weights, numbers_, f * kNumbers); }
  double* min_rate(Index f) { return edit(problems_[f].min_rate, numbers_, (f * kNumbers) + 1); }
  double* max_rate(Index f) { return edit(problems_[f].max_rate, numbers_, (f * kNumbers) + 2); }
  double* noise(Index f) { return edit(problems_[f].noise, numbers_, (f * kNumbers) + 3); }
  bool* eligible(Index f) { return edit(problems_[f].eligible, masks_, f * kMasks); }
  bool* start(Index f) { return edit(problems_[f].start, masks_, (f * kMasks) + 1); }

  Problem& operator[](Index f) { return problems_[f]; }
  [[nodiscard]] const Problem* problems() const { return problems_.data(); }

  static double bytes(const Dimensions& size) {
    const Index by_carrier = (size.users * size.modes() * ((8 * kNumbers) + kMasks)) + 512;
    return static_cast<double>(size.carriers) * static_cast<double>(by_carrier);
  }

 private:
  static constexpr Index kNumbers = 4;
  static constexpr Index kMasks = 2;

  template <class T>
  T* edit(Values<T>& values, Eigen::Array<T, Eigen::Dynamic, 1>& storage, Index array) {
    T* own = storage.data() + (array * rows_);
    if (values.data != own) {
      for (Index row = 0; row < rows_; ++row) own[row] = values[row];
      values = Values<T>::array(own);
    }
    return own;
  }

  Index rows_;
  std::vector<Problem> problems_;
  Reals numbers_;
  Eigen::Array<bool, Eigen::Dynamic, 1> masks_;
};

}  // namespace guss
