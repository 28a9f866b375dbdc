#include "scheduler/buffer_shares.hpp"

#include <cmath>

namespace guss {
namespace {

constexpr float kMaxNats = 40.0F;    // more than a layer carries at any SNR that the search takes
constexpr float kTolerance = 2e-3F;  // twice that of FloatWaterFilling

}  // namespace

BufferShares::BufferShares(SlotWorkspace& slot, const ResourceGrid& grid, BufferLimits& limits,
                           const SubbandSearches& subbands)
    : slot_(slot),
      grid_(grid),
      limits_(limits),
      subbands_(subbands),
      occupancies_(slot.table.users()),
      prgs_(slot.table.users()),
      uncapped_(slot.table.users()),
      member_caps_(Floats::Zero(padded<Singles>(slot.table.layers()))),
      newcomer_caps_(member_caps_),
      remaining_(member_caps_) {}

void BufferShares::reset() {
  constexpr double kSmallest = 0.02;  // bit/s/Hz; single precision would lose a smaller buffer
  occupancies_ =
      (limits_.occupancies().max(kSmallest) * std::log(2.0) * limits_.rounding()).cast<float>();
  prgs_.setZero();
  for (Index port = 0; port < grid_.rules().ports && grid_.scheduled_users() > 0; ++port) {
    for (Index subband = 0; subband < slot_.band.subbands(); ++subband) {
      const Index layer = grid_.at(port, subband);
      if (layer != kNone) add_prgs(slot_.table.user_of(layer), slot_.band.prgs_of(subband).size());
    }
  }
}

void BufferShares::add_prgs(Index user, Index count) {
  prgs_[user] += count;
  const float share = occupancies_[user] / static_cast<float>(std::max<Index>(prgs_[user], 1));
  std::fill_n(&member_caps_[slot_.table.first_layer(user)], slot_.table.modes(),
              std::exp(std::min(share, kMaxNats)) - 1.0F);
}

// The user's layers on other ports count with all that they could carry, and not just with their
// shares. So a user gives up the subbands that it does not need.
void BufferShares::find_remainders(Index port, PortAssignment& assignment) {
  const LayerTable& table = slot_.table;
  auto left = assignment.buffer.head(table.users());
  left = occupancies_;
  for (Index subband = 0; subband < slot_.band.subbands(); ++subband) {
    const SubbandSearch& search = *subbands_[subband];
    const Index movable = assignment.initial[subband].locked ? kNone : grid_.at(port, subband);
    for (Index position = 0; position < search.set.size(); ++position) {
      const Index layer = search.set.member(position);
      left[table.user_of(layer)] -= layer == movable ? 0.0F : search.uncapped_rates[position];
    }
  }
  left = (left > kTolerance * occupancies_.min(1e3F)).select(left, 0.0F);
  for (Index layer = 0; layer < table.layers(); ++layer)
    remaining_[layer] = left[table.user_of(layer)];
  newcomer_caps_ =
      (remaining_ / static_cast<float>(slot_.band.widest_subband())).min(kMaxNats).exp() - 1.0F;
}

// With a link, all of a user's layers are capped at the MCS that empties its buffer. Without one, a
// weak layer may fall short of an equal share, so a strong one may take its proportional share if
// that is more. RateControl takes back the excess.
void BufferShares::write_caps() {
  const McsTable* mcs_table = slot_.mcs_table.get();
  const auto for_each_layer = [this](const auto& body) {
    for (Index subband = 0; subband < slot_.band.subbands(); ++subband) {
      const SubbandSearch& search = *subbands_[subband];
      for (Index position = 0; position < search.set.size(); ++position)
        body(slot_.band.prgs_of(subband), search.set.member(position),
             search.uncapped_rates[position]);
    }
  };
  uncapped_.setZero();
  for_each_layer(
      [this](Range, Index layer, float rate) { uncapped_[slot_.table.user_of(layer)] += rate; });
  for_each_layer([&](Range prgs, Index layer, float rate) {
    const Index user = slot_.table.user_of(layer);
    const double occupancy = limits_.occupancies()[user];
    double cap = occupancy / static_cast<double>(prgs_[user]);
    if (mcs_table != nullptr) {
      const Index entry = mcs_table->at_least(cap);
      cap = entry < mcs_table->size() ? (*mcs_table)[entry].search_rate : Problem::kUnlimited;
    } else if (rate > 0.0F) {
      cap = (1.0 + kTolerance) *
            std::max(cap, occupancy * rate / uncapped_[user] / static_cast<double>(prgs.size()));
    }
    for (Index prg = prgs.first; prg < prgs.end && cap < Problem::kUnlimited; ++prg)
      limits_.cap(prg, layer, cap);
  });
}

}  // namespace guss
