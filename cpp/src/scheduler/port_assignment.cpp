#include "scheduler/port_assignment.hpp"

#include <algorithm>

namespace guss {
namespace {

constexpr float kBeyondPrice = std::numeric_limits<float>::infinity();

}  // namespace

Auction::Auction(Index subbands, Index users)
    : before(subbands),
      modes(decltype(modes)::Zero(padded<Singles>(users), subbands)),
      open(Floats::Zero(modes.rows())),
      newcomers(open),
      left(open),
      extents(users),
      merits_(Eigen::ArrayXXf::Constant(open.size(), subbands, FloatSubband::kInfeasible)),
      worths_(Eigen::ArrayXXf::Zero(open.size(), subbands)),
      nats_(Eigen::ArrayXXf::Ones(open.size(), subbands)),
      users_(users),
      holdings_(subbands),
      saved_(subbands),
      untried_(subbands),
      prices_(subbands),
      margins_(subbands),
      ratios_(subbands),
      accounts_(users + 1),
      bounds_(open),
      known_(open),
      fees_(open),
      waiting_(open),
      bid_(subbands),
      best_(subbands) {}

// reprice() must follow.
void Auction::hand_over(Index subband, Index user) {
  const auto book = [this](const Holding& holding, Index sign) {
    if (holding.user == kNone) return;
    Account& account = accounts_[holding.user + 1];
    account.squares += sign;
    account.nats = account.squares == 0
                       ? 0.0F
                       : account.nats + (static_cast<float>(sign) * holding.offer.nats);
    if (conditions_.queued)
      account.unused =
          account.nats > left[holding.user] ? 1.0F - (left[holding.user] / account.nats) : 0.0F;
    const float waiting = account.squares == 0 ? newcomers[holding.user] : 0.0F;
    admitted_ += static_cast<Index>(waiting_[holding.user] - waiting);
    paid_ += fees_[holding.user] * (waiting_[holding.user] - waiting);
    waiting_[holding.user] = waiting;
  };
  Holding& holding = holdings_[subband];
  book(holding, -1);
  if (before[subband].locked) {
    holding = {user, kNone, {}, 0.0F, kBeyondPrice};
  } else if (user == kNone) {
    holding = {user, user, {before[subband].empty, 0.0F, 0.0F}};
  } else {
    holding = {user, user, offer(subband, user), 0.0F,
               is_further(subband, user) ? kBeyondPrice : 0.0F};
  }
  book(holding, 1);
}

// What a user's queue cannot fill is spread over its squares.
void Auction::reprice() {
  constexpr float kWorst = -1e30F;  // for a holder that has no offer left
  float total = 0.0F;
  for (Index b = 0; b < conditions_.subbands; ++b) {
    Holding& holding = holdings_[b];
    const float unused = accounts_[holding.user + 1].unused;
    holding.value = std::max(holding.offer.metric - (unused * holding.offer.weighted_rate), kWorst);
    prices_[b] = holding.value + holding.barrier;
    total += holding.value;
  }
  total_ = total;
}

float Auction::weighted_rate() const {
  float total = 0.0F;
  for (Index b = 0; b < conditions_.subbands; ++b)
    total += holdings_[b].offer.weighted_rate * (1.0F - accounts_[holdings_[b].user + 1].unused);
  return total;
}

void Auction::accept(Index user, const Bid& bid) {
  for (Index b = 0; b < conditions_.subbands && accounts_[user + 1].squares > 0; ++b) {
    if (holdings_[b].mover == user) hand_over(b, kNone);
  }
  for (Index i = 0; i < bid.size; ++i) {
    if (const Index rival = winner(bid.subbands[i]); rival != kNone) known_[rival] = kBeyondPrice;
    hand_over(bid.subbands[i], user);
  }
  known_[user] = 0.0F;
  reprice();
}

// One of the best users, admitted for a few squares, is lost to the ports still to come, and a
// weaker one takes its place there. So all but the very best must gain more than that loses.
void Auction::charge_fees() {
  constexpr float kShare =
      0.5F;  // later ports are worth less; from 0.3 to 0.7 no throughput changes
  bound_gains();
  fees_ = bounds_ * waiting_;
  bounds_ = fees_;
  const auto spare = bounds_.begin() + std::min(conditions_.ports_to_come + 1, bounds_.size() - 1);
  std::nth_element(bounds_.begin(), spare, bounds_.end(), std::greater());
  const Index best = highest_above(fees_, users_, 0.0F);
  fees_ = kShare * (fees_ - *spare).max(0.0F);
  if (best != kNone) fees_[best] = 0.0F;
}

void Auction::admit_while_it_helps() {
  constexpr Index kMostBids = 3;  // for one admission, once one of them gains
  for (Index round = 0; round < 2 * (conditions_.subbands + 1); ++round) {
    bound_gains();
    Index winner = kNone;
    float record = 0.0F;
    for (Index bids = 0; bids < kMostBids || winner == kNone; ++bids) {
      const Index user = highest_above(bounds_, users_, record * 1.02F);
      if (user == kNone) break;
      bounds_[user] = 0.0F;
      const float gain = known_[user] = bid(user);
      if (gain <= record) continue;
      record = gain;
      winner = user;
      std::swap(bid_, best_);
    }
    if (winner == kNone) return;
    accept(winner, best_);
  }
}

// That is needed only where a holder keeps others out by more than its offer.
void Auction::try_without_each_holder() {
  const Index subbands = conditions_.subbands;
  for (Index b = 0; b < subbands; ++b) untried_[b] = holdings_[b].mover;
  for (Index first = 0; first < subbands; ++first) {
    const Index user = untried_[first];
    if (user == kNone || winner(first) != user) continue;
    std::replace(untried_.data() + first, untried_.data() + subbands, user, kNone);
    const bool takes_up_quota = newcomers[user] > 0.0F && admitted_ >= conditions_.most_newcomers;
    if (!takes_up_quota && !conditions_.contiguous && !is_further(first, user)) continue;
    for (Index b = 0; b < subbands; ++b) saved_[b] = winner(b);
    const float record = total_ - paid_;
    known_.setConstant(kBeyondPrice);
    best_.size = 0;
    accept(user, best_);
    admit_while_it_helps();
    if (admitted_ < conditions_.most_newcomers || newcomers[user] == 0.0F) {
      known_[user] = kBeyondPrice;
      admit_while_it_helps();
    }
    if (total_ - paid_ > record + (kNoticeable * std::abs(record))) continue;
    for (Index b = 0; b < subbands; ++b) {
      if (winner(b) != saved_[b]) hand_over(b, saved_[b]);
    }
    reprice();
  }
}

float Auction::reappraise() {
  for (Index b = 0; b < conditions_.subbands; ++b) {
    if (winner(b) != before[b].holder) hand_over(b, winner(b));
  }
  reprice();
  return total_ - start_;
}

float Auction::run(const Conditions& conditions) {
  conditions_ = conditions;
  for (Holding& holding : holdings_) {
    accounts_[holding.user + 1] = {};
    holding = {};
  }
  waiting_ = newcomers;
  known_.setConstant(kBeyondPrice);
  admitted_ = 0;
  paid_ = 0.0F;
  fees_.setZero();
  for (Index b = 0; b < conditions.subbands; ++b) hand_over(b, before[b].holder);
  reprice();
  start_ = std::max(total_, 0.0F);
  // A holder first gives up the squares that do harm, or that its queue can do without.
  for (Index b = 0; b < conditions.subbands; ++b) {
    const Index user = holdings_[b].mover;
    if (user == kNone || known_[user] != kBeyondPrice) continue;
    if (holdings_[b].value >= before[b].empty && accounts_[user + 1].unused == 0.0F) continue;
    known_[user] = bid(user);
    if (known_[user] > 0.0F) accept(user, bid_);
  }
  if (conditions.ports_to_come > 0 && conditions.most_newcomers > 1) charge_fees();
  admit_while_it_helps();
  if (conditions.exchanges) try_without_each_holder();
  return total_ - start_;
}

}  // namespace guss
