// Tabu search. From GUSS's set it makes the best move even when that loses, and forbids the users
// it touched to move for a while. A longer search repeats a shorter one first, so it never ends
// lower.
#include "selection/method.hpp"

namespace guss {
namespace {

class Tabu {
 public:
  Tabu(const Dimensions& size, const Settings& settings)
      : best_(size.capacity()),
        guss_choice_(size.capacity()),
        tabu_until_(size.users),
        moves_(settings.tabu_moves),
        seed_(settings.tabu_seed) {}

  void operator()(Search& search) {
    Subband& subband = search.subband;
    run_guss(search);
    refine_for_antenna_limits(search);
    if (subband.late()) return;
    if (!subband.antenna_limited()) return walk(search);
    // The walk ignores antenna limits, so after refinement its set may be worse than GUSS's.
    subband.save(guss_choice_);
    const double guss_value = subband.value_if_valid();
    walk(search);
    refine_for_antenna_limits(search);
    if (subband.value_if_valid() <= guss_value) subband.move_to(guss_choice_);
  }

 private:
  void walk(Search& search) {
    constexpr Index kPatience = 100;  // moves without a record before perturb()
    Scorer& scorer = search.scorer();
    random_ = seed_;
    tabu_until_.setZero();
    search.subband.save(best_);
    double record = scorer.score();
    double score = record;
    Index stalled = 0;
    bool improving = false;  // the last move set a record, so the next may as well
    for (Index step = 0; (step < moves_ || improving) && !search.subband.late(); ++step) {
      search.subband.count_work(search.subband.users() + kBlock);
      const double to_beat = record * (1.0 + kTie);
      bool saved_power = false;  // it saves power on the best set, so it is the new best
      if (++stalled > kPatience) {
        stalled = 0;
        perturb(search, step);
      } else {
        BestMoves best_moves(-Problem::kUnlimited);
        best_moves.set_tabu(tabu_until_.data(), step, scorer.metric_of(to_beat - score));
        search.scan_all_moves(best_moves);
        const Move move = best_moves.best();
        if (move.exists() && search.make(move)) {
          set_tabu(move, step);
          saved_power = improving && move.saves_power;
        }
      }
      score = scorer.score();
      improving = score > to_beat || saved_power;
      if (improving) {
        record = std::max(record, score);
        stalled = 0;
        search.subband.save(best_);
      }
    }
    search.subband.move_to(best_);
  }

  // Drops about half of the members, to reach sets that single moves do not.
  void perturb(Search& search, Index step) {
    Subband& subband = search.subband;
    for (Index position = subband.size() - 1; position >= 0; --position) {
      const Index user = subband.member(position);
      if (subband.is_required(user) || draw(2) == 0) continue;
      search.make({user, kNone});
      set_tabu({user, kNone}, step + subband.size());
    }
    search.drop_unserved();
  }

  // A removed user stays out for 2 to 5 moves. An added one stays in for only 1 or 2, since members
  // are few and some must be free to move. Fixed tenures would let the walk cycle.
  void set_tabu(const Move& move, Index step) {
    if (move.out != kNone) tabu_until_[move.out] = step + 1 + 2 + draw(4);
    if (move.in != kNone) tabu_until_[move.in] = step + 1 + 1 + draw(2);
  }

  // Knuth's 64-bit linear congruential generator. The standard library's distributions differ
  // between platforms, and its good engines are slow to seed for every channel.
  Index draw(Index choices) {
    random_ = (random_ * 6364136223846793005U) + 1442695040888963407U;
    return static_cast<Index>(((random_ >> 32U) * static_cast<std::uint64_t>(choices)) >> 32U);
  }

  UserList best_;
  UserList guss_choice_;
  Indices tabu_until_;
  Index moves_;
  std::uint64_t seed_;
  std::uint64_t random_ = 0;
};

}  // namespace

Method make_tabu(const Dimensions& size, const Settings& settings) {
  return {Tabu(size, settings)};
}

}  // namespace guss
