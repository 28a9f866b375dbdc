// The squares of a port that one user would take, as the auction stands.
#include <algorithm>

#include "scheduler/port_assignment.hpp"

namespace guss {
namespace {

// Squares that one user takes together. Its queue may hold less than they carry.
struct Lot {
  void add(float margin, const Auction::Offer& offer) {
    margins += margin;
    weighted_rate += offer.weighted_rate;
    nats += offer.nats;
  }

  [[nodiscard]] float value(float left) const {
    return nats > left ? margins - (weighted_rate * (1.0F - (left / nats))) : margins;
  }

  float margins = 0.0F;
  float weighted_rate = 0.0F;
  float nats = 0.0F;
};

}  // namespace

// Where the queue runs out first, the subbands with the most margin for their rate.
void Auction::bid_anywhere(Index user) {
  Index* const chosen = bid_.subbands.data();
  float* const ratios = ratios_.data();
  Index count = 0;
  for (Index b = 0; b < conditions_.subbands; ++b) {
    chosen[count] = b;
    count += margins_[b] > 0.0F ? 1 : 0;
  }
  float nats = 0.0F;
  for (Index i = 0; i < count; ++i) {
    bid_.value += margins_[chosen[i]];
    nats += nats_(user, chosen[i]);
  }
  bid_.size = count;
  if (nats <= left[user]) return;
  for (Index i = 0; i < count; ++i) ratios[i] = margins_[chosen[i]] / nats_(user, chosen[i]);
  Lot lot;
  bid_.value = 0.0F;
  for (bid_.size = 0; bid_.size < count && lot.nats < left[user]; ++bid_.size) {
    const Index next = bid_.size;
    Index best = next;
    float record = ratios[next];
    for (Index i = next + 1; i < count; ++i) {
      best = ratios[i] > record ? i : best;
      record = std::max(record, ratios[i]);
    }
    std::swap(chosen[next], chosen[best]);
    ratios[best] = ratios[next];
    lot.add(margins_[chosen[next]], offer(chosen[next], user));
    if (lot.value(left[user]) <= bid_.value) break;
    bid_.value = lot.value(left[user]);
  }
}

// The first and the end of a user's locked squares; without any, bounds that every run keeps.
std::pair<Index, Index> Auction::anchor(Index user) {
  Index first = conditions_.subbands - 1;
  Index end = 0;
  for (Index b = 0; b < conditions_.subbands && accounts_[user + 1].squares > 0; ++b) {
    if (!before[b].locked || winner(b) != user) continue;
    margins_[b] = 0.0F;
    first = std::min(first, b);
    end = b + 1;
  }
  return {first, end};
}

// The best run that takes in the user's locked squares, and cuts nobody else's in two.
void Auction::bid_for_run(Index user) {
  const Index subbands = conditions_.subbands;
  const auto [latest_start, earliest_end] = anchor(user);
  const float queue = left[user];
  Index best_start = 0;
  Index best_end = 0;
  float record = 0.0F;
  for (Index start = 0; start <= latest_start; ++start) {
    const Index neighbour = start > 0 && winner(start - 1) != user ? winner(start - 1) : kNone;
    const bool at_edge = start == 0 || winner(start - 1) != winner(start);
    // Without a queue, a run that could begin earlier at a gain is not the best.
    const bool could_grow = !conditions_.queued && !at_edge && margins_[start - 1] > 0.0F;
    if ((could_grow || !(at_edge || margins_[start] > 0.0F)) && start != latest_start) continue;
    Lot lot;
    for (Index end = start + 1; end <= subbands && margins_[end - 1] > FloatSubband::kInfeasible;
         ++end) {
      if (!before[end - 1].locked) lot.add(margins_[end - 1], offer(end - 1, user));
      if (end < earliest_end || (neighbour != kNone && end < subbands && winner(end) == neighbour))
        continue;
      const float value = lot.value(queue);
      best_start = value > record ? start : best_start;
      best_end = value > record ? end : best_end;
      record = std::max(record, value);
      if (lot.nats >= queue) break;
    }
  }
  bid_.value = record;
  for (Index b = best_start; b < best_end; ++b) {
    if (!before[b].locked) bid_.subbands[bid_.size++] = b;
  }
}

// Replaces the bid in hand if it is better.
void Auction::bid_for_further_stream(Index user) {
  Lot lot;
  Index count = 0;
  Index first = kNone;
  Index last = kNone;
  for (Index b = 0; b < conditions_.subbands; ++b) {
    if (!is_further(b, user)) continue;
    const float price = holdings_[b].mover == user ? before[b].empty : prices_[b];
    lot.add(merits_(user, b) - price, offer(b, user));
    if (count++ == 0) first = b;
    last = b;
  }
  if (count == 0 || count != extents[user] || !(lot.value(left[user]) > bid_.value)) return;
  if (conditions_.contiguous && first > 0 && last + 1 < conditions_.subbands &&
      winner(first - 1) != kNone && winner(first - 1) == winner(last + 1)) {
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
  const Index subbands = conditions_.subbands;
  for (Index b = 0; b < subbands; ++b) margins_[b] = merits_(user, b) - prices_[b];
  float held = 0.0F;
  for (Index b = 0; b < subbands && accounts_[user + 1].squares > 0; ++b) {
    if (holdings_[b].mover != user) continue;
    margins_[b] = merits_(user, b) - before[b].empty;
    held += holdings_[b].value - before[b].empty;
  }
  for (Index b = 0; b < subbands && conditions_.ranked; ++b) {
    if (is_further(b, user)) margins_[b] = FloatSubband::kInfeasible;
  }
  bid_.size = 0;
  bid_.value = 0.0F;
  if (conditions_.contiguous) {
    bid_for_run(user);
  } else {
    bid_anywhere(user);
  }
  if (conditions_.ranked) bid_for_further_stream(user);
  return (bid_.value * (1.0F - kNoticeable)) - held - (fees_[user] * waiting_[user]);
}

// For all users at once. In runs, it is the best that touches the edge of a holder's.
template <bool Contiguous, bool Queued>
void Auction::bound_gains() {
  const Index subbands = conditions_.subbands;
  const Index stride = merits_.rows();
  const float* prices = prices_.data();
  const Holding* holdings = holdings_.data();
  const Singles barred = admitted_ >= conditions_.most_newcomers ? 1.0F : 0.0F;
  for (Index first = 0; first < users_; first += Singles::kSize) {
    const Singles may_bid =
        (barred * Singles::load(&waiting_[first])) < Singles::load(&open[first]);
    const float* metrics = &merits_(first, 0);
    const float* nats = &nats_(first, 0);
    Singles bound = 0.0F;
    Singles any_run = 0.0F;
    Singles from_edge = 0.0F;
    Singles by_nat = 0.0F;
    for (Index b = 0, end = any(may_bid) ? subbands : 0; b < end; ++b) {
      const Singles margin = Singles::load(metrics + (b * stride)) - prices[b];
      if (Queued) by_nat = max(by_nat, margin / Singles::load(nats + (b * stride)));
      if (!Contiguous) {
        bound = bound + max(margin, 0.0F);
        continue;
      }
      if (b == 0 || holdings[b].user != holdings[b - 1].user || holdings[b].user == kNone) {
        bound = max(bound, any_run);
        from_edge = any_run;
      }
      from_edge = from_edge + margin;
      any_run = max(any_run + margin, 0.0F);
      bound = max(bound, from_edge);
    }
    bound = max(bound, any_run);
    if (Queued) bound = min(bound, by_nat * min(Singles::load(&left[first]), 1e9F));
    bound = bound - (Singles::load(&fees_[first]) * Singles::load(&waiting_[first]));
    (may_bid & min(bound, Singles::load(&known_[first]))).store(&bounds_[first]);
  }
}

void Auction::bound_gains() {
  if (conditions_.contiguous) {
    conditions_.queued ? bound_gains<true, true>() : bound_gains<true, false>();
  } else {
    conditions_.queued ? bound_gains<false, true>() : bound_gains<false, false>();
  }
}

}  // namespace guss
