// A Python Problem as views that threads can read without the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <array>
#include <vector>

#include "guss/settings.hpp"
#include "guss/slot.hpp"

// A Python string that is made and hashed only once.
#define GUSS_NAME(name)                                                    \
  [] {                                                                     \
    static const pybind11::handle key = PyUnicode_InternFromString(#name); \
    return key;                                                            \
  }()

namespace guss::python {

namespace py = pybind11;

using Shape = std::vector<py::ssize_t>;

// What has been set on a Problem. Its class holds the defaults, which are the core's too.
class Given {
 public:
  explicit Given(py::handle problem)
      : fields_(problem.attr(GUSS_NAME(__dict__))), any_option_(fields_.size() > 2) {}

  [[nodiscard]] py::handle power() const {
    return PyDict_GetItem(fields_.ptr(), GUSS_NAME(power).ptr());
  }

  // Null if the option is not set.
  [[nodiscard]] py::handle find(py::handle name) const {
    if (!any_option_) return nullptr;
    PyObject* value = PyDict_GetItem(fields_.ptr(), name.ptr());
    return value == Py_None ? nullptr : value;
  }

  template <class T>
  void read(py::handle name, T& value) const {
    if (const py::handle given = find(name)) value = given.cast<T>();
  }

 private:
  py::dict fields_;
  bool any_option_;  // beside H and the power
};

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

// Nothing for the default, a number, or an array with `length` values for each item.
template <class T>
class Option {
 public:
  static constexpr Index kOne = -1;  // as a length: one value, without an axis of its own

  void read(py::handle value, const Shape& batch, Index length) {
    if (!value) return;
    given_ = true;
    if (PyFloat_Check(value.ptr()) || PyLong_Check(value.ptr())) {
      constant_ = value.cast<T>();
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

  void fill(Index item, Values<T>& values) const {
    if (given_) values = {constant_, operand_ ? operand_.at(item) : nullptr, stride_};
  }

  void fill(Index item, T& value) const {
    Values<T> values{value};
    fill(item, values);
    value = values[0];
  }

  [[nodiscard]] bool varies() const { return static_cast<bool>(operand_); }

 private:
  Operand operand_;
  Index stride_ = 0;
  T constant_{};
  bool given_ = false;
};

// The channels (..., K, [N,] M) of a Problem, with its options. Python validates the values; dtypes
// and shapes are checked again here because memory safety rests on them.
class Batch {
 public:
  explicit Batch(py::handle problem) : given(problem) {
    const py::object channels = problem.attr(GUSS_NAME(H));
    read_channels(channels.attr(GUSS_NAME(array)), channels.attr(GUSS_NAME(rx)).cast<Index>() > 0);
    power_.read(given.power(), shape, Option<double>::kOne);
    max_users_.read(given.find(GUSS_NAME(max_users)), shape, Option<Index>::kOne);
    noise_.read(given.find(GUSS_NAME(noise)), shape, size.users);
    weights_.read(given.find(GUSS_NAME(weights)), shape, size.users);
    min_rate_.read(given.find(GUSS_NAME(min_rate)), shape, size.users);
    max_rate_.read(given.find(GUSS_NAME(max_rate)), shape, size.users);
    csi_error_.read(given.find(GUSS_NAME(csi_error)), shape, size.users);
    eligible_.read(given.find(GUSS_NAME(eligible)), shape, size.users);
    required_.read(given.find(GUSS_NAME(required)), shape, size.users);
    start_.read(given.find(GUSS_NAME(start)), shape, size.users);
    priority_.read(given.find(GUSS_NAME(priority)), shape, size.users);
    backlog_.read(given.find(GUSS_NAME(backlog)), {}, size.users);
    antenna_power_.read(given.find(GUSS_NAME(antenna_power)), shape, size.antennas);

    given.read(GUSS_NAME(max_streams_per_user), size.max_streams_per_user);
    size.max_users = 0;
    for (Index item = 0; item < (max_users_.varies() ? items : 1); ++item) {
      Index most = kMaxAntennas;
      max_users_.fill(item, most);
      size.max_users = std::max(size.max_users, most);
      if (size.max_users >= size.antennas) break;
    }
  }

  [[nodiscard]] ChannelView channel(Index item) const {
    ChannelView view = view_;
    view.data = channels_.at(item);
    return view;
  }

  // `problem` must be new, or last have described an item of this batch.
  void describe(Index item, Problem& problem) const {
    problem.channel = channel(item);
    power_.fill(item, problem.power);
    max_users_.fill(item, problem.max_users);
    noise_.fill(item, problem.noise);
    weights_.fill(item, problem.weights);
    min_rate_.fill(item, problem.min_rate);
    max_rate_.fill(item, problem.max_rate);
    csi_error_.fill(item, problem.csi_error);
    eligible_.fill(item, problem.eligible);
    required_.fill(item, problem.required);
    start_.fill(item, problem.start);
    antenna_power_.fill(item, problem.antenna_power);
    priority_.fill(item, problem.priority);
  }

  [[nodiscard]] Settings settings() const {
    const py::handle method = given.find(GUSS_NAME(method));
    Settings result = method ? method.attr(GUSS_NAME(settings)).cast<Settings>() : Settings();
    std::string_view precoding;
    given.read(GUSS_NAME(precoding), precoding);
    if (!precoding.empty() && precoding != "zf")
      result.precoding = Precoding::kRegularised;  // WMMSE starts from it
    return result;
  }

  [[nodiscard]] SlotSettings slot_settings() const {
    SlotSettings result;
    given.read(GUSS_NAME(max_scheduled), result.max_scheduled);
    if (const py::handle link = given.find(GUSS_NAME(link))) {
      const auto schemes = link.attr(GUSS_NAME(_schemes)).cast<py::array_t<double>>();
      for (Index mcs = 0; mcs < schemes.shape(0); ++mcs) {
        result.link.push_back(
            {static_cast<int>(schemes.at(mcs, 0)), schemes.at(mcs, 1), schemes.at(mcs, 2)});
      }
    }
    return result;
  }

  [[nodiscard]] Slot slot() const {
    Slot result;
    backlog_.fill(0, result.backlog);
    given.read(GUSS_NAME(due), result.deadline);
    given.read(GUSS_NAME(same_channel), result.same_channel);
    return result;
  }

  [[nodiscard]] double entries() const {
    return static_cast<double>(items) *
           static_cast<double>(size.users * size.receive_antennas * size.antennas);
  }

  Given given;
  Shape shape;
  Index items = 1;
  Dimensions size;
  bool has_rx = false;

 private:
  void read_channels(const py::object& channels, bool with_rx) {
    const bool single = py::isinstance<py::array_t<std::complex<float>>>(channels);
    const auto array = py::reinterpret_borrow<py::array>(channels);
    const Index own_axes = with_rx ? 3 : 2;
    if (!(single || py::isinstance<py::array_t<std::complex<double>>>(channels)) ||
        array.ndim() < own_axes) {
      throw py::type_error(Operand::kWrong);
    }
    const Index axes = array.ndim() - own_axes;
    const Index last = array.ndim() - 1;
    has_rx = with_rx;
    shape.assign(array.shape(), array.shape() + axes);
    for (const Index length : shape) items *= length;
    size.users = array.shape(axes);
    size.antennas = array.shape(last);
    size.receive_antennas = with_rx ? array.shape(axes + 1) : 1;
    channels_ = Operand(array, shape, own_axes);
    view_ = {nullptr, array.strides(axes), array.strides(last), single, array.strides(axes + 1)};
  }

  ChannelView view_;
  Operand channels_;
  Option<Index> max_users_;
  Option<double> power_, noise_, weights_, min_rate_, max_rate_, csi_error_, antenna_power_,
      priority_, backlog_;
  Option<bool> eligible_, required_, start_;
};

}  // namespace guss::python
