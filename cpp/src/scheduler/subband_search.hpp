#pragma once

#include <memory>
#include <vector>

#include "guss/result.hpp"
#include "selection/fast/priced_ranking.hpp"

namespace guss {

// One subband as the slot's search holds it: the fast search's draft and ranking. Aligned, since
// neighbours may belong to different threads.
struct alignas(64) SubbandDraft {
  SubbandDraft(const Dimensions& by_stream, Index users)
      : draft(by_stream),
        ranking(by_stream, draft),
        potentials(padded<Few>(by_stream.capacity() + 1)),
        starts(users) {}
  SubbandDraft(const SubbandDraft&) = delete;
  SubbandDraft& operator=(const SubbandDraft&) = delete;

  // Brings `score` up to date, and with queues `potentials`.
  void appraise(bool queued) {
    ranking.reconsider();
    score = scale * ranking.score();
    if (queued) ranking.potentials(potentials.data());
  }

  FloatSubband draft;
  PricedRanking ranking;
  Floats potentials;  // by slot
  Eigen::Array<bool, Eigen::Dynamic, 1> starts;
  double weight_scale = 0.0;  // what a weight of 1 is in the ranking
  float scale = 1.0F;         // the same, relative to the band's heaviest
  float score = 0.0F;
  bool usable = false;   // single precision can hold it
  bool audible = false;  // and resolve somebody's rate
  Stats stats;
};

using SubbandDrafts = std::vector<std::unique_ptr<SubbandDraft>>;

}  // namespace guss
