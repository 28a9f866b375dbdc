// GUSS's moves in single precision. The chosen set is then loaded in double precision. Where single
// precision is not accurate enough, the exact search does the work or finishes it.
#include <memory>
#include <type_traits>

#include "selection/fast/plain_ranking.hpp"
#include "selection/fast/priced_ranking.hpp"
#include "selection/method.hpp"

namespace guss {
namespace {

// The limits are cautious, not tuned: beyond them the exact search only takes longer.
bool suits_single_precision(Search& search) {
  constexpr double kLowSnr = 0.5;
  constexpr double kHighSnr = 1e12;
  constexpr double kLightWeight = PricedRanking::kLightestWeight;
  constexpr double kLowCap = 1e-2;
  Subband& subband = search.subband;
  for (Index f = 0; f < subband.subcarriers(); ++f) {
    if (!search.input.correlations[f].usable()) return false;
    const Subcarrier& subcarrier = subband[f];
    Lanes strongest = 0.0;
    Lanes highest_cap = 0.0;
    Lanes too_light = 0.0;
    for (Index first = 0; first < subband.users(); first += kBlock) {
      const Lanes norm = Lanes::load(subcarrier.state.channels().norms() + first);
      const Lanes weight = Lanes::load(&subcarrier.weight[first]);
      const Lanes addable = 0.0 < Lanes::load(&subband.addable()[first]);
      if (any(kHighSnr < norm)) return false;
      strongest = max(strongest, addable & (norm * weight));
      highest_cap = max(highest_cap, addable & Lanes::load(&subcarrier.cap[first]));
      too_light = max(too_light, addable & (0.0 < weight) & (weight < kLightWeight) & 1.0);
    }
    if (largest(strongest) < kLowSnr || largest(highest_cap) < kLowCap || any(0.0 < too_light))
      return false;
  }
  return true;
}

class FastGuss {
 public:
  FastGuss(const Dimensions& size, Index passes)
      : set_(size),
        plain_(size, set_),
        priced_(size, set_),
        order_(size.capacity()),
        passes_(passes) {}

  void run(Search& search) {
    const bool searched = suits_single_precision(search) &&
                          (search.subband.is_plain() ? search_floats(search, plain_)
                                                     : search_floats(search, priced_));
    if (!searched || !copy_to_subband(search)) {
      search.take_start();
      (passes_ > 0 ? run_guss : run_zfs)(search);
    }
    if (passes_ > 0) refine_for_antenna_limits(search);
  }

 private:
  // False if single precision cannot resolve the required users.
  template <class Ranking>
  bool search_floats(Search& search, Ranking& ranking) {
    Subband& subband = search.subband;
    set_.load(subband, search.input.correlations);
    ranking.load(subband);
    for (Index position = 0; position < subband.size(); ++position) {
      if (!set_.can_resolve(subband.member(position))) return false;
      set_.add(subband.member(position));
    }
    for (Index user = 0; subband.has_roles() && user < subband.users() && set_.room() > 0; ++user) {
      if (subband.starts(user) && set_.can_add(user) && set_.can_resolve(user) &&
          !must_stop(search)) {
        set_.add(user);
      }
    }
    while (set_.size() > subband.size() && !ranking.floors_fit()) set_.remove(set_.size() - 1);
    const Index likely = ranking.hold_price(set_.room());
    // With rate caps the held price admits too many users, and only a pass deletes them.
    if (likely > 0) grow(search, ranking, passes_ > 0 ? kMaxAntennas : likely);
    ranking.release_price();
    grow(search, ranking);
    make_passes(search, ranking);
    return true;
  }

  template <class Ranking>
  bool grow(Search& search, Ranking& ranking, Index most = kMaxAntennas) {
    const Index before = set_.size();
    while (set_.room() > 0 && set_.size() < most && !must_stop(search)) {
      const Move move = ranking.best_move(kNone);
      if (!move.exists()) break;
      set_.add(move.in);
      ++search.stats.adds;
    }
    return set_.size() > before;
  }

