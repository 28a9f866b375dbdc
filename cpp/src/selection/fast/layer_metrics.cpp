// PricedRanking's scan as a table of offers, for the search over a whole position.
#include <cmath>

#include "selection/fast/priced_ranking.hpp"

namespace guss {

template <bool IsSwap>
void PricedRanking::scan_offers(float scale, const Offer<float*>& offers) {
  const Queues queues = queues_;
  for (Index first = 0; first < set_.users(); first += Singles::kSize) {
    Singles valid = set_.open(first);
    Singles paid = 0.0F;
    Singles weighted_rate = 0.0F;
    Singles nats = 0.0F;
    for (Index f = 0; f < set_.subcarriers(); ++f) {
      const Terms& terms = terms_[f];
      const float level = terms.members.level;
      const Singles residual = set_[f].residuals<IsSwap>(first);
      const Singles gain = residual * Singles::load(&terms.strengths[first]);
      const Singles weight = Singles::load(&terms.users.weight[first]);
      const Singles floor = Singles::load(&terms.users.floor[first]);
      Singles cap = min(Singles::load(&terms.users.cap[first]), gain);
      if (queues.left != nullptr) cap = min(cap, Singles::load(queues.newcomer_caps + first));
      valid = valid & (FloatSubband::kLeastResidual < residual) & (floor < gain);
      const Singles snr = max(min((weight * gain * level) - 1.0F, cap), floor);
      const Singles rate = rough_log(snr + 1.0F);
      nats = nats + rate;
      weighted_rate = weighted_rate + (weight * rate);
      paid = paid + (snr / (gain * level)) + zf_loss<IsSwap>(f, first);
    }
    if (queues.left != nullptr) {  // a floor may send more than the queue holds
      const Singles left = Singles::load(queues.left + first);
      weighted_rate = where(left < nats, weighted_rate * left / nats, weighted_rate);
      nats = min(nats, left);
    }
    valid = valid & (0.0F < weighted_rate);
    where(valid, (weighted_rate - paid) * scale, FloatSubband::kInfeasible)
        .store(offers.metric + first);
    (valid & (weighted_rate * scale)).store(offers.weighted_rate + first);
    where(valid, nats, 1.0F).store(offers.nats + first);
  }
}

// The set gains `base_` if the member leaves, and that is exact. Its offer is at a newcomer's cap,
// so that it compares with the others.
PricedRanking::Offer<float> PricedRanking::offer_of_member(Index position) {
  const Index user = set_.member(position);
  Offer<float> offer{-base_, 0.0F, 0.0F};
  for (Index f = 0; f < set_.subcarriers(); ++f) {
    const FloatWaterFilling& members = terms_[f].members;
    float nats = members.nats[position];
    if (queues_.left != nullptr) {
      const float wanted =
          (members.weight[position] * members.level / members.cost[position]) - 1.0F;
      const float cap = std::min(
          {terms_[f].users.cap[user], queues_.newcomer_caps[user], 1.0F / members.cost[position]});
      const float before =
          std::max(std::min(wanted, members.cap[position]), members.floor[position]);
      const float snr = std::max(std::min(wanted, cap), members.floor[position]);
      if (snr != before) nats = std::log1p(snr);
      offer.metric += (members.weight[position] * (nats - members.nats[position])) -
                      ((snr - before) * members.cost[position] / members.level);
    }
    offer.nats += nats;
    offer.weighted_rate += members.weight[position] * nats;
  }
  return offer;
}

namespace {

void cut_to_queue(PricedRanking::Offer<float>& offer, float left) {
  if (offer.nats <= left) return;
  const float padding = offer.weighted_rate * (1.0F - (left / offer.nats));
  offer = {offer.metric - padding, offer.weighted_rate - padding, left};
}

PricedRanking::Offer<float> scaled(const PricedRanking::Offer<float>& offer, float scale) {
  if (!(offer.weighted_rate > 0.0F)) return {FloatSubband::kInfeasible, 0.0F, 1.0F};
  return {offer.metric * scale, offer.weighted_rate * scale, offer.nats};
}

}  // namespace

void PricedRanking::offer(Index out, float scale, const Offer<float*>& offers) {
  study();
  base_ = 0.0F;
  for (Index f = 0; f < set_.subcarriers(); ++f) base_ += expose(f, out);
  if (out == kNone) {
    scan_offers<false>(scale, offers);
    return;
  }
  scan_offers<true>(scale, offers);
  const Index user = set_.member(out);
  Offer<float> own = offer_of_member(out);
  if (queues_.left != nullptr) cut_to_queue(own, queues_.left[user]);
  own = scaled(own, scale);
  offers.metric[user] = own.metric;
  offers.weighted_rate[user] = own.weighted_rate;
  offers.nats[user] = own.nats;
}

void PricedRanking::verify(Index out, Index in, float scale, Offer<float>& offer) {
  const float metric = gain_of(out, in) - base_;
  if (in == kNone) {
    offer.metric = std::clamp(metric * scale, -std::numeric_limits<float>::max(), 0.0F);
    return;
  }
  offer = {metric, tried_.weighted_rate, tried_.nats};
  if (queues_.left != nullptr) cut_to_queue(offer, queues_.left[in]);
  offer = scaled(offer, scale);
}

void PricedRanking::potentials(float* by_position) {
  study();
  for (Index first = 0; first < set_.size(); first += Few::kSize) {
    Few nats = 0.0F;
    for (Index f = 0; f < set_.subcarriers(); ++f) {
      const FloatWaterFilling& members = terms_[f].members;
      const Few gain = 1.0F / Few::load(&members.cost[first]);
      const Few wanted = (Few::load(&members.weight[first]) * gain * members.level) - 1.0F;
      const Few cap = min(set_.of_members(terms_[f].users.cap, first), gain);
      nats = nats + rough_log(max(min(wanted, cap), Few::load(&members.floor[first])) + 1.0F);
    }
    nats.store(by_position + first);
  }
}

}  // namespace guss
