// PricedRanking's scan as a table of offers, for the search over a whole slot.
#include <cmath>

#include "search/fast/priced_ranking.hpp"

namespace guss {

template <bool IsSwap>
void PricedRanking::scan_offers(float scale, const Offer<float*>& offers) {
  const Queues queues = queues_;
  for (Index first = 0; first < draft_.users(); first += Singles::kSize) {
    Singles valid = draft_.open(first);
    Singles paid = 0.0F;
    Singles worth = 0.0F;
    Singles nats = 0.0F;
    for (Index f = 0; f < draft_.carriers(); ++f) {
      const Terms& terms = terms_[f];
      const float level = terms.members.level;
      const Singles residual = draft_[f].residuals<IsSwap>(first);
      const Singles gain = residual * Singles::load(&terms.strengths[first]);
      const Singles weight = Singles::load(&terms.users.weight[first]);
      const Singles floor = Singles::load(&terms.users.floor[first]);
      Singles cap = min(Singles::load(&terms.users.cap[first]), gain);
      if (queues.left != nullptr) cap = min(cap, Singles::load(queues.newcomer_caps + first));
      valid = valid & (Draft::kLeastResidual < residual) & (floor < gain);
      const Singles snr = max(min((weight * gain * level) - 1.0F, cap), floor);
      const Singles rate = rough_log(snr + 1.0F);
      nats = nats + rate;
      worth = worth + (weight * rate);
      paid = paid + (snr / (gain * level)) + harm<IsSwap>(f, first);
    }
    if (queues.left != nullptr) {  // a floor may send more than the queue holds
      const Singles left = Singles::load(queues.left + first);
      worth = where(left < nats, worth * left / nats, worth);
      nats = min(nats, left);
    }
    valid = valid & (0.0F < worth);
    where(valid, (worth - paid) * scale, Draft::kHopeless).store(offers.merit + first);
    (valid & (worth * scale)).store(offers.worth + first);
    where(valid, nats, 1.0F).store(offers.nats + first);
  }
}

// The set gains `base_` if the member leaves, and that is exact. Its offer is at a newcomer's cap,
// so that it compares with the others.
PricedRanking::Offer<float> PricedRanking::offer_of_member(Index slot) {
  const Index user = draft_.member(slot);
  Offer<float> offer{-base_, 0.0F, 0.0F};
  for (Index f = 0; f < draft_.carriers(); ++f) {
    const Market& members = terms_[f].members;
    float nats = members.nats[slot];
    if (queues_.left != nullptr) {
      const float wanted = (members.weight[slot] * members.level / members.cost[slot]) - 1.0F;
      const float cap = std::min(
          {terms_[f].users.cap[user], queues_.newcomer_caps[user], 1.0F / members.cost[slot]});
      const float before = std::max(std::min(wanted, members.cap[slot]), members.floor[slot]);
      const float snr = std::max(std::min(wanted, cap), members.floor[slot]);
      if (snr != before) nats = std::log1p(snr);
      offer.merit += (members.weight[slot] * (nats - members.nats[slot])) -
                     ((snr - before) * members.cost[slot] / members.level);
    }
    offer.nats += nats;
    offer.worth += members.weight[slot] * nats;
  }
  return offer;
}

namespace {

void cut_to_queue(PricedRanking::Offer<float>& offer, float left) {
  if (offer.nats <= left) return;
  const float padding = offer.worth * (1.0F - (left / offer.nats));
  offer = {offer.merit - padding, offer.worth - padding, left};
}

PricedRanking::Offer<float> scaled(const PricedRanking::Offer<float>& offer, float scale) {
  if (!(offer.worth > 0.0F)) return {Draft::kHopeless, 0.0F, 1.0F};
  return {offer.merit * scale, offer.worth * scale, offer.nats};
}

}  // namespace

void PricedRanking::offer(Index out, float scale, const Offer<float*>& offers) {
  study();
  base_ = 0.0F;
  for (Index f = 0; f < draft_.carriers(); ++f) base_ += expose(f, out);
  if (out == kNobody) {
    scan_offers<false>(scale, offers);
    return;
  }
  scan_offers<true>(scale, offers);
  const Index user = draft_.member(out);
  Offer<float> own = offer_of_member(out);
  if (queues_.left != nullptr) cut_to_queue(own, queues_.left[user]);
  own = scaled(own, scale);
  offers.merit[user] = own.merit;
  offers.worth[user] = own.worth;
  offers.nats[user] = own.nats;
}

void PricedRanking::verify(Index out, Index in, float scale, Offer<float>& offer) {
  const float merit = gain_of(out, in) - base_;
  if (in == kNobody) {
    offer.merit = std::clamp(merit * scale, -std::numeric_limits<float>::max(), 0.0F);
    return;
  }
  offer = {merit, tried_.worth, tried_.nats};
  if (queues_.left != nullptr) cut_to_queue(offer, queues_.left[in]);
  offer = scaled(offer, scale);
}

void PricedRanking::potentials(float* by_slot) {
  study();
  for (Index first = 0; first < draft_.size(); first += Few::kSize) {
    Few nats = 0.0F;
    for (Index f = 0; f < draft_.carriers(); ++f) {
      const Market& members = terms_[f].members;
      const Few gain = 1.0F / Few::load(&members.cost[first]);
      const Few wanted = (Few::load(&members.weight[first]) * gain * members.level) - 1.0F;
      const Few cap = min(draft_.of_members(terms_[f].users.cap, first), gain);
      nats = nats + rough_log(max(min(wanted, cap), Few::load(&members.floor[first])) + 1.0F);
    }
    nats.store(by_slot + first);
  }
}

}  // namespace guss
