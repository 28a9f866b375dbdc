#pragma once

#include "power/float_water_filling.hpp"
#include "selection/fast/float_subband.hpp"

namespace guss {

// Ranks moves by GeneralScorer's objective: every newcomer by its surplus at the current price of
// power, less the harm that it does, and the best few by water-filling.
//
// Power always has a small price here, so that among equal objectives the cheaper set wins.
class PricedRanking {
 public:
  static constexpr float kLightestWeight = 1e-9F;  // of the heaviest; lighter ones only keep order

  // What a newcomer would bring, summed over the subcarriers.
  template <class T>
  struct Estimate {
    T metric;         // its worth, less the price of its power and its harm to the others
    T weighted_rate;  // the weighted rate
    T nats;           // the rate
  };

  // By user: caps on the SNR beside the subband's, and the nats that a newcomer has to send.
  struct BufferCaps {
    const float* member_caps = nullptr;
    const float* candidate_caps = nullptr;
    const float* remaining = nullptr;
  };

  PricedRanking(const Dimensions& size, FloatSubband& set);

  void load(Subband& subband);

  // The best move that helps and takes out the member in this position, or for kNone none.
  // Its `out` is a position too, and its metric about the gain in nats.
  Move best_move(Index out);

  float score();  // in nats

  // Power is cheap while the set is small, which lets in users who later prove too dear. So the
  // first adds are ranked at an estimate of the final price. Returns how many it is meant for.
  Index hold_price(Index most_members);
  void release_price();

  bool floors_fit();

  // The rest is for a search over many subbands, which makes the choices itself
  // (layer_metrics.cpp).

  // Turns the held price into the least that power costs, or with false lets it fall freely.
  void use_price_as_floor(bool wanted);

  void use_buffers(const BufferCaps& buffers) { buffers_ = buffers; }
  void invalidate() { updated_at_ = -1; }  // after a change of the members' caps

  // Every user's estimate for the place of the member in position `out`, that member's too, or for
  // kNone for a new place. Worths and metrics are multiplied by `scale`.
  void estimate_layers(Index out, float scale, const Estimate<float*>& estimates);

  // Corrects one of the last estimates, or for kNone that of leaving the place empty, by
  // water-filling.
  void water_fill_estimate(Index out, Index in, float scale, Estimate<float>& estimate);

  // The nats that each member would carry at this price if it had no queue, in whole packs.
  void uncapped_rates(float* by_position);

  const FloatWaterFilling& members(Index subcarrier) {
    update();
    return data_[subcarrier].members;
  }

 private:
  // One subcarrier.
  struct SubcarrierData {
    explicit SubcarrierData(const Dimensions& size);

    FloatWaterFilling users;  // each as if served alone
    Floats snrs;
    FloatWaterFilling members;
    Floats inverse_snrs;  // by position
    Floats slopes;        // by position: the surplus lost for a unit of a_i
    float damping = 0.0F;
    float top_level = 1.0F;
    float ceiling = 1.0F;  // on that
    float low = 0.0F;      // these two bracket the level to hold; 0 for not yet
    float high = 0.0F;
  };

  void update();
  bool floors_allow(Index user);
  void prepare_scan(Index out);
  float prepare_loss(Index subcarrier, Index out);
  template <bool IsSwap>
  void scan(float least);
  template <bool IsSwap>
  [[nodiscard]] LanesF zf_loss(Index subcarrier, Index first) const;
  template <bool IsSwap>
  void scan_estimates(float scale, const Estimate<float*>& estimates);
  Estimate<float> estimate_member(Index position);
  [[nodiscard]] Estimate<float> finished(Estimate<float> estimate, Index user, float scale) const;
  void describe_trial(Index subcarrier, Index out, Index in);
  float gain_of(Index out, Index in);
  float choose_likely_members(Index count, float share);

  FloatSubband& set_;
  std::vector<SubcarrierData> data_;
  FloatWaterFilling trial_;
  BufferCaps buffers_;
  Estimate<float> added_{};  // by the newcomer of the last gain_of()
  float base_ = 0.0F;        // what prepare_loss() summed to for the last estimates
  Index updated_at_ = -1;
  Index antennas_;
  bool price_held_ = false;
  bool has_floors_ = false;
};

// What each user of a block would cost the members, as last exposed.
template <bool IsSwap>
EIGEN_ALWAYS_INLINE LanesF PricedRanking::zf_loss(Index subcarrier, Index first) const {
  const SubcarrierData& data = data_[subcarrier];
  const LanesF inverse = 1.0F / set_[subcarrier].residuals<IsSwap>(first);
  LanesF total = 0.0F;
  const float* slopes = data.slopes.data();
  set_[subcarrier].each_square<IsSwap>(first, [&](Index position, const LanesF& square) {
    total = total + (square * slopes[position]);
  });
  total = total * inverse;
  return total / ((total * data.damping) + 1.0F);
}

}  // namespace guss
