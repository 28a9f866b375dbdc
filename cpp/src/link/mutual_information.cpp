#include <algorithm>
#include <array>
#include <cmath>

#include "model/validate.hpp"

namespace guss {
namespace {

// Square QAM is two Gray-mapped amplitude constellations. The noise is integrated by the trapezoid
// rule, which for a Gaussian converges as fast as any.
double integrate_information(int bits, double sinr) {
  constexpr int kNodes = 12;         // on either side
  constexpr double kSpacing = 0.45;  // standard deviations
  const int planes = bits / 2;
  const int levels = 1 << planes;
  const double gap = std::sqrt(12.0 * sinr / ((levels * levels) - 1));  // over the noise
  const auto label = [](int level) { return level ^ (level >> 1); };
  double lost = 0.0;
  double mass = 0.0;
  for (int sent = 0; sent < levels / 2; ++sent) {  // the other half is its mirror image
    for (int node = -kNodes; node <= kNodes; ++node) {
      const double noise = node * kSpacing;
      double total = 0.0;
      std::array<double, 5> same_bit{};
      for (int other = 0; other < levels; ++other) {
        const double distance = ((sent - other) * gap) + noise;
        const double likelihood = std::exp(-0.5 * std::min(distance * distance, 200.0));
        total += likelihood;
        for (int plane = 0; plane < planes; ++plane) {
          if ((((label(sent) ^ label(other)) >> plane) & 1) == 0) same_bit[plane] += likelihood;
        }
      }
      double odds = 1.0;
      for (int plane = 0; plane < planes; ++plane) odds *= total / same_bit[plane];
      const double weight = std::exp(-0.5 * noise * noise);
      lost += weight * std::log2(odds);
      mass += weight;
    }
  }
  return bits - (2.0 * lost / mass);
}

MutualInformation sampled(int bits) {
  constexpr double kLeastRise = 1e-7;  // so that the curve can be inverted where it is flat
  MutualInformation curve;
  double value = 0.0;
  for (int i = 0; i < MutualInformation::kSamples; ++i) {
    const double db = MutualInformation::kLowestDb + (i * MutualInformation::kStepDb);
    value = std::max(integrate_information(bits, std::pow(10.0, db / 10.0)), value + kLeastRise);
    curve.samples.push_back(value);
  }
  return curve;
}

}  // namespace

const MutualInformation& MutualInformation::of(int bits) {
  validate_modulation(bits);
  if (bits == 10) {  // takes four times as long as all the others
    static const MutualInformation largest = sampled(bits);
    return largest;
  }
  static const std::array curves{sampled(2), sampled(4), sampled(6), sampled(8)};
  return curves[(bits / 2) - 1];
}

}  // namespace guss
