#include "scheduler/link_limits.hpp"

#include <cmath>
#include <utility>

namespace guss {
namespace {

// The search's min_rate and max_rate for one layer. Both are 0 if no MCS lies between the caller's.
std::pair<double, double> search_limits(const Problem& given, Index layer,
                                        const McsTable& mcs_table, bool bundles) {
  const Index highest = mcs_table.highest_for(given.max_rate[layer]);
  const Index lowest =
      mcs_table.skip_dominated(mcs_table.lowest_for(given.min_rate[layer]), highest);
  // Without a min_rate of its own, a required user stays in the set even if it gets no power.
  const bool needs_mcs = !given.required[layer] || given.min_rate[layer] > 0.0;
  if (lowest > highest && given.required[layer] && needs_mcs)
    throw Unsolvable(Unsolvable::Cause::kRequired, "no MCS lies between a required user's limits");
  if (lowest > highest) return {0.0, 0.0};
  const bool more = bundles && lowest > 0;
  return {needs_mcs ? mcs_table[lowest].search_rate + (more ? 0.5 : 0.0) : 0.0,
          mcs_table[highest].search_rate + (more ? 1.5 : 0.0)};
}

// An MCS needs its threshold as a mean over the subband, and a fade may put it out of reach on one
// subcarrier. There the floors become what equal power gives, at the level that reaches the mean.
void spread_floors(SlotWorkspace& slot, const McsTable& mcs_table, Range prgs) {
  constexpr double kFaded = 0.25;    // of the mean gain; above it, lifting the fade costs little
  constexpr double kCaution = 1.05;  // not tuned: QAM carries a little less than Shannon says
  constexpr int kSteps = 3;          // of Newton's, which from the second on errs upwards
  LayerTable& table = slot.table;
  auto gains = slot.gains.segment(prgs.first, prgs.size());
  for (Index layer = 0; layer < table.layers(); ++layer) {
    double floor = 0.0;
    for (Index prg = prgs.first; prg < prgs.end; ++prg) {
      slot.gains[prg] = slot.snr_alone(prg, layer);
      floor = std::max(floor, table[prg].min_rate[layer]);
    }
    const double mean = gains.mean();
    if (!(floor > 0.0 && gains.minCoeff() < kFaded * mean && std::isfinite(mean))) continue;
    const double threshold = mcs_table.gap() * (std::exp2(floor) - 1.0);
    const double goal = kCaution * std::log1p(threshold);
    gains *= threshold / mean;
    for (int step = 0; step < kSteps; ++step)
      gains *= std::exp((goal - (1.0 + gains).log().mean()) / (gains / (1.0 + gains)).mean());
    gains = (1.0 + (gains / mcs_table.gap())).log() / std::log(2.0);
    for (Index prg = prgs.first; prg < prgs.end; ++prg) {
      if (table[prg].max_rate[layer] == 0.0) continue;
      const double rate = table.edit(prg, &Problem::min_rate)[layer] =
          std::min(slot.gains[prg], mcs_table.highest().search_rate);
      if (table[prg].max_rate[layer] < rate) table.edit(prg, &Problem::max_rate)[layer] = rate;
    }
  }
}

}  // namespace

void apply_link_limits(SlotWorkspace& slot) {
  const McsTable& mcs_table = *slot.mcs_table;
  LayerTable& table = slot.table;
  const bool bundles = slot.band.has_bundles();
  for (Index prg = 0; prg < slot.band.prgs(); ++prg) {
    Problem& columns = table[prg];
    if (columns.noise.data == nullptr) {
      columns.noise.constant *= mcs_table.gap();
    } else {
      Eigen::Map<Reals>(table.edit(prg, &Problem::noise), table.layers()) *= mcs_table.gap();
    }
    if (columns.min_rate.data == nullptr && columns.max_rate.data == nullptr &&
        columns.required.all(false)) {
      std::tie(columns.min_rate.constant, columns.max_rate.constant) =
          search_limits(columns, 0, mcs_table, bundles);
      continue;
    }
    double* min_rates = table.edit(prg, &Problem::min_rate);
    double* max_rates = table.edit(prg, &Problem::max_rate);
    for (Index layer = 0; layer < table.layers(); ++layer)
      std::tie(min_rates[layer], max_rates[layer]) =
          search_limits(columns, layer, mcs_table, bundles);
  }
  if (slot.band.subbands() == slot.band.prgs()) return;
  slot.load_correlations();
  slot.for_each_subband([&](Index subband, SubbandSolver&) {
    spread_floors(slot, mcs_table, slot.band.prgs_of(subband));
  });
}

}  // namespace guss
