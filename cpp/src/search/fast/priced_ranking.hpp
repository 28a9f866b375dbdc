#pragma once

#include "guss/result.hpp"
#include "search/fast/draft.hpp"
#include "search/fast/market.hpp"

namespace guss {

// Ranks moves by GeneralScorer's objective: every newcomer by its surplus at the current price of
// power, less the harm that it does, and the best few by water-filling.
//
// Power always has a small price here, so that among equal objectives the cheaper set wins.
class PricedRanking {
 public:
  PricedRanking(const Dimensions& size, Draft& draft);

  void load(Group& group);

  // The best move that helps and takes out the member in this slot, or for kNobody none.
  // Its `out` is a slot too, and its merit about the gain in nats.
  Move best_move(Index out);

  float score();  // in nats

  // Power is cheap while the set is small, which lets in users who later prove too dear. So the
  // first adds are ranked at an estimate of the final price. True if one was held.
  void hold_price();
  bool release_price();

  bool floors_fit();

  // The members, in no order, with their rates and powers. Other users' entries are left as they
  // are.
  void write(Index carrier, double budget, const Output& output);

 private:
  // One subcarrier.
  struct Terms {
    explicit Terms(const Dimensions& size);

    Market users;  // each as if served alone
    Floats strengths;
    Market members;
    Floats weaknesses;  // by slot
    Floats slopes;      // by slot: the surplus lost for a unit of a_i
    float softness = 0.0F;
    float top_level = 1.0F;
    float low = 0.0F;  // these two bracket the level to hold; 0 for not yet
    float high = 0.0F;
  };

  void study();
  bool floors_allow(Index user);
  float expose(Index carrier, Index out);
  template <bool IsSwap>
  void scan(float base, float least);
  void describe_trial(Index carrier, Index out, Index in);
  float gain_of(Index out, Index in);
  float choose_likely_members(Index count, float share);

  Draft& draft_;
  std::vector<Terms> terms_;
  Market trial_;
  Index studied_ = -1;
  Index antennas_;
  bool held_ = false;
  bool has_floors_ = false;
};

}  // namespace guss
