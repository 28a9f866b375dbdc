#include "link/mcs_table.hpp"

#include "model/validate.hpp"

namespace guss {

McsTable::McsTable(const Link& link) {
  validate_link(link);
  double gaps_db = 0.0;
  double useful = 0.0;
  for (const Mcs& mcs : link) {
    const double* curve = curves_[mcs.bits / 2] = MutualInformation::of(mcs.bits).samples.data();
    entries_.push_back({size(), mcs.bits, mcs.efficiency(), mcs.threshold_db, curve,
                        information_at(curve, mcs.threshold_db).first - 1e-14,
                        information_at(curve, mcs.threshold_db + kRoundingDb).first});
    max_bits_ = std::max(max_bits_, mcs.bits);
    entries_.back().is_dominated = std::any_of(link.begin(), link.end(), [&](const Mcs& other) {
      return other.efficiency() > mcs.efficiency() && other.threshold_db <= mcs.threshold_db;
    });
    if (entries_.back().is_dominated) continue;
    ++useful;
    gaps_db += mcs.threshold_db - to_db(std::exp2(mcs.efficiency()) - 1.0);
  }
  std::sort(entries_.begin(), entries_.end(),
            [](const Entry& a, const Entry& b) { return a.efficiency < b.efficiency; });
  const double gap_db = gaps_db / useful;
  gap_ = from_db(gap_db);
  for (Entry& entry : entries_)
    entry.search_rate = std::log2(1.0 + from_db(entry.threshold_db + (3.0 * kRoundingDb) - gap_db));
}

}  // namespace guss
