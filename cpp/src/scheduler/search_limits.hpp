#pragma once

#include "link/mcs_table.hpp"
#include "model/layer_table.hpp"
#include "scheduler/band.hpp"

namespace guss {

// A slot's problems in the terms of its search. With a link those are Shannon's rates, with the
// thresholds' gap as extra noise, from the lowest MCS up to the highest.
class Terms {
 public:
  Terms(Band& band, const McsTable* ladder);

  void pose(const Problem* problems, const Values<double>& backlog);

  // Whether some user could be sent more than it has queued.
  [[nodiscard]] bool queued() const { return queued_; }

  // By user: its backlog in bit/s/Hz, summed over the subcarriers; infinite if it cannot matter.
  [[nodiscard]] const Reals& allowances() const { return allowances_; }

  // How many times its queue to plan for, since rounding down to an MCS loses up to a tenth. With
  // few subbands, taking whole ones leaves enough to spare.
  [[nodiscard]] double rounding() const {
    constexpr double kMany = 16.0;
    const double share = std::min(static_cast<double>(band_.subbands() - 1) / kMany, 1.0);
    return ladder_ == nullptr ? 1.0 : 1.0 + (0.1 * share);
  }

  // Lowers a stream's cap for the sake of its queue. With a link the floor stays, and the rest of
  // the block is padding. Without one the last of a queue goes below the floor.
  void cap(Index carrier, Index row, double rate);

  [[nodiscard]] const McsTable* ladder() const { return ladder_; }  // null without a link
  [[nodiscard]] const Problem* problems() const { return overlay.problems(); }

  Overlay overlay;

 private:
  void pose_for_link(Index carrier, const Problem& given);
  void set_limits(const Problem& given, Index row, double& floor, double& cap) const;
  void spread_floors(Band::Span span);
  void read_queue(Index user, double backlog);
  [[nodiscard]] bool could_exceed(Index user, double allowance);

  Band& band_;
  const McsTable* ladder_;
  Reals allowances_;
  Reals gains_;  // by subcarrier
  bool queued_ = false;
};

}  // namespace guss