  // Makes each member's best swap or delete at once, and returns the gain. The oldest members come
  // first, since they were chosen before the others were known.
  template <class Ranking>
  double pass(Search& search, Ranking& ranking) {
    const UserList& members = set_.members();
    Index* const order = order_.users.data();
    const bool is_first = order_.size == 0;
    order_.size = std::remove(order, order + order_.size, kNone) - order;
    for (const Index user : members) {
      if (order_.size == members.size) break;
      if (is_first || std::find(order_.begin(), order_.end(), user) == order_.end())
        order[order_.size++] = user;
    }
    // Where `max_users` leaves half the antennas spare, later members are seldom swapped. Giving up
    // after 7 of 16 in a row keeps 99.6 % of GUSS's objective on an urban microcell, and saves 12 %
    // of the time. From a start set, in a subband or in a fuller set it loses 1 to 2 %.
    const bool has_spare_antennas =
        set_.room() == 0 && 2 * members.size <= search.subband[0].state.channels().antennas();
    const bool stops_early = std::is_same_v<Ranking, PricedRanking> && passes_ <= kUsualPasses &&
                             has_spare_antennas && set_.subcarriers() == 1 &&
                             !search.subband.has_roles();
    const Index patience = stops_early ? std::max<Index>(7, 7 * members.size / 16) : members.size;
    double gain = 0.0;
    for (Index i = 0;
         i < order_.size && unchanged_ < std::min(patience, set_.size()) && !must_stop(search);
         ++i) {
      ++unchanged_;
      if (search.subband.is_required(order[i])) continue;
      const Move move = ranking.best_move(set_.position(order[i]));
      if (!move.exists()) continue;
      set_.remove(move.out);
      if (move.in != kNone) set_.add(move.in);
      ++(move.in == kNone ? search.stats.deletes : search.stats.swaps);
      order[i] = move.in;
      unchanged_ = move.in == kNone ? 0 : 1;
      gain += move.metric;
    }
    return gain;
  }

  template <class Ranking>
  void make_passes(Search& search, Ranking& ranking) {
    constexpr double kLeastPassGain = 0.004;  // of a subcarrier's score
    order_.size = unchanged_ = 0;
    for (Index done = 0; done < passes_; ++done) {
      const double gain = pass(search, ranking);
      if (gain == 0.0) return;
      if (grow(search, ranking)) {
        unchanged_ = 0;
      } else if (gain * static_cast<double>(set_.subcarriers()) <
                 kLeastPassGain * ranking.score()) {
        return;
      }
    }
  }

  // Adds the set to the subband in double precision. False if the exact search has to continue.
  bool copy_to_subband(Search& search) {
    constexpr double kSameCost = 5e-2;  // not tuned; beyond it the exact search takes over
    Subband& subband = search.subband;
    bool agrees = subband.try_add_all(set_.members());
    for (Index f = 0; f < subband.subcarriers() && agrees; ++f) {
      const SelectedSet& selected = subband[f].state.selected();
      for (Index position = 0; position < set_.size(); ++position) {
        const Index exact = subband.position(set_.member(position));
        const double cost = selected.costs()[exact] * selected.norms()[exact];
        agrees &= cost == 0.0 || std::abs(set_[f].costs()[position] - cost) < kSameCost * cost;
      }
    }
    return agrees && subband.size() > 0 && !skipped_strong_user(subband);
  }

  // At a high SNR, a user that single precision could not resolve may still raise the objective.
  bool skipped_strong_user(Subband& subband) {
    const Index antennas = subband[0].state.channels().antennas();
    if (set_.room() == 0 || set_.size() == antennas) return false;
    for (Index f = 0; f < subband.subcarriers(); ++f) {
      const double* norms = subband[f].state.channels().norms();
      for (Index user = 0; user < subband.users(); ++user) {
        const bool unresolved = !(set_[f].residual(user) > FloatSubband::kLeastResidual);
        if (norms[user] * FloatSubband::kLeastResidual > 1.0 && unresolved && set_.can_add(user))
          return true;
      }
    }
    return false;
  }

  bool must_stop(Search& search) {
    search.subband.count_work(set_.subcarriers() * set_.users() * (set_.size() + kBlock));
    return set_.size() > 0 && search.subband.late();
  }

  FloatSubband set_;
  PlainRanking plain_;
  PricedRanking priced_;
  UserList order_;
  Index unchanged_ = 0;  // members looked at since the last move
  Index passes_;
};

}  // namespace

Method make_fast_guss(const Dimensions& size, const Settings& settings) {
  // Its parts refer to each other, so it must not be copied.
  return {[method = std::make_shared<FastGuss>(size, settings.fast_passes)](Search& search) {
            method->run(search);
          },
          {/*idle_members=*/false, /*scans=*/false, /*scores=*/true, /*correlations=*/true},
          settings.fast_passes};
}

}  // namespace guss
