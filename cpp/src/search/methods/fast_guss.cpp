// GUSS's moves on a single-precision draft, which the exact state then takes over. Where single
// precision cannot be trusted, the exact search does the work or finishes it.
#include <type_traits>

#include "search/fast/plain_ranking.hpp"
#include "search/fast/priced_ranking.hpp"
#include "search/method.hpp"
#include "search/steering.hpp"

namespace guss {
namespace {

// The limits are cautious, not tuned: beyond them the exact search only takes longer.
bool suits_single_precision(Search& search) {
  constexpr double kLowSnr = 0.5;
  constexpr double kHighSnr = 1e12;
  constexpr double kLightWeight = PricedRanking::kLightestWeight;
  constexpr double kLowCap = 1e-2;
  Group& group = search.group;
  for (Index f = 0; f < group.carriers(); ++f) {
    if (!search.posed.correlations[f].usable()) return false;
    const Carrier& carrier = group[f];
    Lanes strongest = 0.0;
    Lanes highest_cap = 0.0;
    Lanes too_light = 0.0;
    for (Index first = 0; first < group.users(); first += kBlock) {
      const Lanes norm = Lanes::load(carrier.state.channels().norms() + first);
      const Lanes weight = Lanes::load(&carrier.weight[first]);
      const Lanes open = 0.0 < Lanes::load(&group.open()[first]);
      if (any(kHighSnr < norm)) return false;
      strongest = max(strongest, open & (norm * weight));
      highest_cap = max(highest_cap, open & Lanes::load(&carrier.cap[first]));
      too_light = max(too_light, open & (0.0 < weight) & (weight < kLightWeight) & 1.0);
    }
    if (largest(strongest) < kLowSnr || largest(highest_cap) < kLowCap || any(0.0 < too_light))
      return false;
  }
  return true;
}

class FastGuss final : public Method {
 public:
  FastGuss(const Dimensions& size, Index passes)
      : draft_(size),
        plain_(size, draft_),
        priced_(size, draft_),
        steering_(size),
        round_(size.capacity()),
        passes_(passes) {}

  bool run(Search& search) override;

  [[nodiscard]] std::optional<Index> slot_passes() const override { return passes_; }
  [[nodiscard]] Needs needs() const override {
    return {/*idle_members=*/false, /*scans=*/false, /*scores=*/true, /*correlations=*/true};
  }

 private:
  template <class Ranking>
  bool draw_up(Search& search, Ranking& ranking);
  template <class Ranking>
  bool grow(Search& search, Ranking& ranking, Index most = kMaxAntennas);
  template <class Ranking>
  double pass(Search& search, Ranking& ranking);
  template <class Ranking>
  void exchange(Search& search, Ranking& ranking);
  bool hand_over(Search& search);
  bool overlooked_somebody(Group& group);

  bool must_stop(Search& search) {
    search.group.spend(draft_.carriers() * draft_.users() * (draft_.size() + kBlock));
    return draft_.size() > 0 && search.group.late();
  }

