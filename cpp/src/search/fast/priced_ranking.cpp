#include "search/fast/priced_ranking.hpp"

#include <cmath>
#include <utility>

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

PricedRanking::PricedRanking(const Dimensions& size, Draft& draft)
    : draft_(draft),
      terms_(size.carriers, Terms(size)),
      trial_(size.capacity()),
      antennas_(size.antennas) {}

void PricedRanking::load(Group& group) {
  held_ = has_floors_ = false;
  queues_ = {};
  for (Index f = 0; f < group.carriers(); ++f) {
    const Carrier& carrier = group[f];
    has_floors_ |= carrier.has_floors;
    Terms& terms = terms_[f];
    Lanes too_light = 0.0;
    for (Index first = 0; first < group.users(); first += kBlock) {
      const Lanes strength = max(Lanes::load(carrier.state.channels().norms() + first), kFaintest);
      strength.store_as(&terms.strengths[first]);
      (1.0 / strength).store_as(&terms.users.cost[first]);
      const Lanes weight = Lanes::load(&carrier.weight[first]);
      weight.store_as(&terms.users.weight[first]);
      too_light = max(too_light, (weight < kLightestWeight) & weight);
      min(Lanes::load(&carrier.floor[first]), kHighestLimit).store_as(&terms.users.floor[first]);
      min(Lanes::load(&carrier.cap[first]), kHighestLimit).store_as(&terms.users.cap[first]);
    }
    for (Index user = 0; any(0.0 < too_light) && user < group.users(); ++user) {
      const double shortfall = kLightestWeight / carrier.weight[user];
      if (carrier.weight[user] > 0.0 && shortfall > 1.0)
        terms.users.weight[user] = kLightestWeight / static_cast<float>(1.0 + std::log(shortfall));
    }
    terms.members.level = 1.0F;
    terms.top_level = terms.ceiling = kHighestLevel;
  }
}

// Leaves in the draft's merits who would gain most at the current levels, with `share` of its
// gain. Returns the merit that about `count` are above.
float PricedRanking::choose_likely_members(Index count, float share) {
  Singles highest = 0.0F;
  for (Index first = 0; first < draft_.users(); first += Singles::kSize) {
    Singles total = 0.0F;
    for (Index f = 0; f < draft_.carriers(); ++f) {
      const Market& users = terms_[f].users;
      total = total + rough_surplus(Singles::load(&terms_[f].strengths[first]) * share,
                                    Singles::load(&users.cost[first]) * (1.0F / share),
                                    Singles::load(&users.weight[first]),
                                    Singles::load(&users.floor[first]),
                                    Singles::load(&users.cap[first]), terms_[f].members.level);
    }
    total = draft_.open(first) & total;
    total.store(&draft_.merits[first]);
    highest = max(highest, total);
  }
  constexpr int kHalvings = 8;  // to 0.4 % of the highest merit
  float low = 0.0F;
  float step = largest(highest);
  for (int halving = 0; halving < kHalvings; ++halving) {
    step *= 0.5F;
    Singles above = 0.0F;
    for (Index first = 0; first < draft_.users(); first += Singles::kSize) {
      above = above + ((low + step < Singles::load(&draft_.merits[first])) & 1.0F);
    }
    low += sum(above) >= static_cast<float>(count) ? step : 0.0F;
  }
  return low;
}

// Bisects for the levels at which the likely members would spend the budgets.
Index PricedRanking::hold_price(Index most_members) {
  const Index count = std::min(most_members, ((3 * antennas_) + 3) / 4);
  if (count < 2 || draft_.size() > 0) return 0;
  held_ = true;
  // Among independent channels a member keeps (M - n + 1) / M of its gain. Chosen ones keep more.
  const float share =
      std::sqrt(static_cast<float>(antennas_ - count + 1) / static_cast<float>(antennas_));
  for (Index f = 0; f < draft_.carriers(); ++f) {
    terms_[f].members.level = 4.0F / static_cast<float>(count);
    terms_[f].low = 1.0F / static_cast<float>(count);
    terms_[f].high = 0.0F;
  }
  constexpr int kRounds = 7;  // with 4, the objective is within 0.1 % on a microcell
  for (int round = 0; round < kRounds; ++round) {
    const float least = choose_likely_members(count, share);
    for (Index f = 0; f < draft_.carriers(); ++f) {
      Terms& terms = terms_[f];
      float& level = terms.members.level;
      Singles powers = 0.0F;
      for (Index first = 0; first < draft_.users(); first += Singles::kSize) {
        const Singles cost = Singles::load(&terms.users.cost[first]) * (1.0F / share);
        const Singles wanted = (Singles::load(&terms.users.weight[first]) * level) - cost;
        const Singles power = min(max(wanted, cost * Singles::load(&terms.users.floor[first])),
                                  cost * Singles::load(&terms.users.cap[first]));
        powers = powers + ((least < Singles::load(&draft_.merits[first])) & power);
      }
      const float demand = sum(powers);
      (demand > 1.0F ? terms.high : terms.low) = level;
      level = terms.high > 0.0F ? std::sqrt(terms.low * terms.high)
                                : level * std::clamp(std::sqrt(1.0F / demand), 2.0F, 8.0F);
    }
  }
  return count;
}

