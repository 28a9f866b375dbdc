#include "link/mcs_selection.hpp"

#include <algorithm>
#include <tuple>

namespace guss {

McsSelection::McsSelection(const McsTable& table, const SlotInput& input, bool contiguous)
    : table_(table), input_(input), contiguous_(contiguous) {
  in_order_.reserve(input.band.max_subbands());
  sorted_.reserve(input.band.max_subbands());
}

// Lists the subbands where the user has at least this rank, with that many of its layers.
void McsSelection::sort_subbands(const TransportBlock& block, Index rank) {
  sorted_rank_ = rank;
  in_order_.clear();
  for (const auto* part = block.begin(); part != block.end(); part += part->rank) {
    if (part->rank < rank || part[rank - 1].layer->dropped) continue;
    const Index index = input_.band.subband_of(part->subcarrier);
    if (in_order_.empty() || in_order_.back().index != index)
      in_order_.push_back({index, Codeword(table_), 0.0});
    UserSubband& subband = in_order_.back();
    for (Index i = 0; i < rank; ++i) subband.codeword.add(part[i].layer->sinr);
    const bool is_required = subband.quality == Problem::kUnlimited ||
                             input_.at(part->layer->cell, part->subcarrier).required[block.user];
    subband.quality =
        is_required ? Problem::kUnlimited : subband.codeword.information(table_.max_bits());
  }
  sorted_ = in_order_;
  if (contiguous_) {
    auto low = in_order_.begin();
    auto high = in_order_.end();
    for (auto next = sorted_.rbegin(); next != sorted_.rend(); ++next)
      *next = low->quality < (high - 1)->quality ? *low++ : *--high;
  } else {
    std::sort(sorted_.begin(), sorted_.end(), [](const UserSubband& a, const UserSubband& b) {
      return std::tie(b.quality, a.index) < std::tie(a.quality, b.index);
    });
  }
  must_keep_ = static_cast<Index>(sorted_.size());
  while (must_keep_ > 0 && sorted_[must_keep_ - 1].quality < Problem::kUnlimited) --must_keep_;
}

// Tries the best n subbands for every n and every rank. Among equals, the least padding wins.
McsSelection::Choice McsSelection::choose(const TransportBlock& block) {
  Index max_rank = 1;
  for (const auto& part : block) max_rank = std::max(max_rank, part.rank);
  Choice best;
  for (Index rank = 1; rank <= max_rank; ++rank) {
    sort_subbands(block, rank);
    if (rank == 1 && !sorted_.empty()) {
      const McsTable::Entry& lowest = table_[std::min(block.lowest, table_.size() - 1)];
      best.share_of_lowest = sorted_[0].codeword.information(lowest.bits) / lowest.min_information;
    }
    Codeword codeword(table_);
    for (Index count = 1; count <= static_cast<Index>(sorted_.size()); ++count) {
      codeword.add(sorted_[count - 1].codeword);
      const auto size = static_cast<double>(codeword.size());
      const Index enough = std::max(table_.sufficient_for(block.occupancy / size), block.lowest);
      const Index as_good = std::max(table_.at_least(best.delivered / size), block.lowest);
      const Index entry = codeword.best_entry(as_good, std::min(enough, block.highest));
      if (count < must_keep_ || entry == kNone) continue;
      const double sent = table_[entry].efficiency * size;
      const double delivered = std::min(sent, block.occupancy);
      if (std::tie(delivered, best.sent) > std::tie(best.delivered, sent))
        best = {entry, rank, count, delivered, sent};
    }
  }
  return best;
}

bool McsSelection::apply(const TransportBlock& block, const Choice& choice) {
  if (sorted_rank_ != choice.rank) sort_subbands(block, choice.rank);
  const auto end = sorted_.begin() + std::max(choice.subbands, must_keep_);
  std::sort(sorted_.begin(), end,
            [](const UserSubband& a, const UserSubband& b) { return a.index < b.index; });
  auto kept = sorted_.begin();
  bool dropped_any = false;
  for (const auto& part : block) {
    const Index subband = input_.band.subband_of(part.subcarrier);
    while (kept != end && kept->index < subband) ++kept;
    Layer& layer = *part.layer;
    const bool has_rank = layer.number < choice.rank && (&part - layer.number)->rank >= choice.rank;
    if (!layer.dropped && !(has_rank && kept != end && kept->index == subband)) {
      layer.drop();
      dropped_any = true;
    }
    const bool has_mcs = !layer.dropped && choice.entry != kNone;
    layer.rate = has_mcs ? table_[choice.entry].efficiency : 0.0;
    layer.mcs = has_mcs ? table_[choice.entry].mcs : kNone;
  }
  return dropped_any;
}

}  // namespace guss
