#pragma once

#include <algorithm>

#include "guss/problem.hpp"

namespace guss {

// The data that each user has queued. The caller gives it as a backlog: the rate in bit/s/Hz that
// would empty the buffer, as a mean over the slot's subcarriers. A full buffer's is infinite.
class Buffers {
 public:
  Buffers() = default;
  Buffers(const Values<double>& backlog, Index subcarriers)
      : backlog_(backlog), subcarriers_(static_cast<double>(subcarriers)) {}

  [[nodiscard]] bool are_all_full() const { return backlog_.all(Problem::kUnlimited); }
  [[nodiscard]] bool is_full(Index user) const { return backlog_[user] == Problem::kUnlimited; }
  [[nodiscard]] double backlog(Index user) const { return backlog_[user]; }

  // The buffer occupancy: the user's rates, summed over all its layers and subcarriers, that empty
  // it.
  [[nodiscard]] double occupancy(Index user) const { return backlog_[user] * subcarriers_; }

  // Rates that are shares of an occupancy times this cannot round to a sum above the occupancy.
  static constexpr double kJustUnder = 1.0 - 1e-12;

  // Whether so much, summed as the occupancy is, empties the buffer but for rounding.
  [[nodiscard]] bool is_emptied_by(Index user, double sent) const {
    return sent >= (1.0 - 1e-6) * occupancy(user);
  }

 private:
  Values<double> backlog_{Problem::kUnlimited};
  double subcarriers_ = 1.0;
};

// The share of what is sent that the buffer cannot fill. Padding counts in no objective.
template <class Real>
Real padding_share(Real sent, Real occupancy) {
  return sent > occupancy ? Real(1) - (occupancy / sent) : Real(0);
}

}  // namespace guss
