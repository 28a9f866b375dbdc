#include "selection/fast/priced_ranking.hpp"

#include <cmath>

namespace guss {
namespace {

constexpr double kFaintest = 1e-15;
constexpr double kHighestLimit = 1e18;
constexpr float kRoughness = 1e-5F;  // ten times the error of rough_log()
// The least that the whole budget is worth, as a share of what the least member is.
constexpr float kLeastPrice = 4e-3F;
constexpr float kHighestLevel = 1e15F;
constexpr int kMostTrials = 4;

}  // namespace

PricedRanking::Terms::Terms(const Dimensions& size)
    : users(size.users),
      strengths(users.cost),
      members(size.capacity()),
      weaknesses(members.cost),
      slopes(members.cost) {}

PricedRanking::PricedRanking(const Dimensions& size, FloatSubband& draft)
    : set_(draft),
      terms_(size.carriers, Terms(size)),
      trial_(size.capacity()),
      antennas_(size.antennas) {}

void PricedRanking::load(Subband& subband) {
  held_ = has_floors_ = false;
  buffers_ = {};
  for (Index f = 0; f < subband.subcarriers(); ++f) {
    const Subcarrier& subcarrier = subband[f];
    has_floors_ |= subcarrier.has_floors;
    Terms& terms = terms_[f];
    for (Index first = 0; first < subband.users(); first += kBlock) {
      const Lanes strength =
          max(Lanes::load(subcarrier.state.channels().norms() + first), kFaintest);
      strength.store_as(&terms.strengths[first]);
      (1.0 / strength).store_as(&terms.users.cost[first]);
      Lanes weight = Lanes::load(&subcarrier.weight[first]);
      // Weights too small for single precision are compressed, which keeps their order.
      if (const Lanes tiny = (0.0 < weight) & (weight < kLightestWeight); any(tiny))
        weight = where(tiny, kLightestWeight / (log(kLightestWeight / weight) + 1.0), weight);
      weight.store_as(&terms.users.weight[first]);
      min(Lanes::load(&subcarrier.floor[first]), kHighestLimit).store_as(&terms.users.floor[first]);
      min(Lanes::load(&subcarrier.cap[first]), kHighestLimit).store_as(&terms.users.cap[first]);
    }
    terms.members.level = 1.0F;
    terms.top_level = terms.ceiling = kHighestLevel;
  }
}

// Leaves in the draft's metrics who would gain most at the current levels, with `share` of its
// gain. Returns the metric that about `count` are above.
float PricedRanking::choose_likely_members(Index count, float share) {
  Singles highest = 0.0F;
  for (Index first = 0; first < set_.users(); first += Singles::kSize) {
    Singles total = 0.0F;
    for (Index f = 0; f < set_.subcarriers(); ++f) {
      const FloatWaterFilling& users = terms_[f].users;
      total = total + rough_surplus(Singles::load(&terms_[f].strengths[first]) * share,
                                    Singles::load(&users.cost[first]) * (1.0F / share),
                                    Singles::load(&users.weight[first]),
                                    Singles::load(&users.floor[first]),
                                    Singles::load(&users.cap[first]), terms_[f].members.level);
    }
    total = set_.open(first) & total;
    total.store(&set_.metrics[first]);
    highest = max(highest, total);
  }
  constexpr int kHalvings = 8;  // to 0.4 % of the highest metric
  float low = 0.0F;
  float step = largest(highest);
  for (int halving = 0; halving < kHalvings; ++halving) {
    step *= 0.5F;
    Singles above = 0.0F;
    for (Index first = 0; first < set_.users(); first += Singles::kSize) {
      above = above + ((low + step < Singles::load(&set_.metrics[first])) & 1.0F);
    }
    low += sum(above) >= static_cast<float>(count) ? step : 0.0F;
  }
  return low;
}

// Bisects for the levels at which the likely members would spend the budgets.
Index PricedRanking::hold_price(Index most_members) {
  const Index count = std::min(most_members, ((3 * antennas_) + 3) / 4);
  if (count < 2 || set_.size() > 0) return 0;
  held_ = true;
  // Among independent channels a member keeps (M - n + 1) / M of its gain. Chosen ones keep more.
  const float share =
      std::sqrt(static_cast<float>(antennas_ - count + 1) / static_cast<float>(antennas_));
  for (Index f = 0; f < set_.subcarriers(); ++f) {
    terms_[f].members.level = 4.0F / static_cast<float>(count);
    terms_[f].low = 1.0F / static_cast<float>(count);
    terms_[f].high = 0.0F;
  }
  constexpr int kRounds = 7;  // with 4, the objective is within 0.1 % on a microcell
  for (int round = 0; round < kRounds; ++round) {
    const float least = choose_likely_members(count, share);
    for (Index f = 0; f < set_.subcarriers(); ++f) {
      Terms& terms = terms_[f];
      float& level = terms.members.level;
      Singles powers = 0.0F;
      for (Index first = 0; first < set_.users(); first += Singles::kSize) {
        const Singles cost = Singles::load(&terms.users.cost[first]) * (1.0F / share);
        const Singles wanted = (Singles::load(&terms.users.weight[first]) * level) - cost;
        const Singles power = min(max(wanted, cost * Singles::load(&terms.users.floor[first])),
                                  cost * Singles::load(&terms.users.cap[first]));
        powers = powers + ((least < Singles::load(&set_.metrics[first])) & power);
      }
      const float demand = sum(powers);
      (demand > 1.0F ? terms.high : terms.low) = level;
      level = terms.high > 0.0F ? std::sqrt(terms.low * terms.high)
                                : level * std::clamp(std::sqrt(1.0F / demand), 2.0F, 8.0F);
    }
  }
  return count;
}

void PricedRanking::release_price() {
  studied_ = -1;
  held_ = false;
}

void PricedRanking::use_price_as_floor(bool wanted) {
  for (Terms& terms : terms_)
    terms.top_level = terms.ceiling = wanted && held_ ? terms.members.level : kHighestLevel;
  release_price();
}

void PricedRanking::study() {
  if (studied_ == set_.moves()) return;
  studied_ = set_.moves();
  const Index size = set_.size();
  for (Index f = 0; f < set_.subcarriers(); ++f) {
    Terms& terms = terms_[f];
    FloatWaterFilling& members = terms.members;
    members.size = size;
    for (Index first = 0; first <= size; first += Few::kSize) {
      const Few weakness = set_.of_members(terms.users.cost, first);
      weakness.store(&terms.weaknesses[first]);
      where(0.0F < weakness, weakness * Few::load(set_[f].costs() + first), 1.0F)
          .store(&members.cost[first]);
      set_.of_members(terms.users.weight, first).store(&members.weight[first]);
      const Few floor = has_floors_ ? set_.of_members(terms.users.floor, first) : 0.0F;
      floor.store(&members.floor[first]);
      Few cap = set_.of_members(terms.users.cap, first);
      if (buffers_.member_caps != nullptr)
        cap = max(min(cap, set_.of_members(buffers_.member_caps, first)), floor);
      cap.store(&members.cap[first]);
      Few(0.0F).store(&members.weighted_rate[first]);
    }
    if (held_) continue;
    members.water_fill(terms.top_level);
    members.settle();
    float least = kHighestLevel;
    for (Index position = 0; position < size; ++position) {
      if (members.weighted_rate[position] > 0.0F)
        least = std::min(least, members.weighted_rate[position]);
    }
    terms.top_level = least < kHighestLevel ? std::min(1.0F / (kLeastPrice * least), terms.ceiling)
                                            : terms.ceiling;
    if (members.level > terms.top_level) {
      members.level = terms.top_level;
      members.settle();
    }
  }
}

// Returns how much the sum of surpluses rises when the member in `out` leaves. A newcomer's harm is
// first taken at the members' present slopes, and then softened, since those below their cap would
// turn down their power.
float PricedRanking::expose(Index subcarrier, Index out) {
  Terms& terms = terms_[subcarrier];
  const FloatWaterFilling& members = terms.members;
  FloatZfState& state = set_[subcarrier];
  state.suppose_gone(out);
  const float level = members.level;
  const float price = 1.0F / level;
  Few change = 0.0F;
  Few total = 0.0F;
  Few curvature = 0.0F;
  for (Index first = 0; first < members.size; first += Few::kSize) {
    const Few left = Few::load(state.costs_left() + first) * Few::load(&terms.weaknesses[first]);
    const Few stays = 0.0F < left;
    const Few cost = where(stays, left, 1.0F);
    const Few weight = Few::load(&members.weight[first]);
    const Few floor = Few::load(&members.floor[first]);
    const Few cap = Few::load(&members.cap[first]);
    const Few wanted = (weight * level / cost) - 1.0F;
    const Few snr = min(max(wanted, floor), cap);
    const Few slope = stays & (snr * price);
    (slope * Few::load(&terms.weaknesses[first])).store(&terms.slopes[first]);
    total = total + (slope * cost);
    curvature = curvature + ((stays & (snr == wanted)) & weight);
    if (out == kNone) continue;
    const Few weighted_rate =
        (weight * rough_log(snr + 1.0F)) - Few::load(&members.weighted_rate[first]);
    change = change + where(stays, weighted_rate - (snr * cost * price),
                            0.0F - Few::load(&members.weighted_rate[first]));
  }
  terms.softness = sum(curvature) / ((sum(total) * sum(total)) + 1e-30F);
  return out == kNone ? 0.0F : sum(change) + (members.spent * price);
}

void PricedRanking::prepare_scan(Index out) {
  study();
  base_ = 0.0F;
  for (Index f = 0; f < set_.subcarriers(); ++f) base_ += expose(f, out);
}

template <bool IsSwap>
void PricedRanking::scan(float least) {
  const Index subcarriers = set_.subcarriers();
  for (Index first = 0; first < set_.users(); first += Singles::kSize) {
    Singles metric = base_;
    Singles valid = set_.open(first);
    for (Index f = 0; f < subcarriers; ++f) {
      const Terms& terms = terms_[f];
      const Singles residual = set_[f].residuals<IsSwap>(first);
      const Singles gain = residual * Singles::load(&terms.strengths[first]);
      const Singles floor = Singles::load(&terms.users.floor[first]);
      valid = valid & (FloatSubband::kLeastResidual < residual) & (floor < gain);
      metric = metric + rough_surplus(gain, 1.0F / gain, Singles::load(&terms.users.weight[first]),
                                      floor, Singles::load(&terms.users.cap[first]),
                                      terms.members.level);
    }
    metric = where(valid, metric, FloatSubband::kInfeasible);
    const Singles harmless = metric;
    Singles zf_losses = 0.0F;
    for (Index f = 0; f < subcarriers && any(least < metric); ++f) {
      zf_losses = zf_losses + zf_loss<IsSwap>(f, first);
      // Most swaps are hopeless, which shows early if the subcarriers so far stand for the rest.
      // Two harmless ones are counted in for caution. After the last, the sum is exact.
      const float ahead = static_cast<float>(subcarriers + 2) / static_cast<float>(f + 3);
      metric = harmless - (IsSwap ? zf_losses * ahead : zf_losses);
    }
    metric.store(&set_.metrics[first]);
  }
}

void PricedRanking::describe_trial(Index subcarrier, Index out, Index in) {
  const Terms& terms = terms_[subcarrier];
  const FloatWaterFilling& members = terms.members;
  const Index changed = out == kNone ? members.size : out;
  const float* costs = set_[subcarrier].costs_left();
  Few own = 1.0F;
  if (in != kNone) {
    own = set_[subcarrier].costs_with(in, trial_.cost.data()) * terms.users.cost[in];
    costs = trial_.cost.data();
  }
  const auto of_newcomer = [in](const Floats& values) { return in == kNone ? 0.0F : values[in]; };
  float cap = of_newcomer(terms.users.cap);
  if (in != kNone && buffers_.newcomer_caps != nullptr)
    cap = std::max(std::min(cap, buffers_.newcomer_caps[in]), terms.users.floor[in]);
  trial_.size = std::max(members.size, changed + 1);
  trial_.level = members.level;
  for (Index first = 0; first < trial_.size; first += Few::kSize) {
    const Few positions = Few::count_from(first);
    const Few is_new = positions == static_cast<float>(changed);
    const Few cost = Few::load(costs + first) * Few::load(&terms.weaknesses[first]);
    where(is_new, own, where(positions < static_cast<float>(members.size), cost, 1.0F))
        .store(&trial_.cost[first]);
    where(is_new, of_newcomer(terms.users.weight), Few::load(&members.weight[first]))
        .store(&trial_.weight[first]);
    where(is_new, of_newcomer(terms.users.floor), Few::load(&members.floor[first]))
        .store(&trial_.floor[first]);
    where(is_new, cap, Few::load(&members.cap[first])).store(&trial_.cap[first]);
  }
}

bool PricedRanking::floors_fit() {
  if (!has_floors_) return true;
  study();
  return std::all_of(terms_.begin(), terms_.begin() + set_.subcarriers(),
                     [](const Terms& terms) { return terms.members.floors_fit(); });
}

bool PricedRanking::floors_allow(Index user) {
  if (!has_floors_) return true;
  for (Index f = 0; f < set_.subcarriers(); ++f) {
    describe_trial(f, kNone, user);
    if (!trial_.floors_fit()) return false;
  }
  return true;
}

// Less its rounding. As in GeneralScorer::confirm, a member that stays at its cap adds nothing to
// either.
float PricedRanking::gain_of(Index out, Index in) {
  Few gain = 0.0F;
  float unspent = 0.0F;
  tried_ = {};
  for (Index f = 0; f < set_.subcarriers(); ++f) {
    const FloatWaterFilling& members = terms_[f].members;
    describe_trial(f, out, in);
    if (!trial_.water_fill(terms_[f].top_level)) return FloatSubband::kInfeasible;
    trial_.settle();
    const Index changed = out == kNone ? members.size : out;
    tried_.weighted_rate += trial_.weighted_rate[changed];
    tried_.nats += trial_.nats[changed];
    for (Index first = 0; first < trial_.size; first += Few::kSize) {
      const Few before = Few::load(&members.weighted_rate[first]);
      const Few after = Few::load(&trial_.weighted_rate[first]);
      gain = gain + where(before == after, 0.0F, after - (before * (1.0F + kRoughness)));
    }
    unspent += ((1.0F - trial_.spent) / trial_.level) - ((1.0F - members.spent) / members.level) -
               (kRoughness / members.level);
  }
  return sum(gain) + unspent;
}

float PricedRanking::score() {
  study();
  float total = 0.0F;
  for (Index f = 0; f < set_.subcarriers(); ++f) {
    const FloatWaterFilling& members = terms_[f].members;
    if (buffers_.member_caps == nullptr) {
      total += members.weighted_rate.head(set_.size()).sum();
      continue;
    }
    for (Index first = 0; first < set_.size(); first += Few::kSize) {  // less a floor's padding
      const Few pace = rough_log(set_.of_members(buffers_.member_caps, first) + 1.0F);
      total += sum(Few::load(&members.weight[first]) * min(Few::load(&members.nats[first]), pace));
    }
  }
  return total;
}

Move PricedRanking::best_move(Index out) {
  prepare_scan(out);
  Move best;
  float record = 0.0F;
  if (out == kNone) {
    scan<false>(record);
  } else {
    if (const float gain = base_ > 0.0F ? gain_of(out, kNone) : 0.0F; gain > 0.0F) {
      record = gain;
      best = {out, kNone, gain};
    }
    scan<true>(record);
  }
  for (int trial = 0; trial < kMostTrials; ++trial) {
    const Index user = set_.favourite(record);
    if (user == kNone) break;
    set_.metrics[user] = FloatSubband::kInfeasible;
    if (held_) {
      if (floors_allow(user)) return {kNone, user};
    } else if (const float gain = gain_of(out, user); gain > record) {
      record = gain;
      best = {out, user, gain};
    }
  }
  return best;
}

}  // namespace guss
