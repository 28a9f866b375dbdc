#pragma once

#include "slot/adaptation.hpp"
#include "slot/quota.hpp"

namespace guss {

// Plans a slot for a link. The search sees Shannon's rates with the thresholds' gap as extra noise,
// from the lowest MCS up to the highest. Each user then gets one rank, and at last one MCS.
class LinkPlan {
 public:
  LinkPlan(Band& band, Quota& quota, Queues& queues, const Link& link);

  void serve(const Problem* problems, const Values<double>& backlog);

 private:
  void pose_with_gap(const Problem* problems);
  void set_limits(const Problem& given, Index row, double& floor, double& cap) const;
  bool choose_ranks();
  void keep_ranks(bool only_members);

  Band& band_;
  Quota& quota_;
  Queues& queues_;
  Ladder ladder_;
  Adaptation adaptation_;
  Overlay overlay_;
  Indices ranks_;  // by user
  Reals worth_;    // by user and rank
  Indices least_ranks_;
};

}  // namespace guss
