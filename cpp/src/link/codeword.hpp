#pragma once

#include <array>

#include "link/mcs_table.hpp"

namespace guss {

// The streams that one MCS spans, summed by mutual information (MIESM).
class Codeword {
 public:
  explicit Codeword(const McsTable& ladder) : ladder_(&ladder) {}

  void add(double sinr) {
    const double db = McsTable::to_db(sinr > 0.0 ? sinr : 0.0);
    for (int bits = 2; bits <= ladder_->most_bits(); bits += 2) {
      if (const double* curve = ladder_->curve(bits))
        sums_[bits / 2] += McsTable::information(curve, db).first;
    }
    ++streams_;
  }

  void add(const Codeword& other) {
    for (std::size_t i = 0; i < sums_.size(); ++i) sums_[i] += other.sums_[i];
    streams_ += other.streams_;
  }

  [[nodiscard]] bool carries(Index rung) const {
    return mean((*ladder_)[rung].bits) >= (*ladder_)[rung].decoded_from;
  }

  // The share that it has of the information that the rung takes.
  [[nodiscard]] double nearness(Index rung) const {
    return mean((*ladder_)[rung].bits) / (*ladder_)[rung].decoded_from;
  }

  // The highest of these rungs that it carries, or -1.
  [[nodiscard]] Index best(Index lowest, Index highest) const {
    while (highest >= lowest && !carries(highest)) --highest;
    return highest >= lowest ? highest : -1;
  }

  [[nodiscard]] double quality() const { return mean(ladder_->most_bits()); }
  [[nodiscard]] Index streams() const { return streams_; }

 private:
  [[nodiscard]] double mean(int bits) const {
    return sums_[bits / 2] / static_cast<double>(std::max<Index>(streams_, 1));
  }

  const McsTable* ladder_;
  std::array<double, 6> sums_{};  // by half the bits of a symbol
  Index streams_ = 0;
};

}  // namespace guss
