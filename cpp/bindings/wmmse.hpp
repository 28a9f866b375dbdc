// The binding of Wmmse.
#pragma once

#include <optional>

#include "fields.hpp"
#include "guss/wmmse.hpp"
#include "runner.hpp"

namespace guss::python {

template <class T>
using Dense = py::array_t<T, py::array::c_style>;

// Improves `precoders` (B, K, S, M) in place, on `channels` (B, C, K, N, M). The other arrays are
// (B, K) or (B, C). Returns the combiners, the SINRs, and where time ran out.
inline py::tuple wmmse(const py::array& channels, Dense<std::complex<double>>& precoders,
                       const Dense<std::int64_t>& serving, const Dense<double>& noise,
                       const Dense<double>& weights, const Dense<double>& power,
                       const Dense<std::int64_t>& max_streams, const WmmseSettings& settings,
                       Index threads, py::handle fit_threads) {
  using Entry = std::complex<double>;
  const bool single = py::isinstance<py::array_t<std::complex<float>>>(channels);
  if (!(single || py::isinstance<py::array_t<Entry>>(channels)) || channels.ndim() != 5 ||
      precoders.ndim() != 4) {
    throw py::type_error(Operand::kWrong);
  }
  const Index count = channels.shape(0);
  const NetworkSize size{channels.shape(1), channels.shape(2), channels.shape(4), channels.shape(3),
                         precoders.shape(2)};
  const Index rows = size.users * size.streams;
  const Index users = count * size.users;
  if (precoders.size() != count * rows * size.antennas || serving.size() != users ||
      noise.size() != users || weights.size() != users || power.size() != count * size.cells ||
      max_streams.size() != power.size()) {
    throw py::type_error(Operand::kWrong);
  }
  threads = fit_threads(0.0, Wmmse::workspace_bytes(size),
                        std::clamp<Index>(threads, 1, std::max<Index>(count, 1)))
                .cast<Index>();
  Dense<Entry> combiners({count, size.users, size.streams, size.receive_antennas});
  Dense<double> sinr({count, size.users, size.streams});
  Dense<bool> timed_out(count);

  const Beams all{precoders.mutable_data(), combiners.mutable_data(), sinr.mutable_data()};
  const ChannelView view{channels.data(), channels.strides(2), channels.strides(4), single,
                         channels.strides(3)};
  const Index item_stride = channels.strides(0);
  const Index cell_stride = channels.strides(1);
  bool* const late = timed_out.mutable_data();
  std::vector<std::optional<Wmmse>> workers(threads);
  TimeShare time(steady_seconds, settings.deadline, count, threads);
  run_released(count, threads, [&](Index item, Index thread, const Poll& poll) {
    const auto of_item = [item](const auto& array, Index length) {
      return Values<typename std::decay_t<decltype(array)>::value_type>::array(array.data() +
                                                                               (item * length));
    };
    Network network{view,
                    cell_stride,
                    of_item(serving, size.users),
                    of_item(noise, size.users),
                    of_item(weights, size.users),
                    of_item(power, size.cells),
                    of_item(max_streams, size.cells)};
    network.channel.data = static_cast<const char*>(view.data) + (item * item_stride);
    const Beams beams{all.precoder + (item * rows * size.antennas),
                      all.combiner + (item * rows * size.receive_antennas),
                      all.sinr + (item * rows)};
    if (!workers[thread]) workers[thread].emplace(size);
    time.run([&](double end) {
      WmmseSettings own = settings;
      own.deadline = end;
      late[item] = !workers[thread]->improve(network, own, beams, poll);
    });
  });
  return py::make_tuple(combiners, sinr, timed_out);
}

}  // namespace guss::python
