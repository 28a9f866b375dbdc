#include "scheduler/buffer_shares.hpp"

#include <cmath>

namespace guss {
namespace {

constexpr float kMostNats = 40.0F;  // above what a stream gets at any SNR that a draft takes
constexpr float kRough = 2e-3F;     // twice the tolerance of the draft's water-filling

}  // namespace

Pacing::Pacing(const Band& band, const ResourceGrid& grid, Terms& terms, const SubbandDrafts& parts)
    : band_(band),
      grid_(grid),
      terms_(terms),
      parts_(parts),
      needs_(band.size().users),
      paces_(needs_.size()),
      carriers_(needs_.size()),
      carried_(needs_.size()),
      capped_(needs_.size()),
      member_caps_(Floats::Zero(padded<Singles>(band.rows()))),
      newcomer_caps_(member_caps_),
      left_(member_caps_) {}

void Pacing::begin() {
  constexpr double kShortest = 0.02;  // bit/s/Hz; single precision would lose a shorter queue
  needs_ = (terms_.allowances().max(kShortest) * std::log(2.0) * terms_.rounding()).cast<float>();
  carriers_.setZero();
  for (Index port = 0; port < grid_.rules().ports && grid_.users() > 0; ++port) {
    for (Index subband = 0; subband < band_.subbands(); ++subband) {
      const Index row = grid_.at(port, subband);
      if (row != kNone) follow(band_.user_of(row), band_.span(subband).size());
    }
  }
}

void Pacing::set_pace(Index user, float nats) {
  paces_[user] = nats;
  std::fill_n(&member_caps_[user * band_.modes()], band_.modes(),
              std::exp(std::min(nats, kMostNats)) - 1.0F);
}

void Pacing::follow(Index user, Index more_carriers) {
  carriers_[user] += more_carriers;
  set_pace(user, needs_[user] / static_cast<float>(std::max<Index>(carriers_[user], 1)));
}

// A user's other squares count with all that they could carry at the present price, so that it
// gives up those that it does not need.
void Pacing::offer_remainders(Index port, const Indices& squares_on_port, Auction& auction) {
  // They could not all do that at once, so a holder keeps a claim to this much of what it sends
  // here. With 1 the objective is about the same; at 0 it loses up to 3 %.
  constexpr float kClaim = 0.3F;
  auto left = auction.left.head(needs_.size());
  left = needs_;
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const SubbandDraft& part = *parts_[subband];
    const Index vacated = auction.before[subband].locked ? kNone : grid_.at(port, subband);
    for (Index slot = 0; slot < part.draft.size(); ++slot) {
      const Index row = part.draft.member(slot);
      left[band_.user_of(row)] -= row == vacated ? 0.0F : part.potentials[slot];
    }
  }
  left = (left > kRough * needs_.min(1e3F)).select(left, 0.0F);
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const auto [user, locked, empty] = auction.before[subband];
    if (user == kNone || locked) continue;
    const float share =
        static_cast<float>(squares_on_port[user]) / static_cast<float>(grid_.squares_of(user));
    left[user] = std::max(left[user], kClaim * share * needs_[user]);
  }
  for (Index row = 0; row < band_.rows(); ++row) left_[row] = left[band_.user_of(row)];
  newcomer_caps_ = (left_ / static_cast<float>(band_.width())).min(kMostNats).exp() - 1.0F;
}

void Pacing::tally() {
  carried_.setZero();
  capped_.setZero();
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    SubbandDraft& part = *parts_[subband];
    part.ranking.reconsider();
    for (Index f = 0; f < part.draft.subcarriers(); ++f) {
      const FloatWaterFilling& members = part.ranking.members(f);
      for (Index slot = 0; slot < members.size; ++slot) {
        const Index user = band_.user_of(part.draft.member(slot));
        carried_[user] += members.nats[slot];
        capped_[user] += members.nats[slot] > paces_[user] - 1e-5F ? 1.0F : 0.0F;
      }
    }
  }
}

// Where some of a user's streams fall short of an even share, the others are allowed more.
void Pacing::make_up_for_weak_streams() {
  constexpr int kMostSteps = 8;  // of Newton's, on a piecewise linear function
  tally();
  for (int step = 0; step < kMostSteps; ++step) {
    bool settled = true;
    for (Index user = 0; user < needs_.size(); ++user) {
      const float missing = needs_[user] - static_cast<float>(carried_[user]);
      if (!(capped_[user] > 0.0F && missing > 0.1F * kRough * needs_[user])) continue;
      set_pace(user, paces_[user] + (missing / capped_[user]));
      settled = false;
    }
    if (settled) return;
    tally();
  }
}

// With a link, a user's streams aim at the MCS that empties its queue. Without one they share the
// queue as they do in the draft, so the caps sum to it exactly.
void Pacing::share_out() {
  const McsTable* ladder = terms_.ladder();
  if (ladder == nullptr) make_up_for_weak_streams();
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    SubbandDraft& part = *parts_[subband];
    const auto [first, end] = band_.span(subband);
    for (Index slot = 0; slot < part.draft.size(); ++slot) {
      const Index row = part.draft.member(slot);
      const Index user = band_.user_of(row);
      const double allowance = terms_.allowances()[user];
      if (allowance == Problem::kUnlimited) continue;
      const double even = allowance / static_cast<double>(carriers_[user]);
      if (ladder != nullptr) {
        const Index rung = ladder->at_least(even);
        for (Index f = first; f < end && rung < ladder->size(); ++f)
          terms_.cap(f, row, (*ladder)[rung].planned_rate);
        continue;
      }
      for (Index f = first; f < end; ++f) {
        const double nats = part.ranking.members(f - first).nats[slot];
        terms_.cap(f, row, carried_[user] > 0.0 ? allowance * nats / carried_[user] : even);
        // Rounding must not leave a crumb in a queue that the draft empties.
        if (carried_[user] > (1.0F - kRough) * needs_[user]) terms_.overlay.weights(f)[row] *= 2.0;
      }
    }
  }
}

}  // namespace guss
