#include "precoding/zero_forcing.hpp"

#include <algorithm>
#include <cmath>

namespace guss {
namespace {

double measured_sinr(const SelectedSet& selected, const Transmission& sent, Index position) {
  double signal = 0.0;
  double disturbance = 1.0;
  for (Index other = 0; other < selected.size(); ++other) {
    const double gain =
        dot(selected.channel(position), sent.beams[other], selected.antennas()).norm();
    (other == position ? signal : disturbance) += gain * sent.scale[other];
  }
  return signal / disturbance;
}

// From the scaled channel's column to the real one's. Returns its power.
double scale_back(const AntennaGroups& groups, std::complex<double>* column) {
  double power = 0.0;
  for (Index m = 0; m < groups.antennas(); ++m) {
    column[m] *= groups.scale(m);
    power += Complex{column[m].real(), column[m].imag()}.norm();
  }
  return power;
}

}  // namespace

void zero_force(const Subcarrier& subcarrier, Transmission& sent) {
  const SelectedSet& selected = subcarrier.state.selected();
  const WaterFilling& streams = subcarrier.served;
  sent.beams = subcarrier.has_own_beams ? subcarrier.own_beams.view() : selected.beams();
  for (Index position = 0; position < selected.size(); ++position) {
    sent.scale[position] = sent.sinr[position] = streams.snr[position];
    sent.power[position] = streams.cost[position] * streams.snr[position];
    if (!subcarrier.has_own_beams) continue;
    sent.scale[position] = sent.power[position];
    sent.power[position] *= dot(sent.beams[position], sent.beams[position], selected.antennas()).re;
  }
  if (!selected.is_ill_conditioned()) return;
  for (Index position = 0; position < selected.size(); ++position)
    sent.sinr[position] = std::min(measured_sinr(selected, sent, position), streams.cap[position]);
}

void write_output(const Subcarrier& subcarrier, Transmission& sent, const Problem& problem,
                  const Indices& positions, const Output& output) {
  const SelectedSet& selected = subcarrier.state.selected();
  const Index users = subcarrier.state.channels().users();
  const Index antennas = selected.antennas();
  const Index size = selected.size();
  const double amplitude = std::sqrt(subcarrier.antennas.budget());
  const double bits_per_nat = 1.0 / std::log(2.0);

  std::fill_n(output.rates, users, 0.0);
  std::fill_n(output.powers, users, 0.0);
  const bool one_by_one = size <= 2;  // quicker than a pack's logarithm
  for (Index position = 0; one_by_one && position < size; ++position)
    sent.rate[position] = std::log1p(sent.sinr[position]) * bits_per_nat;
  for (Index first = 0; !one_by_one && first < size; first += Pack::kSize) {
    const Pack sinr = is_before(first, size) & Pack::load(&sent.sinr[first]);
    (log_one_plus(sinr) * bits_per_nat).store(&sent.rate[first]);
  }
  double sum_rate = 0.0;
  double objective = 0.0;
  for (Index stream = 0; stream < size; ++stream) {
    const Index position = positions[stream];
    const Index user = selected.user(position);
    const double scale = amplitude * std::sqrt(sent.scale[position]);
    const ConstRow beam = sent.beams[position];
    std::complex<double>* column = output.precoder + (stream * antennas);
    for (Index m = 0; m < antennas; ++m) column[m] = {scale * beam.re[m], -scale * beam.im[m]};

    const double rate = std::min(sent.rate[position], problem.max_rate[user]);
    output.users[stream] = user;
    output.rates[user] = rate;
    if (output.sinr != nullptr) output.sinr[stream] = sent.sinr[position];
    output.powers[user] = subcarrier.antennas.is_scaled()
                              ? scale_back(subcarrier.antennas, column)
                              : subcarrier.antennas.budget() * sent.power[position];
    sum_rate += rate;
    objective += problem.weights[user] * rate;
  }
  std::fill(output.users + size, output.users + positions.size(), kNone);
  if (output.sinr != nullptr) std::fill(output.sinr + size, output.sinr + positions.size(), 0.0);
  if (output.pad_precoder) {
    std::fill(output.precoder + (size * antennas), output.precoder + (positions.size() * antennas),
              0.0);
  }
  output.summary->sum_rate = sum_rate;
  output.summary->objective = objective;
  output.summary->streams = size;
}

}  // namespace guss
