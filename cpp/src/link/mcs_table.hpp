#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>

#include "guss/link.hpp"
#include "guss/problem.hpp"

namespace guss {

// A link's schemes by rising efficiency.
class McsTable {
 public:
  struct Rung {
    Index mcs;
    int bits;
    double efficiency;
    double threshold_db;
    const double* curve;  // MutualInformation's samples
    double needed;        // of the mean of that
    double decoded_from;  // the same without a margin
    double planned_rate;  // that just reaches the threshold, by Shannon's formula with the gap
    bool outdone;         // a better one needs no more SINR
  };

  // Powers land a little above a threshold, and plans a little above that, so that no rounding
  // takes a user below it.
  static constexpr double kMarginDb = 2e-6;

  explicit McsTable(const Link& link) {
    double useful = 0.0;
    for (Index mcs = 0; mcs < static_cast<Index>(link.size()); ++mcs) {
      const Mcs& scheme = link[mcs];
      if (!(scheme.code_rate > 0.0 && scheme.code_rate <= 1.0 &&
            std::abs(scheme.threshold_db - 10.0) <= 35.0)) {
        throw std::invalid_argument(
            "an MCS needs a code rate in (0, 1] and a threshold from -25 to 45 dB");
      }
      const bool outdone = std::any_of(link.begin(), link.end(), [&](const Mcs& other) {
        return other.efficiency() > scheme.efficiency() &&
               other.threshold_db <= scheme.threshold_db;
      });
      const double* curve = MutualInformation::of(scheme.bits).samples.data();
      rungs_.push_back({mcs, scheme.bits, scheme.efficiency(), scheme.threshold_db, curve,
                        information(curve, scheme.threshold_db + kMarginDb).first,
                        information(curve, scheme.threshold_db).first - 1e-14, 0.0, outdone});
      curves_[scheme.bits / 2] = curve;
      most_bits_ = std::max(most_bits_, scheme.bits);
      if (outdone) continue;
      ++useful;
      gap_db_ += scheme.threshold_db - (10.0 * std::log10(std::exp2(scheme.efficiency()) - 1.0));
    }
    std::sort(rungs_.begin(), rungs_.end(),
              [](const Rung& a, const Rung& b) { return a.efficiency < b.efficiency; });
    gap_db_ /= useful;
    for (Rung& rung : rungs_) {
      rung.planned_rate = std::log2(1.0 + from_db(rung.threshold_db + (3.0 * kMarginDb) - gap_db_));
    }
  }

  static double from_db(double db) { return std::exp(db * 0.23025850929940458); }

  static double to_db(double sinr) { return 10.0 * std::log10(std::max(sinr, 1e-100)); }

  // The curve's value, and its slope by the dB.
  static std::pair<double, double> information(const double* curve, double db) {
    using Curve = MutualInformation;
    const double place =
        std::clamp((db - Curve::kLowestDb) / Curve::kStepDb, 0.0, Curve::kSamples - 1.000001);
    const auto below = static_cast<Index>(place);
    const double rise = curve[below + 1] - curve[below];
    return {curve[below] + (rise * (place - static_cast<double>(below))), rise / Curve::kStepDb};
  }

  // The lowest rung with at least this efficiency, or size(); the highest with at most, or -1.
  [[nodiscard]] Index at_least(double rate) const {
    return std::partition_point(rungs_.begin(), rungs_.end(),
                                [rate](const Rung& r) { return r.efficiency < rate; }) -
           rungs_.begin();
  }
  [[nodiscard]] Index at_most(double rate) const {
    return std::partition_point(rungs_.begin(), rungs_.end(),
                                [rate](const Rung& r) { return r.efficiency <= rate; }) -
           rungs_.begin() - 1;
  }

  // The same for a caller's limits, which may be efficiencies as the standard prints them.
  [[nodiscard]] Index lowest_for(double min_rate) const {
    return at_least(min_rate - Mcs::kPrinted);
  }
  [[nodiscard]] Index highest_for(double max_rate) const {
    return at_most(max_rate + Mcs::kPrinted);
  }

  // This rung, or the one that outdoes it if that is allowed.
  [[nodiscard]] Index at_its_best(Index rung, Index highest) const {
    while (rung < highest && rungs_[rung].outdone) ++rung;
    return rung;
  }

  // The rung that empties a queue of this rate, or the highest.
  [[nodiscard]] Index sufficient(double rate) const {
    return std::min(at_its_best(at_least(rate), size() - 1), size() - 1);
  }

  const Rung& operator[](Index rung) const { return rungs_[rung]; }
  [[nodiscard]] Index size() const { return static_cast<Index>(rungs_.size()); }
  [[nodiscard]] const double* curve(int bits) const { return curves_[bits / 2]; }  // or null
  [[nodiscard]] int most_bits() const { return most_bits_; }
  [[nodiscard]] double gap_db() const { return gap_db_; }  // the thresholds' mean, to Shannon's

 private:
  std::vector<Rung> rungs_;
  double gap_db_ = 0.0;
  int most_bits_ = 2;
  std::array<const double*, 6> curves_{};
};

}  // namespace guss
