#include "beams/precoder.hpp"

#include <algorithm>
#include <cmath>

namespace guss {
namespace {

double measured_sinr(const SelectedSet& selected, const Transmission& sent, Index slot) {
  double signal = 0.0;
  double disturbance = 1.0;
  for (Index other = 0; other < selected.size(); ++other) {
    const double gain = dot(selected.channel(slot), sent.beams[other], selected.antennas()).norm();
    (other == slot ? signal : disturbance) += gain * sent.scale[other];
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

void zero_force(const Carrier& carrier, Transmission& sent) {
  const SelectedSet& selected = carrier.state.selected();
  const Streams& streams = carrier.served;
  sent.beams = carrier.has_own_beams ? carrier.own_beams.view() : selected.beams();
  for (Index slot = 0; slot < selected.size(); ++slot) {
    sent.scale[slot] = sent.sinr[slot] = streams.snr[slot];
    sent.power[slot] = streams.cost[slot] * streams.snr[slot];
    if (!carrier.has_own_beams) continue;
    sent.scale[slot] = sent.power[slot];
    sent.power[slot] *= dot(sent.beams[slot], sent.beams[slot], selected.antennas()).re;
  }
  if (!selected.is_delicate()) return;
  for (Index slot = 0; slot < selected.size(); ++slot)
    sent.sinr[slot] = std::min(measured_sinr(selected, sent, slot), streams.cap[slot]);
}

void write_output(const Carrier& carrier, Transmission& sent, const Problem& problem,
                  const Indices& slots, const Output& output) {
  const SelectedSet& selected = carrier.state.selected();
  const Index users = carrier.state.channels().users();
  const Index antennas = selected.antennas();
  const Index size = selected.size();
  const double amplitude = std::sqrt(carrier.antennas.budget());
  const double bits_per_nat = 1.0 / std::log(2.0);

  std::fill_n(output.rates, users, 0.0);
  std::fill_n(output.powers, users, 0.0);
  const bool one_by_one = size <= 2;  // quicker than a pack's logarithm
  for (Index slot = 0; one_by_one && slot < size; ++slot)
    sent.rate[slot] = std::log1p(sent.sinr[slot]) * bits_per_nat;
  for (Index first = 0; !one_by_one && first < size; first += Pack::kSize) {
    const Pack sinr = is_before(first, size) & Pack::load(&sent.sinr[first]);
    (log_one_plus(sinr) * bits_per_nat).store(&sent.rate[first]);
  }
  double sum_rate = 0.0;
  double objective = 0.0;
  for (Index stream = 0; stream < size; ++stream) {
    const Index slot = slots[stream];
    const Index user = selected.user(slot);
    const double scale = amplitude * std::sqrt(sent.scale[slot]);
    const ConstRow beam = sent.beams[slot];
    std::complex<double>* column = output.precoder + (stream * antennas);
    for (Index m = 0; m < antennas; ++m) column[m] = {scale * beam.re[m], -scale * beam.im[m]};

    const double rate = std::min(sent.rate[slot], problem.max_rate[user]);
    output.users[stream] = user;
    output.rates[user] = rate;
    if (output.sinr != nullptr) output.sinr[stream] = sent.sinr[slot];
    output.powers[user] = carrier.antennas.is_scaled()
                              ? scale_back(carrier.antennas, column)
                              : carrier.antennas.budget() * sent.power[slot];
    sum_rate += rate;
    objective += problem.weights[user] * rate;
  }
  std::fill(output.users + size, output.users + slots.size(), kNobody);
  if (output.sinr != nullptr) std::fill(output.sinr + size, output.sinr + slots.size(), 0.0);
  if (output.pad_precoder) {
    std::fill(output.precoder + (size * antennas), output.precoder + (slots.size() * antennas),
              0.0);
  }
  output.summary->sum_rate = sum_rate;
  output.summary->objective = objective;
  output.summary->streams = size;
}

}  // namespace guss
