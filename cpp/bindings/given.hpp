#pragma once

#include "cuts.hpp"

namespace guss::python {

// A Solution that Python hands in, as outputs that the core only reads. Its batch broadcasts.
class GivenPlan {
 public:
  // One call's.
  struct Part {
    std::vector<Output> outputs;
    std::vector<Summary> summaries;
  };

  explicit GivenPlan(const Batch& batch) {
    const Dimensions& size = batch.size;
    // Users may be padded further than the beams.
    const auto beams = batch.given.attr("beams").cast<py::array>();
    if (beams.ndim() < 2) throw py::type_error(Operand::kWrong);
    width_ = beams.shape(beams.ndim() - 2);
    beams_ = field<std::complex<double>>(batch, "beams", {width_, size.antennas});
    users_ = field<std::int64_t>(batch, "users", {width_});
    combiner_ = field<std::complex<double>>(batch, "combiner", {width_, size.receive_antennas});
    mcs_ = field<std::int64_t>(batch, "mcs", {size.users});
    if (!users_) throw py::type_error(Operand::kWrong);
  }

  Output* read(const Cuts::Call& call, Part& part) const {
    part.outputs.resize(call.batch->cells * call.count);
    part.summaries.resize(part.outputs.size());
    call.each([&](Index i, Index item) {
      Output& output = part.outputs[i];
      point(output.users, users_, item);
      point(output.precoder, beams_, item);
      point(output.combiner, combiner_, item);
      point(output.mcs, mcs_, item);
      output.summary = &part.summaries[i];
      output.summary->streams = std::find(output.users, output.users + width_, -1) - output.users;
    });
    return part.outputs.data();
  }

 private:
  // The first of its own axes may be longer than given.
  template <class T>
  static Operand field(const Batch& batch, const char* name, const Shape& own) {
    const py::object value = batch.given.attr(name);
    if (value.is_none()) return {};
    const auto array = value.cast<py::array_t<T, py::array::c_style>>();
    const auto axes = static_cast<Index>(own.size());
    if (array.ndim() < axes || array.shape(array.ndim() - axes) < own[0] ||
        (axes > 1 && array.shape(array.ndim() - 1) != own[1])) {
      throw py::type_error(Operand::kWrong);
    }
    return {array, batch.shape, axes};
  }

  template <class T>
  static void point(T*& pointer, const Operand& operand, Index item) {
    pointer = operand ? reinterpret_cast<T*>(const_cast<char*>(operand.at(item))) : nullptr;
  }

  Index width_;
  Operand users_;
  Operand beams_;
  Operand combiner_;
  Operand mcs_;
};

}  // namespace guss::python
