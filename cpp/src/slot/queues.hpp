#pragma once

#include "slot/overlay.hpp"
#include "slot/snapshot.hpp"

namespace guss {

// Keeps each user's total over subcarriers and streams within its backlog.
//
// Subbands are visited in turn, each with what the others leave of every queue. That hands the
// first ones to whoever is strong, even if any subband would do for its queue. So it is repeated
// with less weight on the users who were done early, and the best plan is kept.
class Queues {
 public:
  explicit Queues(Band& band);

  // The last of a queue is then sent at the floor, padded, where it would be sent below it.
  void keep_floors() { keeps_floors_ = true; }

  // Leaves a plan for `problems` in the band, within this share of the time that is left.
  void serve(const Problem* problems, const Values<double>& backlog, double share,
             Effort effort = Effort::kFull);

 private:
  void read(const Values<double>& backlog);
  void carry(Effort effort, double share);
  void top_up(Effort effort);
  bool discount_early_finishers();
  void visit(Index subband, Effort effort, double share, bool topping_up);
  void set_caps(Band::Span span, bool topping_up);
  void set_cap(Index f, Index row, double cap);
  bool pin(Band::Span span, bool everybody);
  void count(Band::Span span);
  void book(double sign);

  Band& band_;
  Overlay overlay_;
  Snapshot best_;
  const Problem* problems_ = nullptr;
  bool keeps_floors_ = false;
  // By user, in bit/s/Hz summed over subcarriers.
  Reals allowance_;
  Reals sent_;
  Reals left_;
  Reals taken_;  // in the span last counted
  Reals discount_;
  Reals done_after_;  // the share of the band
};

}  // namespace guss
