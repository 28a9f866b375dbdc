#pragma once

#include "link/sinr.hpp"
#include "power/power_control.hpp"

namespace guss {

// What stands for link adaptation where there is no link. It gives each layer the Shannon rate of
// its true SINR, and keeps min_rate, max_rate and the buffers. It only ever takes power away.
class RateControl {
 public:
  RateControl(const SlotInput& input, ThreadPool& pool);

  // The layers must hold their true SINRs, from `sinr`, and the rates that were planned for them.
  // Layers that it drops stay in the plan until Allocation::remove_dropped().
  void run(Plan& plan, SlotSinr& sinr, const Poll& poll);

 private:
  [[nodiscard]] double min_rate(Index f, const Layer& layer) const;
  bool drop_below_min_rate(Plan& plan, Range subband);
  void set_caps(Plan& plan);

  const SlotInput& input_;
  ThreadPool& pool_;
  std::vector<PowerControl> power_controls_;        // by thread
  std::vector<std::pair<double, Layer*>> failing_;  // with the share of its min_rate that each gets
  // By user, summed over its layers.
  Reals min_rates_;
  Reals above_min_rates_;
};

}  // namespace guss
