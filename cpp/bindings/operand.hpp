#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <vector>

#include "guss/problem.hpp"

namespace guss::python {

namespace py = pybind11;

using Shape = std::vector<py::ssize_t>;

// An array whose leading axes broadcast to the batch, and whose other `own_axes` belong to an item.
class Operand {
 public:
  Operand() = default;
  Operand(const py::array& array, const Shape& batch, Index own_axes)
      : array_(array), data_(static_cast<const char*>(array.data())) {
    // Strides are copied, because another thread may reshape the array while the search runs.
    Index axis = array.ndim() - own_axes;
    if (axis > static_cast<Index>(batch.size())) throw py::type_error(kWrong);
    for (auto length = batch.rbegin(); length != batch.rend() && --axis >= 0; ++length) {
      const Index stride = stride_along(array, axis, *length);
      if (*length != 1) axes_.push_back({*length, stride});
    }
  }

  explicit operator bool() const { return static_cast<bool>(array_); }

  static Index stride_along(const py::array& array, Index axis, Index length) {
    if (array.shape(axis) == 1) return 0;
    if (array.shape(axis) != length) throw py::type_error(kWrong);
    return array.strides(axis);
  }

  // `item` counts through the batch in C order.
  [[nodiscard]] const char* at(Index item) const {
    const char* address = data_;
    for (const Axis& axis : axes_) {
      if (item < axis.length) return address + (item * axis.stride);
      address += (item % axis.length) * axis.stride;
      item /= axis.length;
    }
    return address;
  }

  static constexpr const char* kWrong = "an array reached the core with the wrong dtype or shape";

 private:
  struct Axis {
    Index length;
    Index stride;
  };

  py::object array_;
  const char* data_ = nullptr;
  std::vector<Axis> axes_;
};

// A number, or an array with `length` values for each item of a batch.
class Option {
 public:
  static constexpr Index kOne = -1;  // as a length: one value, without an axis of its own

  template <class T>
  void read(py::handle value, const Shape& batch, Index length) {
    if (PyFloat_Check(value.ptr()) || PyLong_Check(value.ptr())) {
      constant_ = static_cast<double>(value.cast<T>());
      return;
    }
    const auto array = py::reinterpret_borrow<py::array>(value);
    const Index own_axes = length == kOne ? 0 : 1;
    if (!py::isinstance<py::array_t<T>>(value) || array.ndim() < own_axes) {
      throw py::type_error(Operand::kWrong);
    }
    operand_ = Operand(array, batch, own_axes);
    if (length != kOne) stride_ = Operand::stride_along(array, array.ndim() - 1, length);
  }

  template <class T>
  void fill(Index item, Values<T>& values) const {
    values = {static_cast<T>(constant_), operand_ ? operand_.at(item) : nullptr, stride_};
  }

  template <class T>
  void fill(Index item, T& value) const {
    Values<T> values;
    fill(item, values);
    value = values[0];
  }

 private:
  Operand operand_;
  Index stride_ = 0;
  double constant_ = 0.0;
};

}  // namespace guss::python