  Draft draft_;
  PlainRanking plain_;
  PricedRanking priced_;
  Steering steering_;
  UserList round_;
  Index settled_ = 0;  // members looked at since the last move
  Index passes_;
};

template <class Ranking>
bool FastGuss::grow(Search& search, Ranking& ranking, Index most) {
  const Index before = draft_.size();
  while (draft_.room() > 0 && draft_.size() < most && !must_stop(search)) {
    const Move move = ranking.best_move(kNobody);
    if (!move.exists()) break;
    draft_.add(move.in);
    ++search.stats.adds;
  }
  return draft_.size() > before;
}

// Makes each member's best swap or delete at once, and returns the gain. Those who joined first
// come first, since they were chosen with the least known.
template <class Ranking>
double FastGuss::pass(Search& search, Ranking& ranking) {
  const UserList& members = draft_.members();
  Index* const order = round_.users.data();
  const bool is_first = round_.size == 0;
  round_.size = std::remove(order, order + round_.size, kNobody) - order;
  for (const Index user : members) {
    if (round_.size == members.size) break;
    if (is_first || std::find(round_.begin(), round_.end(), user) == round_.end())
      order[round_.size++] = user;
  }
  // Where `max_users` leaves half the antennas spare, later members are seldom swapped. Giving up
  // after 7 of 16 in a row keeps 99.6 % of GUSS's objective on an urban microcell, and saves a
  // seventh of the time. From a start set, in a subband or in a fuller set it loses 1 to 2 %.
  const bool is_roomy =
      draft_.room() == 0 && 2 * members.size <= search.group[0].state.channels().antennas();
  const bool is_hasty = std::is_same_v<Ranking, PricedRanking> && passes_ <= kUsualPasses &&
                        is_roomy && draft_.carriers() == 1 && !search.group.has_roles();
  const Index patience = is_hasty ? std::max<Index>(7, 7 * members.size / 16) : members.size;
  double gain = 0.0;
  for (Index turn = 0;
       turn < round_.size && settled_ < std::min(patience, draft_.size()) && !must_stop(search);
       ++turn) {
    ++settled_;
    if (search.group.is_required(order[turn])) continue;
    const Move move = ranking.best_move(draft_.slot(order[turn]));
    if (!move.exists()) continue;
    draft_.remove(move.out);
    if (move.in != kNobody) draft_.add(move.in);
    ++(move.in == kNobody ? search.stats.deletes : search.stats.swaps);
    order[turn] = move.in;
    settled_ = move.in == kNobody ? 0 : 1;
    gain += move.merit;
  }
  return gain;
}

template <class Ranking>
void FastGuss::exchange(Search& search, Ranking& ranking) {
  constexpr double kWorthAnother = 0.004;  // of a subcarrier's score
  round_.size = settled_ = 0;
  for (Index done = 0; done < passes_; ++done) {
    const double gain = pass(search, ranking);
    if (gain == 0.0) return;
    if (grow(search, ranking)) {
      settled_ = 0;
    } else if (gain * static_cast<double>(draft_.carriers()) < kWorthAnother * ranking.score()) {
      return;
    }
  }
}

// False if the required users are too alike for it.
template <class Ranking>
bool FastGuss::draw_up(Search& search, Ranking& ranking) {
  Group& group = search.group;
  draft_.load(group, search.posed.correlations);
  ranking.load(group);
  for (Index slot = 0; slot < group.size(); ++slot) {
    if (!draft_.can_resolve(group.member(slot))) return false;
    draft_.add(group.member(slot));
  }
  for (Index user = 0; group.has_roles() && user < group.users() && draft_.room() > 0; ++user) {
    if (group.starts(user) && draft_.is_open(user) && draft_.can_resolve(user) &&
        !must_stop(search)) {
      draft_.add(user);
    }
  }
  while (draft_.size() > group.size() && !ranking.floors_fit()) draft_.remove(draft_.size() - 1);
  const Index likely = ranking.hold_price(draft_.room());
  // Under caps the held price lets in too many, whom only a pass would delete.
  if (likely > 0) grow(search, ranking, passes_ > 0 ? kMaxAntennas : likely);
  ranking.release_price();
  grow(search, ranking);
  exchange(search, ranking);
  return true;
}

// A user that the draft could not resolve may still be worth serving, at a high SNR.
bool FastGuss::overlooked_somebody(Group& group) {
  const Index antennas = group[0].state.channels().antennas();
  if (draft_.room() == 0 || draft_.size() == antennas) return false;
  for (Index f = 0; f < group.carriers(); ++f) {
    const double* norms = group[f].state.channels().norms();
    for (Index user = 0; user < group.users(); ++user) {
      const bool unresolved = !(draft_[f].residual(user) > Draft::kLeastResidual);
      if (norms[user] * Draft::kLeastResidual > 1.0 && unresolved && draft_.is_open(user))
        return true;
    }
  }
  return false;
}

// False unless the exact state bears the draft out.
bool FastGuss::hand_over(Search& search) {
  constexpr double kSameCost = 5e-2;  // not tuned; beyond it the exact search takes over
  Group& group = search.group;
  bool agrees = group.try_add_all(draft_.members());
  for (Index f = 0; f < group.carriers() && agrees; ++f) {
    const SelectedSet& selected = group[f].state.selected();
    for (Index slot = 0; slot < draft_.size(); ++slot) {
      const Index exact = group.slot(draft_.member(slot));
      const double cost = selected.costs()[exact] * selected.norms()[exact];
      agrees &= cost == 0.0 || std::abs(draft_[f].costs()[slot] - cost) < kSameCost * cost;
    }
  }
  return agrees && group.size() > 0 && !overlooked_somebody(group);
}

bool FastGuss::run(Search& search) {
  Group& group = search.group;
  const bool plain = group.carriers() == 1 && group[0].plain && !group.has_required();
  const bool drafted = suits_single_precision(search) &&
                       (plain ? draw_up(search, plain_) : draw_up(search, priced_));
  if (!drafted || !hand_over(search)) {
    search.take_start();
    (passes_ > 0 ? run_guss : run_zfs)(search);
  }
  if (passes_ > 0) steering_.run(search);
  return false;
}

}  // namespace

std::unique_ptr<Method> make_fast_guss(const Dimensions& size, const Settings& settings) {
  return std::make_unique<FastGuss>(size, settings.fast_passes);
}

}  // namespace guss
