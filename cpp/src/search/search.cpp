#include "search/search.hpp"

#include <algorithm>

namespace guss {
namespace {

[[noreturn]] void reject_required(Index user) {
  throw Unsolvable(Unsolvable::Cause::kRequired, "the required users cannot be served together",
                   user);
}

}  // namespace

Search::Search(const Dimensions& size, bool equal_power, Heartbeat& heartbeat)
    : group(size, equal_power, heartbeat), sum_rate_(size, group), general_(size, group) {}

void Search::begin(const Subband& subband, const Needs& needs) {
  posed = subband;
  needs_ = needs;
  group.load(subband);
  warm_ = false;
  proven_at_ = -1;
  general_.restart();
  general_.allow_idle(needs_.idle_members);
  if (group.has_roles()) {
    take_required();
    if (!needs_.correlations) take_start();
  }
  stats = {};
  choose_scorer();
  // Every move gains more than its rounding, or saves power, so none should repeat; this ends the
  // search if one does. Real searches make fewer than three moves per member.
  constexpr Index kMovesPerMember = 100;
  moves_left_ = kMovesPerMember * (group.size() + group.room() + 1);
}

void Search::choose_scorer() {
  scorer_ = suits_sum_rate_scorer() ? static_cast<Scorer*>(&sum_rate_) : &general_;
}

// Asked for while the set is empty, a remaining set follows the first members as they join.
void Search::prepare_scans() {
  for (Carrier& carrier : group) {
    if (is_plain()) {
      carrier.state.sketch();
    } else {
      carrier.state.remaining();
    }
  }
}

void Search::take_required() {
  if (needs_.scans) prepare_scans();
  for (Index user = 0; user < group.users(); ++user) {
    if (!group.is_required(user)) continue;
    const bool audible = std::any_of(group.begin(), group.end(), [user](const Carrier& carrier) {
      return carrier.state.channels().norms()[user] > 0.0;
    });
    if (!audible || !group.try_add(user)) reject_required(user);
  }
}

void Search::take_start() {
  for (Index user = 0; user < group.users(); ++user) {
    if (group.starts(user) && group.open()[user] > 0.0 && !must_stop()) group.try_add(user);
  }
  settle();
  for (Index slot = 0; slot < group.size(); ++slot) {
    warm_ |= !needs_.idle_members && !group.is_required(group.member(slot));
  }
  choose_scorer();
}

bool Search::is_plain() const {
  return !needs_.idle_members && group.carriers() == 1 && group.begin()->plain &&
         !group.has_required();
}

bool Search::suits_sum_rate_scorer() {
  if (!is_plain()) return false;
  const ChannelState& state = group[0].state;
  if (group.size() == 0) {
    const Eigen::Map<const Reals> norms(state.channels().norms(), group.users());
    return (norms * group.open().head(group.users()) >= SumRateScorer::kLeastSnr).any();
  }
  return state.selected().gains()[0] >= SumRateScorer::kLeastSnr;
}

// The optional member whose floor takes the most power.
Index Search::neediest_member() const {
  Index neediest = kNobody;
  double most = -1.0;
  for (Index slot = 0; slot < group.size(); ++slot) {
    const Index user = group.member(slot);
    for (const Carrier& carrier : group) {
      const double need = carrier.state.selected().costs()[slot] * carrier.floor[user];
      if (need > most && !group.is_required(user)) {
        most = need;
        neediest = user;
      }
    }
  }
  if (neediest == kNobody) reject_required(kNobody);
  return neediest;
}

void Search::settle() {
  while (true) {
    for (Carrier& carrier : group) {
      if (carrier.state.selected().is_delicate()) carrier.state.selected().polish_beams();
    }
    const Index leaver = group.allocate() ? group.idle_member() : neediest_member();
    if (leaver == kNobody) return;
    make({leaver, kNobody});
  }
}

void Search::finish() {
  if (!needs_.scores && !group.antenna_limited() && group.water_fill()) {
    const auto is_delicate = [](const Carrier& on) { return on.state.selected().is_delicate(); };
    if (group.idle_member() == kNobody && std::none_of(group.begin(), group.end(), is_delicate))
      return;
    for (Carrier& carrier : group) carrier.state.coast();
    drop_idle();
    for (Carrier& carrier : group) carrier.state.refresh();
  }
  settle();
}

void Search::drop_idle() {
  while (group.water_fill() && group.idle_member() != kNobody) make({group.idle_member(), kNobody});
}

bool Search::make(const Move& move) {
  if (move.out != kNobody) group.remove(move.out);
  if (move.in == kNobody) {
    ++stats.deletes;
    return true;
  }
  if (group.try_add(move.in)) {
    ++(move.out == kNobody ? stats.adds : stats.swaps);
    return true;
  }
  group.bar(move.in);
  if (move.out != kNobody) group.restore(move.out);
  return false;
}

// A start set may hold users so weak or light that a far better newcomer takes all their power.
// By (54) it could then never join, so from a start set such moves count too.
Move Search::best_gain(void (Scorer::*scan)(Contest&)) {
  Contest contest(0.0);
  if (proven_at_ == group.moves()) contest.proven = proven_;
  general_.allow_idle(needs_.idle_members || warm_);
  (scorer_->*scan)(contest);
  general_.allow_idle(needs_.idle_members);
  if (!warm_ || !contest.refused_for_idling()) return contest.winner();
  scorer_ = &general_;
  return best_gain(scan);
}

bool Search::improve(void (Scorer::*scan)(Contest&)) {
  while (moves_left_ > 0 && !must_stop()) {
    if (group[0].state.has_outgrown_sketch()) {
      group[0].state.drop_sketch();
      scorer_ = &general_;
    }
    const Move move = best_gain(scan);
    if (!move.exists()) break;
    if (make(move)) {
      --moves_left_;
      proven_ = move.in;
      proven_at_ = warm_ ? -1 : group.moves();
      if (warm_ && scorer_ == &general_) drop_idle();
      return true;
    }
  }
  return false;
}

bool Search::add_if_it_helps() { return group.room() > 0 && improve(&Scorer::scan_adds); }
bool Search::delete_if_it_helps() { return improve(&Scorer::scan_deletes); }
bool Search::swap_if_it_helps() { return improve(&Scorer::scan_swaps); }

void Search::scan_all_moves(Contest& contest) {
  if (group.room() > 0) scorer_->scan_adds(contest);
  scorer_->scan_deletes(contest);
  scorer_->scan_swaps(contest);
}

}  // namespace guss
