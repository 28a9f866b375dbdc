#include "slot/auction.hpp"

#include <algorithm>
#include <utility>

namespace guss {
namespace {

constexpr float kBeyondPrice = std::numeric_limits<float>::infinity();
constexpr float kNoticeable = 1e-4F;  // of a value; anything less may be rounding

// Squares that one user takes together. Its queue may hold less than they carry.
struct Lot {
  void add(float margin, const Auction::Offer& offer) {
    margins += margin;
    worth += offer.worth;
    nats += offer.nats;
  }

  [[nodiscard]] float unused(float left) const { return nats > left ? 1.0F - (left / nats) : 0.0F; }
  [[nodiscard]] float value(float left) const { return margins - (worth * unused(left)); }

  float margins = 0.0F;
  float worth = 0.0F;
  float nats = 0.0F;
};

}  // namespace

Auction::Auction(Index subbands, Index users)
    : before(subbands),
      modes(padded<Singles>(users), subbands),
      open(Floats::Zero(modes.rows())),
      newcomers(open),
      left(Floats::Constant(open.size(), kBeyondPrice)),
      extents(users),
      merits_(Eigen::ArrayXXf::Constant(open.size(), subbands, Draft::kHopeless)),
      worths_(Eigen::ArrayXXf::Zero(open.size(), subbands)),
      nats_(Eigen::ArrayXXf::Ones(open.size(), subbands)),
      users_(users),
      holders_(Indices::Constant(subbands, kNobody)),
      saved_(subbands),
      rivals_(subbands),
      values_(subbands),
      prices_(subbands),
      margins_(subbands),
      held_(users),
      bounds_(open),
      known_(open),
      bid_(subbands),
      best_(subbands) {
  modes.setZero();
}

void Auction::hand_over(Index subband, Index user) {
  const Index old = std::exchange(holders_[subband], user);
  if (old != kNobody && --held_[old] == 0 && newcomers[old] > 0.0F) --admitted_;
  if (user != kNobody && held_[user]++ == 0 && newcomers[user] > 0.0F) ++admitted_;
  if (before[subband].locked) {
    values_[subband] = 0.0F;
    prices_[subband] = kBeyondPrice;
    return;
  }
  values_[subband] = user == kNobody ? before[subband].empty : merits_(user, subband);
  prices_[subband] = user != kNobody && is_further(subband, user) ? kBeyondPrice : values_[subband];
}

// Spreads what a user's queue cannot fill over its squares.
void Auction::appraise(Index user) {
  if (!conditions_.queued) return;
  Lot lot;
  for (Index b = 0; b < conditions_.subbands; ++b) {
    if (holders_[b] == user && !before[b].locked) lot.add(0.0F, offer(b, user));
  }
  const float unused = lot.unused(left[user]);
  for (Index b = 0; b < conditions_.subbands; ++b) {
    if (holders_[b] != user || before[b].locked) continue;
    values_[b] = merits_(user, b) - (unused * worths_(user, b));
    if (!is_further(b, user)) prices_[b] = values_[b];
  }
}

void Auction::adopt(const Indices& holders) {
  for (Index b = 0; b < conditions_.subbands; ++b) hand_over(b, holders[b]);
  for (Index b = 0; b < conditions_.subbands; ++b) {
    const Index user = holders[b];
    if (user != kNobody && held_[user] > 1 &&
        std::find(holders.data(), holders.data() + b, user) == holders.data() + b) {
      appraise(user);
    }
  }
}

// Where the queue runs out first, the subbands with the most margin for their rate.
void Auction::bid_anywhere(Index user) {
  Index* const first = bid_.subbands.data();
  Lot lot;
  for (Index b = 0; b < conditions_.subbands; ++b) {
    if (!(margins_[b] > 0.0F) || is_further(b, user)) continue;
    first[bid_.size++] = b;
    lot.add(margins_[b], offer(b, user));
  }
  bid_.value = lot.margins;
  if (lot.nats <= left[user]) return;
  Index* const end = first + bid_.size;
  const auto is_worse = [&](Index a, Index b) {
    return margins_[a] * nats_(user, b) < margins_[b] * nats_(user, a);
  };
  lot = {};
  bid_.size = 0;
  bid_.value = 0.0F;
  for (Index* next = first; next != end && lot.nats < left[user]; ++next) {
    std::iter_swap(next, std::max_element(next, end, is_worse));
    lot.add(margins_[*next], offer(*next, user));
    if (lot.value(left[user]) <= bid_.value) break;
    bid_.value = lot.value(left[user]);
    ++bid_.size;
  }
}

// The best run that takes in the user's locked squares, and cuts nobody else's in two.
void Auction::bid_for_run(Index user) {
  const Index subbands = conditions_.subbands;
  Index latest_start = subbands - 1;
  Index earliest_end = 0;
  for (Index b = 0; b < subbands; ++b) {
    if (is_further(b, user)) margins_[b] = Draft::kHopeless;
    if (holders_[b] != user || !before[b].locked) continue;
    latest_start = std::min(latest_start, b);
    earliest_end = b + 1;
  }
  Index best_start = 0;
  Index best_end = 0;
  for (Index start = 0; start <= latest_start; ++start) {
    const Index neighbour = start > 0 && holders_[start - 1] != user ? holders_[start - 1] : kNobody;
    const bool at_edge = neighbour != holders_[start] || neighbour == kNobody;
    if (!(margins_[start] > 0.0F || (at_edge && neighbour != kNobody) || start == 0 ||
          start == latest_start)) {
      continue;
    }
    Lot lot;
    for (Index end = start + 1; end <= subbands; ++end) {
      const Index b = end - 1;
      if (!before[b].locked || holders_[b] != user) {
        if (margins_[b] == Draft::kHopeless) break;
        lot.add(margins_[b], offer(b, user));
      }
      if (end < earliest_end || (neighbour != kNobody && end < subbands && holders_[end] == neighbour))
        continue;
      if (const float value = lot.value(left[user]); value > bid_.value) {
        bid_.value = value;
        best_start = start;
        best_end = end;
      }
      if (lot.nats >= left[user]) break;
    }
  }
  for (Index b = best_start; b < best_end; ++b) {
    if (!before[b].locked) bid_.subbands[bid_.size++] = b;
  }
}

// Replaces the bid in hand if it is better.
void Auction::bid_for_further_stream(Index user) {
  Lot lot;
  Index count = 0;
  Index first = kNobody;
  Index last = kNobody;
  for (Index b = 0; b < conditions_.subbands; ++b) {
    if (!is_further(b, user)) continue;
    const float price = holders_[b] == user && !before[b].locked ? before[b].empty : prices_[b];
    lot.add(merits_(user, b) - price, offer(b, user));
    if (count++ == 0) first = b;
    last = b;
  }
  if (count == 0 || count != extents[user] || !(lot.value(left[user]) > bid_.value)) return;
  if (conditions_.contiguous && first > 0 && last + 1 < conditions_.subbands &&
      holders_[first - 1] != kNobody && holders_[first - 1] == holders_[last + 1]) {
    return;
  }
  bid_.value = lot.value(left[user]);
  bid_.size = 0;
  for (Index b = first; b <= last; ++b) {
    if (is_further(b, user)) bid_.subbands[bid_.size++] = b;
  }
}

// Leaves the user's best squares in `bid_`, and returns what they gain over those that it holds.
float Auction::bid(Index user) {
  float held = 0.0F;
  for (Index b = 0; b < conditions_.subbands; ++b) {
    const bool own = holders_[b] == user && !before[b].locked;
    margins_[b] = merits_(user, b) - (own ? before[b].empty : prices_[b]);
    held += own ? values_[b] - before[b].empty : 0.0F;
  }
  bid_.size = 0;
  bid_.value = 0.0F;
  if (conditions_.contiguous) {
    bid_for_run(user);
  } else {
    bid_anywhere(user);
  }
  if (conditions_.ranked) bid_for_further_stream(user);
  return bid_.value * (1.0F - kNoticeable) - held;
}

void Auction::accept(Index user, const Bid& bid) {
  for (Index b = 0; b < conditions_.subbands && held_[user] > 0; ++b) {
    if (holders_[b] == user && !before[b].locked) hand_over(b, kNobody);
  }
  Index outbid = 0;
  for (Index i = 0; i < bid.size; ++i) {
    const Index rival = holders_[bid.subbands[i]];
    if (rival != kNobody && known_[rival] != kBeyondPrice) known_[rival] = kBeyondPrice;
    if (rival != kNobody && (outbid == 0 || margins_[outbid - 1] != static_cast<float>(rival)))
      margins_[outbid++] = static_cast<float>(rival);
    hand_over(bid.subbands[i], user);
  }
  for (Index i = 0; i < outbid; ++i) appraise(static_cast<Index>(margins_[i]));
  appraise(user);
  known_[user] = 0.0F;
}

// For all users at once. In runs, it is the best that touches the edge of a holder's.
template <bool Contiguous, bool Queued>
void Auction::bound_gains() {
  const Index subbands = conditions_.subbands;
  const Index stride = merits_.rows();
  const float* prices = prices_.data();
  const Index* holders = holders_.data();
  for (Index first = 0; first < users_; first += Singles::kSize) {
    const float* merits = &merits_(first, 0);
    const float* nats = &nats_(first, 0);
    Singles bound = 0.0F;
    Singles any_run = 0.0F;
    Singles from_edge = 0.0F;
    Singles by_nat = 0.0F;
    for (Index b = 0; b < subbands; ++b) {
      const Singles margin = Singles::load(merits + (b * stride)) - prices[b];
      if (Queued) by_nat = max(by_nat, margin / Singles::load(nats + (b * stride)));
      if (!Contiguous) {
        bound = bound + max(margin, 0.0F);
        continue;
      }
      if (b == 0 || holders[b] != holders[b - 1] || holders[b] == kNobody) {
        bound = max(bound, any_run);
        from_edge = any_run;
      }
      from_edge = from_edge + margin;
      any_run = max(any_run + margin, 0.0F);
      bound = max(bound, from_edge);
    }
    bound = max(bound, any_run);
    if (Queued) bound = min(bound, by_nat * min(Singles::load(&left[first]), 1e9F));
    Singles may_bid = 0.0F < Singles::load(&open[first]);
    (may_bid & min(bound, Singles::load(&known_[first]))).store(&bounds_[first]);
  }
  if (admitted_ < conditions_.most_newcomers) return;
  for (Index b = 0; b < subbands; ++b) margins_[b] = holders[b] == kNobody ? 0.0F : bounds_[holders[b]];
  bounds_ *= 1.0F - newcomers;
  for (Index b = 0; b < subbands; ++b) {
    if (holders[b] != kNobody) bounds_[holders[b]] = margins_[b];
  }
}

Index Auction::most_promising(float least) const { return highest_above(bounds_, users_, least); }

void Auction::admit_while_it_helps() {
  constexpr Index kMostBids = 4;  // for one admission, once one of them gains
  for (Index round = 0; round < 2 * conditions_.subbands + 2; ++round) {
    if (conditions_.contiguous) {
      conditions_.queued ? bound_gains<true, true>() : bound_gains<true, false>();
    } else {
      conditions_.queued ? bound_gains<false, true>() : bound_gains<false, false>();
    }
    Index winner = kNobody;
    float record = 0.0F;
    for (Index bids = 0; bids < kMostBids || winner == kNobody; ++bids) {
      const Index user = most_promising(record * (1.0F + (3.0F * kNoticeable)));
      if (user == kNobody) break;
      bounds_[user] = 0.0F;
      const float gain = known_[user] = bid(user);
      if (gain <= record) continue;
      record = gain;
      winner = user;
      std::swap(bid_, best_);
    }
    if (winner == kNobody) return;
    accept(winner, best_);
  }
}

void Auction::try_without_each_holder() {
  const Index subbands = conditions_.subbands;
  rivals_ = holders_;
  for (Index b = 0; b < subbands; ++b) {
    const Index user = rivals_[b];
    if (user == kNobody || before[b].locked || holders_[b] != user) continue;
    std::replace(rivals_.data() + b, rivals_.data() + subbands, user, kNobody);
    const bool takes_up_quota = newcomers[user] > 0.0F && admitted_ >= conditions_.most_newcomers;
    if (!takes_up_quota && !conditions_.contiguous && !is_further(b, user)) continue;
    saved_ = holders_;
    const float record = total();
    best_.size = 0;
    accept(user, best_);
    known_.setConstant(kBeyondPrice);
    known_[user] = 0.0F;
    admit_while_it_helps();
    if (admitted_ < conditions_.most_newcomers || newcomers[user] == 0.0F) {
      known_[user] = kBeyondPrice;
      admit_while_it_helps();
    }
    if (!(total() > record + (kNoticeable * std::abs(record)))) adopt(saved_);
  }
}

float Auction::reappraise() {
  saved_ = holders_;
  for (Index b = 0; b < conditions_.subbands; ++b) rivals_[b] = before[b].holder;
  adopt(rivals_);
  const float start = std::max(total(), 0.0F);
  adopt(saved_);
  return total() - start;
}

float Auction::run(const Conditions& conditions) {
  conditions_ = conditions;
  holders_.setConstant(kNobody);
  held_.setZero();
  admitted_ = 0;
  for (Index b = 0; b < conditions.subbands; ++b) rivals_[b] = before[b].holder;
  adopt(rivals_);
  const float start = std::max(total(), 0.0F);
  known_.setConstant(kBeyondPrice);
  for (Index b = 0; b < conditions.subbands; ++b) {
    const Index user = rivals_[b];
    if (user == kNobody || before[b].locked) continue;
    if (values_[b] >= before[b].empty && !conditions.queued) continue;
    std::replace(rivals_.data() + b, rivals_.data() + conditions.subbands, user, kNobody);
    if (!(bid(user) <= 0.0F)) accept(user, bid_);
  }
  admit_while_it_helps();
  try_without_each_holder();
  return total() - start;
}

}  // namespace guss
