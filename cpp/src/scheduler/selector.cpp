#include "guss/selector.hpp"

#include <stdexcept>

#include "model/limits.hpp"
#include "scheduler/pipeline.hpp"

namespace guss {

class Selector::Workspace {
 public:
  Workspace(const Dimensions& size, const Settings& settings, const SlotSettings& slot_settings)
      : size_(checked(size)),
        band_(size, settings, slot_settings),
        planner_(band_, size.carriers, slot_settings) {
    if (settings.precoding == Precoding::kWmmse)
      throw std::invalid_argument("WMMSE needs a NetworkSelector");
    if (!slot_settings.link.empty() && settings.precoding != Precoding::kZeroForcing) {
      throw std::invalid_argument("a link needs zero-forcing");
    }
  }

  void schedule(const Problem* problems, const Output* outputs, Index carriers, const Slot& slot,
                const Poll& poll) {
    if (carriers < 1 || carriers > size_.carriers) {
      throw std::invalid_argument(
          "carriers must be from 1 to the number the selector was built for");
    }
    const Band::Call call(band_, problems, outputs, carriers, slot, poll);
    planner_.plan(band_.pose(), slot.backlog);
    band_.finish();
  }

  [[nodiscard]] bool fits(const Result& result) const {
    const auto holds = [](const auto& vector, Index size) {
      return static_cast<Index>(vector.size()) == size;
    };
    return holds(result.users, size_.capacity()) && holds(result.rates, size_.users) &&
           holds(result.powers, size_.users) && holds(result.sinr, size_.capacity()) &&
           holds(result.mcs, size_.users) && holds(result.ports, size_.capacity()) &&
           holds(result.precoder, size_.capacity() * size_.antennas) &&
           holds(result.combiner, size_.capacity() * size_.receive_antennas);
  }

 private:
  Dimensions size_;
  Band band_;
  Planner planner_;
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
  if (!workspace_->fits(result)) {
    throw std::invalid_argument("the result was built for other dimensions than the selector");
  }
  const Output output = result.output();
  select(&problem, &output, 1);
}

void Selector::select(const Problem* problems, const Output* outputs, Index carriers,
                      const Poll& poll) {
  schedule(problems, outputs, carriers, {}, poll);
}

void Selector::schedule(const Problem* problems, const Output* outputs, Index carriers,
                        const Slot& slot, const Poll& poll) {
  workspace_->schedule(problems, outputs, carriers, slot, poll);
}

double Selector::workspace_bytes(const Dimensions& size, const Settings& settings) {
  return workspace_bytes(size, settings, {});
}

double Selector::workspace_bytes(const Dimensions& size, const Settings& settings,
                                 const SlotSettings& slot_settings) {
  return Band::bytes(size, settings, slot_settings) + Planner::bytes(size, slot_settings);
}

}  // namespace guss
