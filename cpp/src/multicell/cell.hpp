#pragma once

#include <memory>

#include "model/allocation.hpp"

namespace guss {

// One cell's search among its own users.
class Cell {
 public:
  // `size` counts those users.
  Cell(const Dimensions& size, const Settings& settings, const SlotSettings& slot_settings);

  // What a search assumes and is allowed.
  struct Terms {
    const Eigen::ArrayXXd& interference;  // over the noise, by user and subcarrier
    bool only_members;                    // of its last plan, on each subcarrier
    double end;
    bool whole_search;  // see Slot
  };

  // Until this is called, it goes on with the channels that it has read, and its work on them.
  void forget_channels() { has_channels_ = false; }

  void search(const Scene& scene, Index cell, const Terms& terms, const Poll& poll);
  void add_to(Broadcast& sent, const Scene& scene, Index cell, Index f) const;

  [[nodiscard]] Index users() const { return size_.users; }

  static double bytes(const Dimensions& size, const Settings& settings,
                      const SlotSettings& slot_settings);

 private:
  void read_channels(const Scene& scene, Index cell);
  void pose(const Scene& scene, Index cell, Index f, const Terms& terms);

  Dimensions size_;
  Selector selector_;
  std::vector<Index> members_;
  bool has_channels_ = false;
  Reals backlogs_;
  // By subcarrier.
  Eigen::ArrayXXcd channels_;
  Eigen::ArrayXXd numbers_;
  Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic> masks_;
  std::vector<Problem> problems_;
  std::vector<Result> results_;
  std::vector<Output> outputs_;
};

}  // namespace guss
