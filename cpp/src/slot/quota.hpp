#pragma once

#include "slot/queues.hpp"

namespace guss {

// Keeps the distinct users of a slot within a limit. One set for the whole band comes first. Each
// subband then searches on from it, among its members and the most promising others. A method that
// cannot choose one set runs on all users, and again on those that it served best.
class Quota {
 public:
  Quota(Band& band, Queues& queues, Index most_users);

  // Leaves a plan for `problems` in the band, within this share of the time that is left.
  void serve(const Problem* problems, const Values<double>& backlog, double share);

 private:
  Index tally();
  void admit_the_best();
  bool plan_one_set(double share, Effort effort);
  void improve_on_one_set(double share);
  [[nodiscard]] double price_in(Index carrier) const;
  void rank_by_promise();

  Band& band_;
  Queues& queues_;
  Index most_users_;
  const Problem* problems_ = nullptr;
  const Values<double>* backlog_ = nullptr;
  Overlay overlay_;
  Snapshot best_;
  Reals worth_;  // by user; infinite for those who must be admitted
  std::vector<Index> order_;
  Reals surpluses_;  // these two by stream
  Reals promise_;
};

}  // namespace guss
