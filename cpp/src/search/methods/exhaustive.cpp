// Branch and bound over all sets, from tabu's as the incumbent.
//
// With the price of power fixed at the incumbent's, a set's score is at most the sum of its
// members' surpluses (see Demand), and costs only grow as users join. So the sets that extend the
// current one by newcomer j and others score at most: the members' surpluses once j has joined,
// plus j's, plus the largest that the others would have alone.
#include <algorithm>
#include <cmath>
#include <functional>
#include <tuple>
#include <vector>

#include "search/methods/tabu.hpp"
#include "state/limits.hpp"

namespace guss {
namespace {

// Admits 64 x 8, with 5e9 sets. Square channels are the hardest for their number of sets.
constexpr double kMostSets = 2e10;

double count_sets(double candidates, Index room) {
  double sets = 1.0;
  double of_size = 1.0;
  for (Index size = 1; size <= room && sets <= kMostSets; ++size) {
    of_size *=
        std::max(candidates - static_cast<double>(size - 1), 0.0) / static_cast<double>(size);
    sets += of_size;
  }
  return sets;
}

class Exhaustive final : public Method {
 public:
  Exhaustive(const Dimensions& size, const Settings& settings)
      : tabu_(size, settings),
        branches_((size.capacity() + 1) * size.users),
        prices_(size.carriers),
        own_(padded(size.users)),
        joined_(own_.size()),
        heap_(size.capacity() + 1),
        best_(size.capacity()),
        trial_(size.capacity()) {}

  bool run(Search& search) override;

 private:
  struct Branch {
    Index user;
    double own;     // its surplus
    double joined;  // the bound on the set with it, and no other newcomer
    double bound;   // on all sets with it and later branches
  };

  void visit(Search& search, Branch* branches, Index count);
  void record_if_best(Group& group);
  void weigh_block(Group& group, Index first);
  Index weigh(Group& group, Branch* branches, Index count);
  void bound(Branch* branches, Index count, Index room);
  bool could_win(const Group& group, const Branch* branch, Index later);
  bool trial_precedes_best();

