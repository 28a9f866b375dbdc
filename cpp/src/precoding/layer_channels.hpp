#pragma once

#include <optional>

#include "guss/result.hpp"
#include "model/antenna_groups.hpp"
#include "precoding/eigenmodes.hpp"

namespace guss {

// One subcarrier's candidate streams. The search knows only single-antenna users with a perfectly
// known channel and one budget, so this poses a problem in those terms, and words the result by
// user again.
class Candidates {
 public:
  explicit Candidates(const Dimensions& size);

  // The sizes that the search sees.
  static Dimensions by_stream(const Dimensions& size) {
    return {size.users * size.modes(), size.antennas, size.carriers, size.max_users};
  }

  // Comes first. False if the work on the last channel no longer holds.
  bool read_limits(const Problem& problem) { return !antennas_.load(problem); }
  [[nodiscard]] const AntennaGroups& antennas() const { return antennas_; }

  [[nodiscard]] bool changes(const Problem& problem) const {
    return eigenmodes_ || antennas_.is_scaled() || !problem.csi_error.all(0.0);
  }

  // Both results borrow from this object.
  Problem by_stream(const Problem& problem, bool same_channel, StopCheck& stop_check);
  Output by_stream(const Output& output);

  // Of a row, once the channel is posed. Null for single antennas.
  [[nodiscard]] const std::complex<double>* combiner(Index row) const {
    return eigenmodes_ ? eigenmodes_->combiner(row) : nullptr;
  }

  // Completes `output`, once the search has written to by_stream(output).
  void sum_by_user(const Output& output) const;

  static double bytes(const Dimensions& size);

 private:
  template <class T>
  using Array = Eigen::Array<T, Eigen::Dynamic, 1>;

  template <class T>
  void repeat(Values<T>& values, Array<T>& storage) const;
  void mark_strongest(Values<bool>& values, Array<bool>& storage) const;
  void add_leakage(Problem& problem);
  void scale_channel(const ChannelView& channel);

  Dimensions size_;
  Index modes_;
  AntennaGroups antennas_;
  Eigen::ArrayXcd scaled_;  // the channel as that scales it
  std::optional<Eigenmodes> eigenmodes_;
  Reals leaky_noise_;  // by user; the rest are by stream
  Reals noise_, weights_, min_rate_, max_rate_, priority_, rates_, powers_;
  Array<bool> eligible_, required_, start_;
};

}  // namespace guss