bool PricedRanking::release_price() {
  studied_ = -1;
  return std::exchange(held_, false);
}

void PricedRanking::keep_price_up(bool wanted) {
  const bool was_held = release_price();
  for (Index f = 0; f < draft_.carriers(); ++f) {
    Terms& terms = terms_[f];
    terms.top_level = terms.ceiling = wanted && was_held ? terms.members.level : kHighestLevel;
  }
}

void PricedRanking::study() {
  if (studied_ == draft_.moves()) return;
  studied_ = draft_.moves();
  const Index size = draft_.size();
  for (Index f = 0; f < draft_.carriers(); ++f) {
    Terms& terms = terms_[f];
    Market& members = terms.members;
    members.size = size;
    for (Index first = 0; first <= size; first += Few::kSize) {
      const Few weakness = draft_.of_members(terms.users.cost, first);
      weakness.store(&terms.weaknesses[first]);
      where(0.0F < weakness, weakness * Few::load(draft_[f].costs() + first), 1.0F)
          .store(&members.cost[first]);
      draft_.of_members(terms.users.weight, first).store(&members.weight[first]);
      const Few floor = has_floors_ ? draft_.of_members(terms.users.floor, first) : 0.0F;
      floor.store(&members.floor[first]);
      Few cap = draft_.of_members(terms.users.cap, first);
      if (queues_.member_caps != nullptr)
        cap = max(min(cap, draft_.of_members(queues_.member_caps, first)), floor);
      cap.store(&members.cap[first]);
      Few(0.0F).store(&members.worth[first]);
    }
    if (held_) continue;
    members.water_fill(terms.top_level);
    members.settle();
    float least = kHighestLevel;
    for (Index slot = 0; slot < size; ++slot) {
      if (members.worth[slot] > 0.0F) least = std::min(least, members.worth[slot]);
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
float PricedRanking::expose(Index carrier, Index out) {
  Terms& terms = terms_[carrier];
  const Market& members = terms.members;
  Tableau& tableau = draft_[carrier];
  tableau.suppose_gone(out);
  const float level = members.level;
  const float price = 1.0F / level;
  Few change = 0.0F;
  Few total = 0.0F;
  Few curvature = 0.0F;
  for (Index first = 0; first < members.size; first += Few::kSize) {
    const Few left = Few::load(tableau.costs_left() + first) * Few::load(&terms.weaknesses[first]);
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
    if (out == kNobody) continue;
    const Few worth = (weight * rough_log(snr + 1.0F)) - Few::load(&members.worth[first]);
    change = change +
             where(stays, worth - (snr * cost * price), 0.0F - Few::load(&members.worth[first]));
  }
  terms.softness = sum(curvature) / ((sum(total) * sum(total)) + 1e-30F);
  return out == kNobody ? 0.0F : sum(change) + (members.spent * price);
}

template <bool IsSwap>
void PricedRanking::scan(float base, float least) {
  const Index carriers = draft_.carriers();
  for (Index first = 0; first < draft_.users(); first += Singles::kSize) {
    Singles merit = base;
    Singles valid = draft_.open(first);
    for (Index f = 0; f < carriers; ++f) {
      const Terms& terms = terms_[f];
      const Singles residual = draft_[f].residuals<IsSwap>(first);
      const Singles gain = residual * Singles::load(&terms.strengths[first]);
      const Singles floor = Singles::load(&terms.users.floor[first]);
      valid = valid & (Draft::kLeastResidual < residual) & (floor < gain);
      merit =
          merit + rough_surplus(gain, 1.0F / gain, Singles::load(&terms.users.weight[first]), floor,
                                Singles::load(&terms.users.cap[first]), terms.members.level);
    }
    merit = where(valid, merit, Draft::kHopeless);
    const Singles harmless = merit;
    Singles harms = 0.0F;
    for (Index f = 0; f < carriers && any(least < merit); ++f) {
      harms = harms + harm<IsSwap>(f, first);
      // Most swaps are hopeless, which shows early if the subcarriers so far stand for the rest.
      // Two harmless ones are counted in for caution. After the last, the sum is exact.
      const float ahead = static_cast<float>(carriers + 2) / static_cast<float>(f + 3);
      merit = harmless - (IsSwap ? harms * ahead : harms);
    }
    merit.store(&draft_.merits[first]);
  }
}

void PricedRanking::describe_trial(Index carrier, Index out, Index in) {
  const Terms& terms = terms_[carrier];
  const Market& members = terms.members;
  const Index changed = out == kNobody ? members.size : out;
  const float* costs = draft_[carrier].costs_left();
  Few own = 1.0F;
  if (in != kNobody) {
    own = draft_[carrier].costs_with(in, trial_.cost.data()) * terms.users.cost[in];
    costs = trial_.cost.data();
  }
  const auto of_newcomer = [in](const Floats& values) { return in == kNobody ? 0.0F : values[in]; };
  float cap = of_newcomer(terms.users.cap);
  if (in != kNobody && queues_.newcomer_caps != nullptr)
    cap = std::max(std::min(cap, queues_.newcomer_caps[in]), terms.users.floor[in]);
  trial_.size = std::max(members.size, changed + 1);
  trial_.level = members.level;
  for (Index first = 0; first < trial_.size; first += Few::kSize) {
    const Few slots = Few::count_from(first);
    const Few is_new = slots == static_cast<float>(changed);
    const Few cost = Few::load(costs + first) * Few::load(&terms.weaknesses[first]);
    where(is_new, own, where(slots < static_cast<float>(members.size), cost, 1.0F))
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
  return std::all_of(terms_.begin(), terms_.begin() + draft_.carriers(),
                     [](const Terms& terms) { return terms.members.floors_fit(); });
}

bool PricedRanking::floors_allow(Index user) {
  if (!has_floors_) return true;
  for (Index f = 0; f < draft_.carriers(); ++f) {
    describe_trial(f, kNobody, user);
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
  for (Index f = 0; f < draft_.carriers(); ++f) {
    const Market& members = terms_[f].members;
    describe_trial(f, out, in);
    if (!trial_.water_fill(terms_[f].top_level)) return Draft::kHopeless;
    trial_.settle();
    const Index changed = out == kNobody ? members.size : out;
    tried_.worth += trial_.worth[changed];
    tried_.nats += trial_.nats[changed];
    for (Index first = 0; first < trial_.size; first += Few::kSize) {
      const Few before = Few::load(&members.worth[first]);
      const Few after = Few::load(&trial_.worth[first]);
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
  for (Index f = 0; f < draft_.carriers(); ++f) {
    const Market& members = terms_[f].members;
    if (queues_.member_caps == nullptr) {
      total += members.worth.head(draft_.size()).sum();
      continue;
    }
    for (Index first = 0; first < draft_.size(); first += Few::kSize) {  // less a floor's padding
      const Few pace = rough_log(draft_.of_members(queues_.member_caps, first) + 1.0F);
      total += sum(Few::load(&members.weight[first]) * min(Few::load(&members.nats[first]), pace));
    }
  }
  return total;
}

Move PricedRanking::best_move(Index out) {
  study();
  float base = 0.0F;
  for (Index f = 0; f < draft_.carriers(); ++f) base += expose(f, out);
  Move best;
  float record = 0.0F;
  if (out == kNobody) {
    scan<false>(base, record);
  } else {
    if (const float gain = base > 0.0F ? gain_of(out, kNobody) : 0.0F; gain > 0.0F) {
      record = gain;
      best = {out, kNobody, gain};
    }
    scan<true>(base, record);
  }
  for (int trial = 0; trial < kMostTrials; ++trial) {
    const Index user = draft_.favourite(record);
    if (user == kNobody) break;
    draft_.merits[user] = Draft::kHopeless;
    if (held_) {
      if (floors_allow(user)) return {kNobody, user};
    } else if (const float gain = gain_of(out, user); gain > record) {
      record = gain;
      best = {out, user, gain};
    }
  }
  return best;
}

}  // namespace guss