  Tabu tabu_;
  std::vector<Branch> branches_;
  Reals prices_;
  Reals own_;
  Reals joined_;
  std::vector<double> heap_;
  UserList best_;  // ascending
  UserList trial_;
  double record_ = 0.0;
  Index ties_left_ = 0;
  double spent_ = 0.0;  // by the best set
};

// Among ties of equal power the smaller set wins, then the one with the lowest users.
bool Exhaustive::trial_precedes_best() {
  std::sort(trial_.users.data(), trial_.users.data() + trial_.size);
  if (trial_.size != best_.size) return trial_.size < best_.size;
  return std::lexicographical_compare(trial_.begin(), trial_.end(), best_.begin(), best_.end());
}

void Exhaustive::record_if_best(Group& group) {
  const double value = group.value_if_valid(record_ * (1.0 - 1e-8));
  if (value < record_ * (1.0 - kTie)) return;
  group.save(trial_);
  const double spent = group.spent();
  // A smaller set that ties on less power has only left out somebody too light to count.
  const bool cheaper = spends_less(spent, spent_);
  const bool precedes = trial_precedes_best() && !cheaper && !spends_less(spent_, spent);
  if (precedes || (cheaper && trial_.size >= best_.size) || value > record_ * (1.0 + kTie)) {
    best_ = trial_;
    spent_ = spent;
    record_ = std::max(record_, value);
  }
}

void Exhaustive::weigh_block(Group& group, Index first) {
  Lanes own = 0.0;
  Lanes members = 0.0;
  for (Index f = 0; f < group.carriers(); ++f) {
    Carrier& carrier = group[f];
    const RemainingSet& remaining = carrier.state.remaining();
    const Lanes residual = max(Lanes::load(remaining.residuals() + first), kSilentGain);
    own = own + surplus(residual, Lanes::load(&carrier.weight[first]),
                        Lanes::load(&carrier.floor[first]), Lanes::load(&carrier.cap[first]),
                        prices_[f]);
    members = members + prices_[f];
    const auto c = remaining.coordinates().block(first);
    for (Index slot = 0; slot < group.size(); ++slot) {
      const Index user = group.member(slot);
      const Lanes gain =
          residual / ((residual * carrier.state.selected().costs()[slot]) + c[slot].norm());
      members = members + surplus<Lanes>(max(gain, kSilentGain), carrier.weight[user],
                                         carrier.floor[user], carrier.cap[user], prices_[f]);
    }
  }
  own.store(&own_[first]);
  (members + own).store(&joined_[first]);
}

// Fills in the surpluses, drops dependent users and returns how many are left.
Index Exhaustive::weigh(Group& group, Branch* branches, Index count) {
  group.spend(count * group.carriers() * (group.size() + 1) * kBlock);
  std::sort(branches, branches + count,
            [](const Branch& a, const Branch& b) { return a.user < b.user; });
  Index kept = 0;
  Index weighed_until = 0;
  for (Index i = 0; i < count; ++i) {
    const Index user = branches[i].user;
    const bool dependent = std::any_of(group.begin(), group.end(), [user](Carrier& carrier) {
      ChannelState& state = carrier.state;
      return state.remaining().residuals()[user] < kDependent * state.channels().norms()[user];
    });
    if (dependent) continue;
    if (user >= weighed_until) {
      weighed_until = padded(user + 1);
      weigh_block(group, weighed_until - kBlock);
    }
    branches[kept++] = {user, own_[user], joined_[user], 0.0};
  }
  return kept;
}

// Each branch may take room - 1 more users from those after it.
void Exhaustive::bound(Branch* branches, Index count, Index room) {
  const auto smallest_first = std::greater<>();
  auto heap_end = heap_.begin();
  double others = 0.0;
  for (Index i = count - 1; i >= 0; --i) {
    branches[i].bound = branches[i].joined + others;
    if (branches[i].own <= 0.0 || room == 1) continue;
    others += branches[i].own;
    *heap_end++ = branches[i].own;
    std::push_heap(heap_.begin(), heap_end, smallest_first);
    if (heap_end - heap_.begin() == room) {
      std::pop_heap(heap_.begin(), heap_end, smallest_first);
      others -= *--heap_end;
    }
  }
}

// A branch that can only tie is worth a visit if the lowest users in it would win the tie. Where
// caps leave power unspent, any might be cheaper. They can be countless, so only some are tried.
bool Exhaustive::could_win(const Group& group, const Branch* branch, Index later) {
  if (branch->bound > record_ * (1.0 + kTie)) return true;
  if (branch->bound < record_ * (1.0 - kTie) || group.size() >= best_.size) return false;
  if (spends_less(spent_, static_cast<double>(group.carriers()))) return --ties_left_ >= 0;
  group.save(trial_);
  trial_.users[trial_.size++] = branch->user;
  for (Index taken = kNobody; trial_.size < best_.size;) {
    Index lowest = group.users();
    for (Index i = 1; i <= later; ++i) {
      if (branch[i].user > taken) lowest = std::min(lowest, branch[i].user);
    }
    if (lowest == group.users()) break;
    trial_.users[trial_.size++] = taken = lowest;
  }
  return trial_precedes_best();
}

void Exhaustive::visit(Search& search, Branch* branches, Index count) {
  Group& group = search.group;
  if (group.room() == 0 || count == 0) return;
  count = weigh(group, branches, count);
  std::sort(branches, branches + count, [](const Branch& a, const Branch& b) {
    return std::tie(b.own, a.user) < std::tie(a.own, b.user);
  });
  bound(branches, count, group.room());

  Branch* children = branches + group.users();
  for (Index i = 0; i < count; ++i) {
    const Index later = count - i - 1;
    if (!could_win(group, branches + i, later)) continue;
    if (group.late()) return;
    if (!group.try_add(branches[i].user)) continue;
    ++search.stats.visited;
    if (branches[i].joined >= record_ * (1.0 - kTie)) record_if_best(group);
    if (group.room() > 0) std::copy_n(branches + i + 1, later, children);
    visit(search, children, later);
    group.remove(branches[i].user);
  }
}

bool Exhaustive::run(Search& search) {
  Group& group = search.group;
  Index count = 0;
  Index room = group.room();
  for (Index user = 0; user < group.users(); ++user) {
    const bool optional_member = group.slot(user) != kNobody && !group.is_required(user);
    if (optional_member || group.open()[user] > 0.0) branches_[count++].user = user;
    room += optional_member ? 1 : 0;
  }
  if (!group.has_deadline() && count_sets(static_cast<double>(count), room) > kMostSets) {
    throw Unsolvable(Unsolvable::Cause::kTooManySets,
                     "too many sets for an exhaustive search: set a time_limit or use \"tabu\"");
  }

  tabu_.run(search);
  if (group.late()) return false;
  search.settle();
  record_ = group.value();
  spent_ = group.spent();
  group.save(best_);
  std::sort(best_.users.data(), best_.users.data() + best_.size);
  for (Index f = 0; f < group.carriers(); ++f) prices_[f] = group[f].served.price;

  group[0].state.drop_sketch();
  for (const Index user : best_) {
    if (!group.is_required(user)) group.remove(user);
  }
  constexpr Index kMostTies = 200;  // only a bound; the objective does not depend on it
  ties_left_ = kMostTies;
  search.stats.visited = 1;
  record_if_best(group);
  visit(search, branches_.data(), count);
  group.move_to(best_);
  return !group.was_late();
}

}  // namespace

std::unique_ptr<Method> make_exhaustive(const Dimensions& size, const Settings& settings) {
  return std::make_unique<Exhaustive>(size, settings);
}

}  // namespace guss
