#pragma once

#include "link/mcs_table.hpp"
#include "scheduler/slot_workspace.hpp"

namespace guss {

// The users' buffers as limits for a search. Amounts are rates in bit/s/Hz, summed over a user's
// layers on all PRGs.
class BufferLimits {
 public:
  // `mcs_table` is null without a link.
  BufferLimits(SlotWorkspace& slot, const McsTable* mcs_table);

  // Reads the call's buffers. Users with an empty one become ineligible in the LayerTable.
  void load();

  // Whether some user could be sent more than it has. If not, a search can ignore the buffers.
  [[nodiscard]] bool can_bind() const { return can_bind_; }

  // By user; infinite for a full buffer.
  [[nodiscard]] const Reals& occupancies() const { return occupancies_; }

  // How many times its queue to plan for, since rounding down to an MCS loses up to a tenth. With
  // few subbands, taking whole ones leaves enough to spare.
  [[nodiscard]] double rounding() const {
    constexpr double kMany = 16.0;
    const double share = std::min(static_cast<double>(slot_.band.subbands() - 1) / kMany, 1.0);
    return mcs_table_ == nullptr ? 1.0 : 1.0 + (0.1 * share);
  }

  // Lowers a layer's max_rate in the LayerTable to its share of the buffer. If that is below its
  // min_rate, then with a link the transport block is padded, and without one min_rate is lowered.
  void cap(Index prg, Index layer, double rate);

  [[nodiscard]] const McsTable* mcs_table() const { return mcs_table_; }

 private:
  [[nodiscard]] bool could_exceed(Index user);
  void lower_min_rates(Index user);

  SlotWorkspace& slot_;
  const McsTable* mcs_table_;
  Reals occupancies_;
  bool can_bind_ = false;
};

}  // namespace guss
