// The arrays that a selection is written into.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "batch.hpp"
#include "guss/result.hpp"

namespace guss::python {

inline py::dtype describe_summary() {
  py::list names;
  py::list formats;
  py::list offsets;
  const auto field = [&](const char* name, const char* format, std::size_t offset) {
    names.append(name);
    formats.append(format);
    offsets.append(offset);
  };
  field("sum_rate", "f8", offsetof(Summary, sum_rate));
  field("objective", "f8", offsetof(Summary, objective));
  field("streams", "i8", offsetof(Summary, streams));
  field("adds", "i8", offsetof(Summary, stats.adds));
  field("deletes", "i8", offsetof(Summary, stats.deletes));
  field("swaps", "i8", offsetof(Summary, stats.swaps));
  field("visited", "i8", offsetof(Summary, stats.visited));
  field("optimal", "?", offsetof(Summary, optimal));
  field("timed_out", "?", offsetof(Summary, timed_out));
  return {names, formats, offsets, sizeof(Summary)};
}

// Looked up once, and never released. Summaries are plain bytes until Python reads them, because
// NumPy is slow to make arrays of records.
template <class T>
py::handle dtype_of() {
  static py::handle type;
  if (!type) {
    if constexpr (std::is_same_v<T, Summary>) {
      type = py::dtype("V" + std::to_string(sizeof(Summary))).release();
    } else {
      type = py::dtype::of<T>().release();
    }
  }
  return type;
}

// Read-only to Python, as the fields of its named tuple Solution.
class Outputs {
 public:
  // Finds each array's place in that tuple, which must have these fields and no others.
  static void declare(const py::type& solution) {
    const py::tuple names = solution.attr("_fields");
    for (int field = 0; field < kFields; ++field) {
      if (names.size() != kFields || !names.contains(kNames[field])) {
        throw py::type_error("the core and Python disagree on Solution's fields: " +
                             std::string(py::repr(names)));
      }
      places_[field] = names.attr("index")(kNames[field]).cast<Index>();
    }
    type_ = solution.inc_ref();
  }

  // With room for n streams in each item.
  Outputs(const Batch& batch, const SlotSettings& rules, Index n)
      : batch_(batch), size_(batch.size), room_(n) {
    const bool has_link = !rules.link.empty();
    using Entry = std::complex<double>;
    first_.users = create<std::int64_t>(kUsers, {n});
    first_.precoder = create<Entry>(kBeams, {n, size_.antennas});
    if (batch.has_rx) first_.combiner = create<Entry>(kCombiner, {n, size_.receive_antennas});
    if (batch.has_rx || has_link || batch.is_network()) first_.sinr = create<double>(kSinr, {n});
    if (has_link) first_.mcs = create<std::int64_t>(kMcs, {size_.users});
    if (rules.ports > 0) first_.ports = create<std::int64_t>(kPorts, {n});
    first_.rates = create<double>(kRates, {size_.users});
    first_.powers = create<double>(kPowers, {size_.users});
    first_.summary = create<Summary>(kSummary, {});
    // Large precoders are often mostly padding, whose pages cost nothing while untouched.
    constexpr Index kEntriesInTwoPages = 512;
    first_.pad_precoder = n * size_.antennas <= kEntriesInTwoPages;
  }

  static double bytes(const Batch& batch, Index room) {
    const Dimensions& size = batch.size;
    const Index per_stream = 16 * (2 + size.antennas + size.receive_antennas);
    const Index per_item =
        (room * per_stream) + (24 * size.users) + static_cast<Index>(sizeof(Summary));
    return static_cast<double>(batch.items) * static_cast<double>(per_item);
  }

  Output operator[](Index item) const {
    const Index stream = item * room_;
    Output output = first_;
    output.users += stream;
    output.precoder += stream * size_.antennas;
    if (output.combiner != nullptr) output.combiner += stream * size_.receive_antennas;
    if (output.sinr != nullptr) output.sinr += stream;
    if (output.ports != nullptr) output.ports += stream;
    if (output.mcs != nullptr) output.mcs += item * size_.users;
    output.rates += item * size_.users;
    output.powers += item * size_.users;
    output.summary += item;
    return output;
  }

  py::object finish() {
    if (!first_.pad_precoder) pad_and_cut_precoders();
    auto* type = reinterpret_cast<PyTypeObject*>(type_.ptr());
    auto solution = py::reinterpret_steal<py::object>(type->tp_alloc(type, kFields));
    if (!solution) throw py::error_already_set();
    for (int field = 0; field < kFields; ++field) {
      py::object array = arrays_[field] ? std::move(arrays_[field]) : py::none();
      PyTuple_SET_ITEM(solution.ptr(), places_[field], array.release().ptr());
    }
    return solution;
  }

 private:
  enum Field : std::uint8_t {
    kUsers,
    kBeams,
    kCombiner,
    kRates,
    kPowers,
    kSinr,
    kMcs,
    kPorts,
    kSummary,
    kFields
  };
  static constexpr std::array<const char*, kFields> kNames{
      "users", "beams", "combiner", "rates", "powers", "sinr", "mcs", "ports", "summary"};
  static inline std::array<Index, kFields> places_;
  static inline py::handle type_;

  // To the fullest one.
  void pad_and_cut_precoders() {
    Index most = 0;
    for (Index item = 0; item < batch_.items; ++item) {
      most = std::max<Index>(most, first_.summary[item].streams);
    }
    for (Index item = 0; item < batch_.items; ++item) {
      const Output output = (*this)[item];
      std::fill(output.precoder + (output.summary->streams * size_.antennas),
                output.precoder + (most * size_.antennas), 0.0);
    }
    if (most == room_) return;
    const py::slice all(0, size_.antennas, 1);
    arrays_[kBeams] = arrays_[kBeams][py::make_tuple(py::ellipsis(), py::slice(0, most, 1), all)];
  }

  // By NumPy's own call: pybind11's constructor would cost as much as a small search.
  template <class T>
  T* create(Field field, std::initializer_list<Index> trailing) {
    constexpr std::size_t kMostAxes = 64;  // NumPy's; no result has more than its channels
    std::array<Py_intptr_t, kMostAxes> shape;
    auto end = std::copy(batch_.shape.begin(), batch_.shape.end(), shape.begin());
    end = std::copy(trailing.begin(), trailing.end(), end);
    auto& numpy = py::detail::npy_api::get();
    const auto array = py::reinterpret_steal<py::object>(numpy.PyArray_NewFromDescr_(
        numpy.PyArray_Type_, dtype_of<T>().inc_ref().ptr(), static_cast<int>(end - shape.begin()),
        shape.data(), nullptr, nullptr, 0, nullptr));
    if (!array) throw py::error_already_set();
    arrays_[field] = array;
    auto* proxy = py::detail::array_proxy(array.ptr());
    proxy->flags &= ~py::detail::npy_api::NPY_ARRAY_WRITEABLE_;
    return reinterpret_cast<T*>(proxy->data);
  }

  const Batch& batch_;
  Dimensions size_;
  Index room_;
  Output first_;
  std::array<py::object, kFields> arrays_;
};

}  // namespace guss::python
