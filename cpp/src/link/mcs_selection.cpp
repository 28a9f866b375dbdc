#include "link/mcs_selection.hpp"

#include <algorithm>
#include <tuple>
#include <utility>

namespace guss {

void Trimming::rank_subbands(const Scene& scene, Index user, const std::vector<Place>& places,
                             const Plan& plan, Index rank) {
  ranked_for_ = rank;
  run_.clear();
  for (const auto [f, first, streams] : places) {
    const Broadcast::Stream* own = &plan[f].streams[first];
    if (streams < rank || own[rank - 1].share == 0.0) continue;
    if (run_.empty() || run_.back().first != scene.subband_of(f))
      run_.push_back({scene.subband_of(f), Codeword(*ladder_), 0.0});
    Subband& subband = run_.back();
    for (Index i = 0; i < rank; ++i) subband.codeword.add(own[i].sinr);
    const bool must_stay =
        subband.keenness == Problem::kUnlimited || scene.own(user, f).required[user];
    subband.keenness = must_stay ? Problem::kUnlimited : subband.codeword.quality();
  }
  subbands_ = run_;
  if (scene.contiguous) {
    auto low = run_.begin();
    auto high = run_.end();
    for (auto leaver = subbands_.rbegin(); leaver != subbands_.rend(); ++leaver)
      *leaver = low->keenness < (high - 1)->keenness ? *low++ : *--high;
  } else {
    std::sort(subbands_.begin(), subbands_.end(), [](const Subband& a, const Subband& b) {
      return std::tie(b.keenness, a.first) < std::tie(a.keenness, b.first);
    });
  }
  required_ = static_cast<Index>(subbands_.size());
  while (required_ > 0 && subbands_[required_ - 1].keenness < Problem::kUnlimited) --required_;
}

Trimming::Choice Trimming::choose(const Scene& scene, Index user, const std::vector<Place>& places,
                                  const Plan& plan) {
  const double allowance = scene.backlogs[user] * static_cast<double>(scene.carriers);
  Index lowest = 0;
  Index highest = ladder_->size() - 1;
  Index most_streams = 0;
  for (const Place& place : places) {
    const Problem& problem = scene.own(user, place.carrier);
    lowest = std::max(lowest, ladder_->lowest_for(problem.min_rate[user]));
    highest = std::min(highest, ladder_->highest_for(problem.max_rate[user]));
    most_streams = std::max(most_streams, place.rank);
  }
  Choice best;
  for (Index rank = 1; rank <= most_streams; ++rank) {
    rank_subbands(scene, user, places, plan, rank);
    if (rank == 1 && !subbands_.empty())
      best.nearness = subbands_[0].codeword.nearness(std::min(lowest, ladder_->size() - 1));
    Codeword codeword(*ladder_);
    for (Index count = 1; count <= static_cast<Index>(subbands_.size()); ++count) {
      codeword.add(subbands_[count - 1].codeword);
      const auto streams = static_cast<double>(codeword.streams());
      const Index enough = std::max(ladder_->sufficient(allowance / streams), lowest);
      // Only a rung that delivers as much as the best so far is worth a look.
      const Index useful = std::max(ladder_->at_least(best.delivered / streams), lowest);
      const Index rung = codeword.best(useful, std::min(enough, highest));
      if (count < required_ || rung == kNone) continue;
      const double sent = (*ladder_)[rung].efficiency * streams;
      const double delivered = std::min(sent, allowance);
      if (std::tie(delivered, best.sent) > std::tie(best.delivered, sent))
        best = {delivered, sent, rung, rank, count};
    }
  }
  return best;
}

Trimming::Outcome Trimming::fit(const Scene& scene, const McsTable& ladder, Index user,
                                const std::vector<Place>& places, bool finally, Plan& plan) {
  if (places.empty()) return {};
  ladder_ = &ladder;
  bool changed = false;
  const Choice choice = choose(scene, user, places, plan);
  if (choice.rung == kNone && choice.nearness >= 0.0 && !finally) return {false, choice.nearness};
  if (ranked_for_ != choice.rank) rank_subbands(scene, user, places, plan, choice.rank);
  const auto kept = subbands_.begin() + std::max(choice.subbands, required_);
  std::sort(subbands_.begin(), kept,
            [](const Subband& a, const Subband& b) { return a.first < b.first; });
  auto next = subbands_.begin();
  for (const auto [f, first, streams] : places) {
    while (next != kept && next->first < scene.subband_of(f)) ++next;
    const bool stays = next != kept && next->first == scene.subband_of(f) && streams >= choice.rank;
    for (Index i = 0; i < streams; ++i) {
      Broadcast::Stream& stream = plan[f].streams[first + i];
      if (!stays || i >= choice.rank) changed |= std::exchange(stream.share, 0.0) > 0.0;
      const bool sends = stream.share > 0.0 && choice.rung != kNone;
      stream.rate = sends ? (*ladder_)[choice.rung].efficiency : 0.0;
      stream.mcs = sends ? (*ladder_)[choice.rung].mcs : kNone;
    }
  }
  return {changed};
}

}  // namespace guss
