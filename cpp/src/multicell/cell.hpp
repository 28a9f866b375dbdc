#pragma once

#include <memory>

#include "model/allocation.hpp"
#include "model/layer_table.hpp"

namespace guss {

class Pipeline;

// What the cells' searches assume and are allowed in one round.
struct RoundOptions {
  const Eigen::ArrayXXd& interference;  // from other cells, over the noise; by user and subcarrier
  bool keeps_users;   // on each subcarrier, only those of its last plan may be served
  double end;         // the time to stop at
  bool whole_search;  // see Slot
};

// Runs the single-cell pipeline on one cell's own users. Other cells' interference counts as noise.
class Cell {
 public:
  // `size` counts those users.
  Cell(const Dimensions& size, const Settings& settings, const SlotSettings& slot_settings);
  ~Cell();

  // Until this is called, it reuses the channels that it has read, and its work on them.
  void forget_channels() { has_channels_ = false; }

  void search(const SlotInput& input, Index cell, const RoundOptions& options, const Poll& poll);

  // Adds the result on one subcarrier to the allocation of all cells.
  void add_to(Allocation& allocation, Index cell, Index f) const;

  [[nodiscard]] Index users() const { return size_.users; }

 private:
  void read_channels(const SlotInput& input, Index cell);
  void load_problem(const SlotInput& input, Index cell, Index f, const RoundOptions& options);

  Dimensions size_;
  std::unique_ptr<Pipeline> pipeline_;
  const Plan* plan_ = nullptr;  // the last result
  std::vector<Index> users_;    // their indices in the network
  bool has_channels_ = false;
  Reals backlogs_;
  LayerTable problems_;        // with a row for each user
  Eigen::ArrayXXcd channels_;  // a column for each subcarrier
};

}  // namespace guss
