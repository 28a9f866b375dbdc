#pragma once

#include <memory>

#include "link/sinr.hpp"

namespace guss {

// What the cells' searches assume and are allowed in one round.
struct RoundOptions {
  const Eigen::ArrayXXd& interference;  // from other cells, over the noise; by user and subcarrier
  bool keeps_users;   // on each subcarrier, only those of its last plan may be served
  double end;         // the time to stop at
  bool whole_search;  // see Slot
};

// Runs every cell's own search, in parallel.
class CellSearches {
 public:
  CellSearches(Index cells, const Dimensions& size, const Settings& settings,
               const SlotSettings& slot_settings);
  ~CellSearches();

  // Starts a call. Without `same_channel`, all channels will be read anew.
  void begin(Index subcarriers, bool same_channel);

  // Adds the interference, over the noise, that the other cells would cause if they spread their
  // power evenly over their antennas. It is by user and subcarrier. This also checks all channels.
  void add_expected_interference(const SlotInput& input, Eigen::ArrayXXd& interference,
                                 ThreadPool& pool, const Poll& poll);

  // After that: whether the user has a channel from its own cell on some subcarrier.
  [[nodiscard]] bool hears_own_cell(const SlotInput& input, Index user) const {
    return (gains_.row(user).segment(input.serving[user] * input.subcarriers(),
                                     input.subcarriers()) > 0.0)
        .any();
  }

  // Fills the plan. The cells share the time up to `options.end`.
  void run(const SlotInput& input, const RoundOptions& options, Plan& plan, ThreadPool& pool,
           const Poll& poll);

 private:
  class Cell;

  void measure_gains(const SlotInput& input, ThreadPool& pool, const Poll& poll);
  void add_interference(const SlotInput& input, Index f, Eigen::ArrayXXd& interference) const;

  Settings settings_;
  SlotSettings slot_settings_;
  std::vector<std::unique_ptr<Cell>> cells_;  // null for one without users
  Eigen::ArrayXXd gains_;                     // by user, and by cell and subcarrier
  Index kept_subcarriers_ = 0;                // of the last call
  bool has_gains_ = false;
};

}  // namespace guss
