#pragma once

#include "state/storage.hpp"

namespace guss {

// Every user's channel, scaled to unit noise and unit power.
class Channels {
 public:
  Channels(Index users, Index antennas);

  // Scales row l by sqrt(power / noise[l]). Throws Unsolvable for a row that is out of range.
  void load(const ChannelView& channel, double power, const Values<double>& noise);

  [[nodiscard]] Index users() const { return users_; }
  [[nodiscard]] Index antennas() const { return antennas_; }
  [[nodiscard]] const Blocks<Lanes>& rows() const { return rows_; }
  [[nodiscard]] const double* norms() const { return norms_.data(); }  // squared
  [[nodiscard]] double strongest() const { return strongest_; }

 private:
  void copy_block(const ChannelView& channel, Index first, const Lanes& scale);
  void handle_extreme_rows(Index first);

  Index users_;
  Index antennas_;
  Blocks<Lanes> rows_;
  Reals norms_;
  double strongest_ = 0.0;
};

}  // namespace guss
