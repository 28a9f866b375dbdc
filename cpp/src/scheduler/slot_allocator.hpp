#pragma once

#include <optional>

#include "scheduler/sequential_allocator.hpp"
#include "scheduler/slot_search.hpp"

namespace guss {

// The pipeline's stages "select" and "precode": from the LayerTable to a plan with Shannon's rates.
// It has three ways to select:
//
// - If no rule ties the subbands together, the method solves each one alone.
// - Otherwise the GUSS methods use the SlotSearch,
// - and the baselines use the SequentialAllocator.
class SlotAllocator {
 public:
  SlotAllocator(SlotWorkspace& slot, const SlotSettings& settings);

  // Returns true if each subband's result is just what the method found for it alone.
  bool run();

  // Whether the last run found that some user could be sent more than it has.
  [[nodiscard]] bool buffers_can_bind() const { return limits_.can_bind(); }

  // Gives each layer of a finished plan its DM-RS port.
  void number_ports(Plan& plan);

 private:
  [[nodiscard]] SlotRules binding_rules() const;
  bool allocate_under_rules();
  void precode_grid(const SlotSearch& search);

  SlotWorkspace& slot_;
  Index max_scheduled_;
  Index ports_;
  bool contiguous_;
  SlotRules rules_;
  BufferLimits limits_;
  ResourceGrid grid_;
  SequentialAllocator sequential_;
  std::optional<SlotSearch> search_;
  Indices port_of_;  // by layer
};

}  // namespace guss
