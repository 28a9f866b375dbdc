#pragma once

#include <optional>

#include "link/mcs_selection.hpp"
#include "power/power_control.hpp"

namespace guss {

// Makes a measured plan one that keeps every limit at its real SINRs, and gives it the real rates.
// It only takes power away.
class Delivery {
 public:
  Delivery(const Dimensions& size, const SlotSettings& settings, Index threads);

  void deliver(const Scene& scene, Plan& plan, Measurement& measurement, ThreadPool& pool,
               const Poll& poll);

  // Sets Broadcast::worth: the objective, less what is sent beyond a queue.
  void appraise(const Scene& scene, Plan& plan);

  // Whether the last delivery fell short of a floor, or of emptying a queue, that was planned.
  [[nodiscard]] bool broke_a_promise(Index f) const { return broken_[f]; }

  [[nodiscard]] const McsTable* ladder() const { return ladder_ ? &*ladder_ : nullptr; }

 private:
  struct alignas(64) Worker {
    PowerControl control;
    std::vector<double> highest;
    Trimming trimming;
  };

  void add_up_rates(const Scene& scene, const Plan& plan, Reals& totals) const;
  void note_shortfall(const Scene& scene, Index f, Broadcast& sent,
                      const Broadcast::Stream& stream);
  bool drop_below_floors(const Scene& scene, Plan& plan, Index first, Index end);
  bool list_failing();
  void share_queues(const Scene& scene, Plan& plan);
  void deliver_rates(const Scene& scene, Plan& plan, Measurement& measurement, ThreadPool& pool,
                     const Poll& poll);
  void deliver_blocks(const Scene& scene, const McsTable& ladder, Plan& plan,
                      Measurement& measurement, ThreadPool& pool, const Poll& poll);

  std::optional<McsTable> ladder_;
  std::vector<Worker> workers_;
  Eigen::Array<bool, Eigen::Dynamic, 1> broken_;
  std::vector<std::pair<double, Broadcast::Stream*>> short_;  // with the share of its floor
  std::vector<Index> failing_;
  // By user.
  std::vector<std::vector<Place>> places_;
  Reals planned_;
  Reals floors_;
  Reals totals_;
  Reals failures_;  // see Trimming
};

}  // namespace guss
