#pragma once

#include "power/price_system.hpp"
#include "power/subcarrier.hpp"

namespace guss {

// The best zero-forcing precoder of a set under the antenna groups' power limits and the total
// limit, by a primal-dual interior-point method. Each limit has a price (a Lagrange multiplier),
// and the prices set the beams. The dual function bounds every such precoder, which proves the
// result.
//
// In scaled form: maximise the sum of u log(1 + s y), with 0 <= y <= 1 and each limit's load (power
// over limit) at most 1. y is a layer's power above its floor, as a share of its maximum.
class AntennaLimits {
 public:
  explicit AntennaLimits(const Dimensions& size);

  // If the water-filling in `subcarrier.served` breaks a limit, replaces it and the beams. False if
  // the floors alone break one, or as soon as the objective is known to be below `least`.
  bool fit(Subcarrier& subcarrier, double least, StopCheck& stop_check);

  // Whether the last result is proved to be within 1e-6 of the optimum.
  [[nodiscard]] bool is_proved() const { return proved_; }

  // About how many multiplications one Newton step of fit() takes.
  static Index work(Index layers, Index antennas) {
    return layers * antennas * (layers + antennas);
  }

 private:
  Columns loads() { return {loads_.data(), padded<Pack>(size_ + 1)}; }
  auto shares() { return slack_.segment(limits_, size_); }  // y

  bool scale_problem(const WaterFilling& layers);
  void measure_loads(const AntennaGroups& groups, const Rows& beams);
  void add_up_loads(const double* y);
  [[nodiscard]] double value_of(const double* y, double factor) const;
  [[nodiscard]] double room_to_scale() const;
  void record_if_best(Subcarrier& subcarrier, const double* y);
  void choose_start(const AntennaGroups& groups);
  bool update_beams(const AntennaGroups& groups);
  double dual_bound();
  void add_curvature(const AntennaGroups& groups);
  void newton_step(const AntennaGroups& groups, double gap, bool separate_steps);
  bool write(Subcarrier& subcarrier, double gap);

  PricedBeams beams_;
  PriceSystem system_;
  Index size_ = 0;
  Index limits_ = 0;   // one for each group, then the total
  bool free_ = false;  // the beams can change: there are more antennas than layers
  bool beams_changed_ = false;
  bool coupled_ = false;
  bool proved_ = true;
  double unit_ = 1.0;  // of the scaled objective, in nats
  double best_ = 0.0;
  double centring_ = 0.0;
  Reals loads_;  // by limit and layer: the load if that layer took the whole budget
  // By layer. Powers are shares of the budget, along the pseudo-inverse.
  Reals floors_;
  Reals ranges_;  // the power above the floor that y = 1 stands for
  Reals u_;
  Reals s_;
  Reals costs_;   // the cost of a unit of y at the current prices
  Reals dual_y_;  // the y that maximises the Lagrangian at those prices
  Reals best_y_;
  Reals powers_;
  Reals hessian_;
  // By limit.
  Reals floor_loads_;
  Reals free_loads_;
  Reals scratch_;
  // Over all constraints: the limits, then y >= 0, then y <= 1. The middle slacks are y itself.
  Reals slack_;
  Reals multiplier_;
  Reals slack_step_;
  Reals multiplier_step_;
};

}  // namespace guss
