// The true SINRs of a plan: from the caller's channels, and the beams and combiners as they are.
#pragma once

#include "model/slot_input.hpp"
#include "power/gain_matrix.hpp"
#include "threads/thread_pool.hpp"

namespace guss {

// Measures the GainMatrix of one subcarrier. Each layer has a receiver: its user's antennas behind
// its combiner. Other cells' interference is multiplied by the user's OLLA factor.
class SubcarrierSinr : public GainMatrix {
 public:
  // Up to `max_layers`, and without `idle_users`, it takes no further memory.
  explicit SubcarrierSinr(const Dimensions& size, Index max_layers = 0);

  // The three steps below, for all cells and receivers. `scratch` comes from make_scratch().
  void evaluate(const SlotInput& input, Index f, Allocation& allocation, Reals& scratch);

  // Step 1. With `idle_users`, each antenna of a user without a layer is a receiver too.
  void list_receivers(const SlotInput& input, Index f, const Allocation& allocation,
                      bool idle_users);

  // Step 2: one cell's layers, at a vector's worth of receivers from `first`. Step 3 is
  // update_sinrs().
  void measure(const SlotInput& input, Index cell, Index f, Index first,
               const Allocation& allocation, Reals& scratch);

  // By user, over its noise: the other cells' interference on its worst layer, or for an idle user
  // the mean over its antennas.
  void other_cells_interference(double* by_user) const;

  [[nodiscard]] Index receivers() const { return static_cast<Index>(receivers_.size()); }
  static Reals make_scratch(const Dimensions& size);

 private:
  struct Receiver {
    Index user;
    Index layer;    // kNone for an idle user
    Index antenna;  // of an idle user
  };

  void read_rows(const ChannelView& channel, Index first, const Allocation& allocation,
                 double* scratch) const;

  Dimensions size_;
  std::vector<Receiver> receivers_;  // by rising user, so that H is read in its order
  std::vector<Index> first_layer_;   // by user
  std::vector<double> scales_;       // by receiver: one over the noise's amplitude
  std::vector<double> olla_factors_;
};

// The same for all subcarriers of a plan, on several threads.
class SlotSinr {
 public:
  // So many neighbouring subcarriers are read together, since they may share cache lines.
  static constexpr Index kSubcarriersAtOnce = 8;

  SlotSinr(const Dimensions& size, Index threads, Index max_layers = 0);

  void evaluate(const SlotInput& input, Plan& plan, bool idle_users, ThreadPool& pool,
                const Poll& poll);

  // After a change of power factors.
  void update(const SlotInput& input, Plan& plan, ThreadPool& pool, const Poll& poll);

  SubcarrierSinr& operator[](Index f) { return subcarriers_[f]; }

 private:
  std::vector<SubcarrierSinr> subcarriers_;
  std::vector<Reals> scratch_;  // by thread
};

}  // namespace guss
