#pragma once

#include <algorithm>
#include <vector>

#include "guss/wmmse.hpp"
#include "simd/storage.hpp"
#include "threads/stop_check.hpp"

namespace guss {

// The receive and transmit halves of a WMMSE iteration, for a network at unit noise and unit
// budgets. Each user that still has a layer takes one SIMD lane. A precoder has one row for each
// user and layer, conjugated as in SelectedSet.
class WmmseStep {
 public:
  struct Layer {
    Index row;  // of the precoder: user * layers per user + layer number
    Index cell;
    Index lane;
    double weight;
    double cap;                  // the SINR beyond which it gains nothing
    double weight_factor = 1.0;  // at most 1; holds the SINR at the cap
    double sinr = 0.0;
    double value = 0.0;  // its weighted rate in nats
  };

  WmmseStep(const NetworkSize& size, StopCheck& stop_check);

  // Takes the layers that have power in `precoder`.
  void load(const Network& network, const Rows& precoder);

  // Drops layers, and returns how many. They must be zero in every precoder from then on.
  template <class Predicate>
  Index drop_if(const Predicate& predicate) {
    const auto kept = std::remove_if(layers_.begin(), layers_.end(), predicate);
    const Index dropped = layers_.end() - kept;
    layers_.erase(kept, layers_.end());
    if (dropped > 0) compact();
    return dropped;
  }

  // Finds every layer's best receiver and SINR, and returns the objective.
  double receive(const Rows& precoder);

  // Sets the SINRs to what those receivers really get. With several antennas, receive() loses a
  // digit for each 10 dB of the interference that they cancel.
  void measure(const Rows& precoder);

  // The precoder that is best for those receivers, with each cell's power within `tolerance`.
  void transmit(Rows& precoder, double tolerance);

  // Scales down the cells that are above their budget. A single cell always spends all of it.
  void keep_budgets(Rows& precoder) const;

  // Calls body(begin, end) with the layers of each cell that has any.
  template <class Body>
  void for_each_cell(const Body& body) const {
    const Layer* const last = layers_.data() + layers_.size();
    for (const Layer *begin = layers_.data(), *end = begin; begin != last; begin = end) {
      while (end != last && end->cell == begin->cell) ++end;
      body(begin, end);
    }
  }

  [[nodiscard]] const std::vector<Layer>& layers() const { return layers_; }  // by cell
  [[nodiscard]] Complex receiver(const Layer& layer, Index antenna) const;

 private:
  void compact();
  void copy_channel(Index cell, Index user, Index lane);
  void propagate(const Layer& layer, const Rows& precoder);
  void add_up_interference(const Rows& precoder);
  void find_receiver(Layer& layer);
  void weight_channels(Index cell);
  double solve_at(double price, const Layer* begin, const Layer* end, Rows& precoder);
  void transmit_from(const Layer* begin, const Layer* end, Rows& precoder, double tolerance);
  [[nodiscard]] Index mode(const Layer& layer) const { return layer.row % size_.streams; }

  NetworkSize size_;
  StopCheck* stop_check_;
  const Network* network_ = nullptr;
  std::vector<Layer> layers_;
  Index lanes_ = 0;     // a whole number of packs
  Rows channels_;       // by cell and antenna: conjugated, along receive antennas and lanes
  Rows received_;       // one layer's signal, along receive antennas and lanes
  Rows signals_;        // by precoder row: the signal at its own user
  Rows covariances_;    // of noise and other users' layers: by two receive antennas, along lanes
  Rows receivers_;      // by layer number and receive antenna, along lanes; times root_weights_
  Reals root_weights_;  // by precoder row: the square root of its MSE weight
  Reals interference_;  // by precoder row; includes the noise
  Rows weighted_;       // by antenna: one cell's channels after the receivers
  Rows gram_;
  Rows inverse_;  // of gram_ + price * I, times -1 / inverse_scale_
  double inverse_scale_ = 1.0;
  Rows scratch_;
  Reals prices_;  // by cell
  double receiver_noise_ = 0.0;
};

}  // namespace guss
