#pragma once

#include "link/sinr.hpp"
#include "multicell/cell.hpp"

namespace guss {

// All cells' searches, side by side.
class Searches {
 public:
  Searches(Index cells, const Dimensions& size, const Settings& settings,
           const SlotSettings& slot_settings);

  void begin(const Scene& scene, bool same_channel);

  // Reads all channels, and checks them. Adds to `interference`, by user and subcarrier, what the
  // other cells cause over the noise if they spread their power evenly.
  void expect_interference(const Scene& scene, Eigen::ArrayXXd& interference, ThreadPool& pool,
                           const Poll& poll);

  // They share the time up to the terms' end.
  void run(const Scene& scene, const Cell::Terms& terms, Plan& plan, ThreadPool& pool,
           const Poll& poll);

  static double bytes(Index cells, const Dimensions& size, const Settings& settings,
                      const SlotSettings& slot_settings);

 private:
  void measure_gains(const Scene& scene, ThreadPool& pool, const Poll& poll);
  void add_up_gains(const Scene& scene, Index f, Eigen::ArrayXXd& interference) const;
  void resize_cells(const Scene& scene);

  Settings settings_;
  SlotSettings slot_settings_;
  std::vector<std::unique_ptr<Cell>> cells_;  // null for one without users
  std::vector<std::unique_ptr<Cell>> spare_;  // of other sizes, for the next drop or handover
  Eigen::ArrayXXd gains_;                     // by user, and by cell and subcarrier
  Index known_carriers_ = 0;                  // of the last call
  bool has_gains_ = false;
};

}  // namespace guss
