#pragma once

#include "simd/storage.hpp"

namespace guss {

// Every user's channel, scaled to unit noise and unit power.
class Channels {
 public:
  Channels(Index users, Index antennas);

  // Scales row l by sqrt(power / noise[l]). Throws Unsolvable for a row that is out of range, but
  // takes one with a NaN as zero if its user is not eligible.
  void load(const Problem& problem, double power);

  // The same without copying a row, from their rough squared norms before scaling. rows() and
  // strongest() then need complete(). The problem must outlive the use.
  void refer_to(const Problem& problem, double power, const double* raw_norms);
  void complete() {
    if (source_ != nullptr) load(*source_, power_);
  }

  void read(Index user, Row row) const;
  [[nodiscard]] double exact_norm(Index user, ConstRow row) const {
    return source_ == nullptr ? norms_[user] : dot(row, row, antennas_).re;
  }

  [[nodiscard]] Index users() const { return users_; }
  [[nodiscard]] Index antennas() const { return antennas_; }
  [[nodiscard]] const Blocks<Lanes>& rows() const { return rows_; }
  [[nodiscard]] const double* norms() const { return norms_.data(); }  // squared
  [[nodiscard]] double strongest() const { return strongest_; }

 private:
  void handle_extreme_rows(Index first, const Problem& problem);

  Index users_;
  Index antennas_;
  Blocks<Lanes> rows_;
  Reals norms_;
  double strongest_ = 0.0;
  const Problem* source_ = nullptr;
  double power_ = 0.0;
  double common_scale_ = 0.0;  // if all users have one noise
};

}  // namespace guss
