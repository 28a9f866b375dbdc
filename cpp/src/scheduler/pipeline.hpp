#pragma once

#include <memory>

#include "link/link_adaptation.hpp"
#include "link/rate_control.hpp"
#include "scheduler/slot_allocator.hpp"

namespace guss {

// One cell's slot, from the caller's arguments to the result:
//
//     validate -> LayerTable -> select -> precode -> SINR -> link adaptation -> write
//
// A caller's own sets enter at "select", as required users under the method "given". Several cells
// each run this, and NetworkSelector then repeats the last three stages for all of them together.
// A caller's own beams enter there.
class Pipeline {
 public:
  Pipeline(const Dimensions& size, const Settings& settings, const SlotSettings& slot_settings);
  Pipeline(const Pipeline&) = delete;
  Pipeline& operator=(const Pipeline&) = delete;

  // If `outputs` is null nothing is written, and the result is valid until the next call.
  const Plan& run(const Problem* problems, const Output* outputs, Index subcarriers,
                  const Slot& slot, const Poll& poll);

  [[nodiscard]] const Dimensions& size() const { return slot_.input.size; }

 private:
  void adapt_rates(Plan& plan, bool has_interference);
  void keep_rzf_where_better();
  void write();

  SlotWorkspace slot_;
  bool keep_awake_;
  SlotAllocator allocator_;
  std::unique_ptr<SlotSinr> sinr_;        // if layers can interfere with each other
  std::unique_ptr<LinkAdaptation> link_;  // null without a link
  RateControl rate_control_;
  Reals sent_;   // by user
  Reals gains_;  // by subcarrier: of RZF over zero-forcing
};

}  // namespace guss
