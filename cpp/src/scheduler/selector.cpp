#include "guss/selector.hpp"

#include "model/validate.hpp"
#include "scheduler/pipeline.hpp"

namespace guss {

class Selector::Workspace : public Pipeline {
  using Pipeline::Pipeline;
};

Selector::Selector(const Dimensions& size, const Settings& settings)
    : Selector(size, settings, {}) {}

Selector::Selector(const Dimensions& size, const Settings& settings,
                   const SlotSettings& slot_settings)
    : workspace_(std::make_unique<Workspace>(size, settings, slot_settings)) {}

Selector::Selector(Selector&&) noexcept = default;
Selector& Selector::operator=(Selector&&) noexcept = default;
Selector::~Selector() = default;

void Selector::select(const Problem& problem, Result& result) {
  validate_result(result, workspace_->size());
  const Output output = result.output();
  select(&problem, &output, 1);
}

void Selector::select(const Problem* problems, const Output* outputs, Index carriers,
                      const Poll& poll) {
  schedule(problems, outputs, carriers, {}, poll);
}

void Selector::schedule(const Problem* problems, const Output* outputs, Index carriers,
                        const Slot& slot, const Poll& poll) {
  workspace_->run(problems, outputs, carriers, slot, poll);
}

double Selector::workspace_bytes(const Dimensions& size, const Settings& settings) {
  return workspace_bytes(size, settings, {});
}

// In doubles. The constants count the shorter arrays generously, and a test checks the bound.
double Selector::workspace_bytes(const Dimensions& size, const Settings& settings,
                                 const SlotSettings& slot_settings) {
  validate_slot_settings(slot_settings, validated(size));
  const Band band(size.carriers, slot_settings);
  const auto real = [](Index count) { return static_cast<double>(count); };
  const double layers = real(padded<Singles>((size.users * size.modes()) + 1));
  const double antennas = real(padded(size.antennas) + 1);
  const double members = real(padded(size.capacity() + 4) + kBlock);
  const double receivers = real(size.receive_antennas);
  const bool has_floats = settings.method == "guss-fast" || band.max_prgs() * size.modes() > 1 ||
                          slot_settings.max_scheduled < size.users;
  const bool has_rzf = settings.precoding == Precoding::kRegularised;

  const double exact_state = (layers * ((3 * antennas) + (3 * real(size.capacity())) + 27)) +
                             (members * ((8 * antennas) + (3 * members) + 88)) + (46 * antennas) +
                             256;
  const double float_state = has_floats ? (layers * (members + 14)) + (24 * members) + 512 : 0.0;
  const double by_thread = (real(band.widest_subband()) * (exact_state + float_state)) +
                           (layers * (16 + (settings.method == "exhaustive" ? 4 * members : 0.0))) +
                           (members * (((has_rzf ? 16 : 8) * antennas) + (13 * members) + 256)) +
                           (antennas * (std::min(antennas, 280.0) + 128)) + 2048;
  const double channel_copies =
      (size.receive_antennas > 1 ? 2 * receivers + 2 : 2.0) + (band.has_bundles() ? 2.0 : 0.0);
  const double correlations =
      has_floats ? layers * ((antennas / 2) + (layers <= 288 ? layers : 2.0)) : 0.0;
  const double by_prg = (layers * ((channel_copies * antennas) + (2 * receivers) + 8)) +
                        (32 * antennas * receivers) + correlations + (2 * float_state) +
                        (2 * real(std::min(slot_settings.ports, size.users * size.modes()))) + 256;
  const double interference = has_rzf || band.has_bundles()
                                  ? layers + (members * (members + (has_rzf ? 4 * antennas : 0.0)))
                                  : 0.0;
  const double by_subcarrier = (members * 64) + (4 * antennas) + interference;
  return sizeof(double) *
         ((real(std::min(slot_settings.threads, band.max_prgs())) * by_thread) +
          (real(band.max_prgs()) * by_prg) + (real(size.carriers) * by_subcarrier) + (56 * layers));
}

}  // namespace guss
