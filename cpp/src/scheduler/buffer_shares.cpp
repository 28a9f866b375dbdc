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
      shares_(slot.table.users()),
      prgs_(slot.table.users()),
      rates_(slot.table.users()),
      capped_(slot.table.users()),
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

void BufferShares::set_share(Index user, float nats) {
  shares_[user] = nats;
  std::fill_n(&member_caps_[slot_.table.first_layer(user)], slot_.table.modes(),
              std::exp(std::min(nats, kMaxNats)) - 1.0F);
}

void BufferShares::add_prgs(Index user, Index count) {
  prgs_[user] += count;
  set_share(user, occupancies_[user] / static_cast<float>(std::max<Index>(prgs_[user], 1)));
}

// The user's layers on other ports count with all that they could carry, and not just with their
// shares. So a user gives up the subbands that it does not need.
void BufferShares::find_remainders(Index port, const Indices& subbands_on_port,
                                   PortAssignment& assignment) {
  constexpr float kClaim = 0.3F;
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
  for (Index subband = 0; subband < slot_.band.subbands(); ++subband) {
    const auto [user, locked, empty_metric] = assignment.initial[subband];
    if (user == kNone || locked) continue;
    const float share =
        static_cast<float>(subbands_on_port[user]) / static_cast<float>(grid_.entries_of(user));
    left[user] = std::max(left[user], kClaim * share * occupancies_[user]);
  }
  for (Index layer = 0; layer < table.layers(); ++layer)
    remaining_[layer] = left[table.user_of(layer)];
  newcomer_caps_ =
      (remaining_ / static_cast<float>(slot_.band.widest_subband())).min(kMaxNats).exp() - 1.0F;
}

void BufferShares::sum_rates() {
  rates_.setZero();
  capped_.setZero();
  for (Index subband = 0; subband < slot_.band.subbands(); ++subband) {
    SubbandSearch& search = *subbands_[subband];
    search.ranking.invalidate();
    for (Index i = 0; i < search.set.subcarriers(); ++i) {
      const FloatWaterFilling& members = search.ranking.members(i);
      for (Index position = 0; position < members.size; ++position) {
        const Index user = slot_.table.user_of(search.set.member(position));
        rates_[user] += members.nats[position];
        capped_[user] += members.nats[position] > shares_[user] - 1e-5F ? 1.0F : 0.0F;
      }
    }
  }
}

// A weak layer carries less than its share, so the user's other layers may carry more. The sum is
// piecewise linear in the share, so Newton's method finds the share that empties the buffer.
void BufferShares::raise_shares() {
  constexpr int kMaxSteps = 8;
  sum_rates();
  for (int step = 0; step < kMaxSteps; ++step) {
    bool converged = true;
    for (Index user = 0; user < occupancies_.size(); ++user) {
      const float missing = occupancies_[user] - static_cast<float>(rates_[user]);
      if (!(capped_[user] > 0.0F && missing > 0.1F * kTolerance * occupancies_[user])) continue;
      set_share(user, shares_[user] + (missing / capped_[user]));
      converged = false;
    }
    if (converged) return;
    sum_rates();
  }
}

// With a link, all of a user's layers are capped at the MCS that empties its buffer. Without one,
// the caps are in proportion to the search's rates, and sum to exactly the buffer.
void BufferShares::write_caps() {
  const McsTable* mcs_table = slot_.mcs_table.get();
  if (mcs_table == nullptr) raise_shares();
  for (Index subband = 0; subband < slot_.band.subbands(); ++subband) {
    SubbandSearch& search = *subbands_[subband];
    const auto [first, end] = slot_.band.prgs_of(subband);
    for (Index position = 0; position < search.set.size(); ++position) {
      const Index layer = search.set.member(position);
      const Index user = slot_.table.user_of(layer);
      const double occupancy = limits_.occupancies()[user];
      if (occupancy == Problem::kUnlimited) continue;
      const double equal_share = occupancy / static_cast<double>(prgs_[user]);
      if (mcs_table != nullptr) {
        const Index entry = mcs_table->at_least(equal_share);
        for (Index prg = first; prg < end && entry < mcs_table->size(); ++prg)
          limits_.cap(prg, layer, (*mcs_table)[entry].search_rate);
        continue;
      }
      for (Index prg = first; prg < end; ++prg) {
        const double nats = search.ranking.members(prg - first).nats[position];
        limits_.cap(prg, layer, rates_[user] > 0.0 ? occupancy * nats / rates_[user] : equal_share);
        if (rates_[user] > (1.0F - kTolerance) * occupancies_[user])
          slot_.table.edit(prg, &Problem::weights)[layer] *= 2.0;
      }
    }
  }
}

}  // namespace guss
