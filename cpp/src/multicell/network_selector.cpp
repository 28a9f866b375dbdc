#include "multicell/rounds.hpp"

namespace guss {

NetworkSelector::NetworkSelector(Index cells, const Dimensions& size, const Settings& settings,
                                 const SlotSettings& slot_settings)
    : rounds_(std::make_unique<Rounds>(cells, size, settings, slot_settings)) {}
NetworkSelector::NetworkSelector(NetworkSelector&&) noexcept = default;
NetworkSelector& NetworkSelector::operator=(NetworkSelector&&) noexcept = default;
NetworkSelector::~NetworkSelector() = default;

void NetworkSelector::schedule(const Problem* problems, const Output* outputs, Index carriers,
                               const Cells& cells, const Slot& slot, const Poll& poll) {
  rounds_->schedule(problems, outputs, carriers, cells, slot, poll);
}

double NetworkSelector::workspace_bytes(Index cells, const Dimensions& size,
                                        const Settings& settings,
                                        const SlotSettings& slot_settings) {
  const auto streams =
      static_cast<double>(std::min(size.users * size.modes(), 2 * cells * size.antennas));
  const auto listeners = static_cast<double>((size.users * size.receive_antennas) + 16);
  const double by_carrier =
      (streams * ((8 * listeners) + (32 * static_cast<double>(size.antennas + 16)))) +
      (128 * listeners);
  const auto threads = static_cast<double>(std::min(slot_settings.threads, size.carriers));
  return Searches::bytes(cells, size, settings, slot_settings) +
         (static_cast<double>(size.carriers) * by_carrier) +
         (coordinates(settings) ? threads * Coordination::bytes(cells, size) : 0.0);
}

}  // namespace guss
