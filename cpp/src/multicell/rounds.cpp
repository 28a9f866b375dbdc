#include "multicell/rounds.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace guss {
namespace {

SlotSettings checked_rules(const Settings& settings, const SlotSettings& rules,
                           const Dimensions& size) {
  if (rules.threads < 1) throw std::invalid_argument("threads must be at least 1");
  const bool shares_sets = rules.subband != 1 && size.carriers > 1;
  if (coordinates(settings) && (shares_sets || rules.ports > 0 || rules.contiguous ||
                                rules.bundle > 1 || rules.max_scheduled < size.users)) {
    throw std::invalid_argument(
        "WMMSE needs a subband of 1, and cannot honour ports, contiguous, bundle or max_scheduled");
  }
  return rules;
}

}  // namespace

NetworkSelector::Rounds::Rounds(Index cells, const Dimensions& size, const Settings& settings,
                                const SlotSettings& rules)
    : settings_(settings),
      keep_awake_(rules.keep_awake),
      scene_(cells, size, checked_rules(settings, rules, size)),
      pool_(std::min(rules.threads, cells * size.carriers)),
      searches_(cells, size, settings, rules),
      measurement_(size, pool_.size()),
      delivery_(size, rules, pool_.size()),
      coordinations_(pool_.size()),
      best_(size.carriers, Broadcast(cells, size)),
      proposed_(best_),
      assumed_(size.users, size.carriers),
      heard_(size.users, size.carriers),
      first_heard_(size.users, size.carriers),
      gains_(size.carriers),
      open_(size.carriers) {}

// Calls work(a poll), and abandons it at the time `end`. False if so.
template <class Work>
bool NetworkSelector::Rounds::before(double end, const Poll& poll, const Work& work) {
  if (end == Problem::kUnlimited) {
    work(poll);
    return true;
  }
  bool cancelled = false;
  const auto must_stop = [&] {
    cancelled = cancelled || (poll && poll());
    return cancelled || settings_.clock() >= end;
  };
  try {
    if (must_stop()) throw Cancelled();
    work(Poll(std::cref(must_stop)));
    return true;
  } catch (const Cancelled&) {
    if (cancelled) throw;
    timed_out_ = true;
    return false;
  }
}

// When work should end that takes this share of the time left, and is then judged.
double NetworkSelector::Rounds::share_of_time(double share) const {
  if (deadline_ == Problem::kUnlimited) return deadline_;
  const double now = settings_.clock();
  return now + (share * (deadline_ - now)) - (1.5 * judging_);
}

void NetworkSelector::Rounds::refuse_limits() const {
  for (Index i = 0; i < scene_.cells * scene_.carriers; ++i) {
    const Problem& problem = scene_.at(i / scene_.carriers, i % scene_.carriers);
    if (!problem.required.all(false) || !problem.min_rate.all(0.0) ||
        !problem.antenna_power.all(Problem::kUnlimited)) {
      throw std::invalid_argument("WMMSE cannot honour required, min_rate or antenna_power");
    }
  }
}

void NetworkSelector::Rounds::judge(Plan& plan, bool everybody, const Poll& poll) {
  const bool timed = deadline_ != Problem::kUnlimited;
  const double started = timed ? settings_.clock() : 0.0;
  measurement_.take(scene_, plan, everybody, pool_, poll);
  for (Index f = 0; f < scene_.carriers && scene_.cells > 1; ++f)
    measurement_[f].outside_interference(heard_.col(f).data());
  delivery_.deliver(scene_, plan, measurement_, pool_, poll);
  if (timed) judging_ = settings_.clock() - started;
}

void NetworkSelector::Rounds::keep_better() {
  constexpr double kClearly = 1.0 + 1e-12;
  gains_.setZero();
  for (Index f = 0; f < scene_.carriers; ++f) {
    const double lost = best_[f].weighted_rate * kClearly;
    gains_[scene_.group_of(f)] +=
        std::isinf(proposed_[f].weighted_rate) ? std::nan("") : proposed_[f].weighted_rate - lost;
  }
  for (Index f = 0; f < scene_.carriers; ++f) {
    if (open_[scene_.group_of(f)] && gains_[scene_.group_of(f)] > 0.0)
      std::swap(best_[f], proposed_[f]);
  }
}

// A search that ends by itself is never cut short, since half a plan is worth little.
void NetworkSelector::Rounds::search(Plan& plan, bool only_members, const Poll& poll) {
  const bool is_long = settings_.method == "exhaustive" || settings_.method == "tabu";
  const double share = scene_.cells > 1 || is_long ? 0.5 : 1.0;
  searches_.run(scene_, {assumed_, only_members, share_of_time(share), !is_long}, plan, pool_,
                poll);
  for (Index f = 0; f < scene_.carriers; ++f) {
    for (const Summary& summary : plan[f].summaries) timed_out_ = timed_out_ || summary.timed_out;
  }
}

// Where a floor or a queue was missed, the same users are planned for what they really heard.
void NetworkSelector::Rounds::keep_promises(const Poll& poll) {
  constexpr int kPasses = 3;  // not tuned: each costs as much as a plan
  // The others raise their power too. On 21 cells, anything up to 2 delivers about the same.
  constexpr double kHeadroom = 1.05;
  for (int pass = 0; pass < kPasses; ++pass) {
    gains_.setZero();
    for (Index f = 0; f < scene_.carriers; ++f)
      gains_[scene_.group_of(f)] += delivery_.broke_a_promise(f) ? 1.0 : 0.0;
    open_ = open_ && gains_ > 0.0;
    if (!open_.any()) break;
    for (Index f = 0; f < scene_.carriers; ++f) {
      if (open_[scene_.group_of(f)])
        assumed_.col(f) = assumed_.col(f).max(kHeadroom * heard_.col(f));
    }
    search(proposed_, true, poll);
    judge(proposed_, false, poll);
    keep_better();
  }
}

// A few subcarriers taken to the end gain more than all of them begun. So only a first plan, which
// has nothing to fall back on, shares its time.
void NetworkSelector::Rounds::coordinate(Start start, double end, Plan& plan, const Poll& poll) {
  const bool is_first = start == Start::kPublished;
  TimeShare time(settings_.clock, end, scene_.carriers, std::min(pool_.size(), scene_.carriers));
  for_each(pool_, scene_.carriers, poll, [&](Index f, Index thread, const Poll& own) {
    const auto iterate = [&](double stop, const Poll& inner) {
      std::optional<Coordination>& worker = coordinations_[thread];
      if (!worker) worker.emplace(scene_.cells, scene_.size, delivery_.ladder());
      const double seconds = stop == Problem::kUnlimited ? stop : stop - settings_.clock();
      if (!worker->run(scene_, f, start, best_[f], plan[f], seconds, inner)) timed_out_ = true;
    };
    if (is_first) {
      time.run([&](double stop) { iterate(stop, own); });
    } else if (!before(end, own, [&](const Poll& timed) { iterate(end, timed); })) {
      plan[f] = best_[f];
    }
  });
}

void NetworkSelector::Rounds::plan_first(const Output* given, const Poll& poll) {
  for (Index f = 0; f < scene_.carriers; ++f) {
    best_[f].clear();
    for (Index cell = 0; cell < scene_.cells && given != nullptr; ++cell)
      best_[f].add(scene_, cell, given[(cell * scene_.carriers) + f]);
  }
  if (scene_.size.users * scene_.size.antennas == 0) return;
  const bool searches = given == nullptr && settings_.method != "wmmse";
  if (searches) {
    search(best_, false, poll);
  } else if (given == nullptr) {
    coordinate(Start::kPublished, share_of_time(1.0), best_, poll);
  }
  if (searches && scene_.cells == 1) {
    delivery_.appraise(scene_, best_);
  } else {
    judge(best_, searches, poll);
  }
  // However late it is, required users get their chance.
  const auto starves = [](const Broadcast& sent) { return sent.starved != kNone; };
  const bool must_go_on = std::any_of(best_.begin(), best_.begin() + scene_.carriers, starves);
  before(must_go_on ? Problem::kUnlimited : deadline_, poll,
         [&](const Poll& timed) { improve(searches, timed); });
}

void NetworkSelector::Rounds::improve(bool searches, const Poll& poll) {
  const auto attempt = [this](const auto& round) {
    open_.setConstant(true);
    try {
      round();
    } catch (const Unsolvable& error) {  // required users may not fit under more interference
      if (error.cause != Unsolvable::Cause::kRequired && error.cause != Unsolvable::Cause::kRules)
        throw;
    }
  };
  if (searches && scene_.cells > 1) {
    first_heard_ = heard_;
    attempt([&] { keep_promises(poll); });
    assumed_ = first_heard_;
    attempt([&] {
      search(proposed_, false, poll);
      judge(proposed_, false, poll);
      keep_better();
      keep_promises(poll);
    });
  }
  if (settings_.precoding != Precoding::kWmmse) return;
  // One cell of single antennas gains nothing from matched filters.
  const bool twice = scene_.cells > 1 || scene_.size.receive_antennas > 1;
  for (const Start start : {Start::kSeeded, Start::kMatched}) {
    if (start == Start::kMatched && !twice) break;
    attempt([&] {
      coordinate(start, share_of_time(start == Start::kSeeded && twice ? 0.5 : 1.0), proposed_,
                 poll);
      judge(proposed_, false, poll);
      keep_better();
    });
  }
}

void NetworkSelector::Rounds::schedule(const Problem* problems, const Output* outputs,
                                       Index carriers, const Cells& cells, const Slot& slot,
                                       const Poll& poll) {
  if (std::isnan(slot.deadline)) throw std::invalid_argument("the deadline is not a number");
  const auto dismiss = [](ThreadPool* pool) { pool->dismiss(); };
  const std::unique_ptr<ThreadPool, decltype(dismiss)> helpers(keep_awake_ ? nullptr : &pool_,
                                                               dismiss);
  scene_.pose(problems, carriers, cells, slot.backlog);
  if (coordinates(settings_)) refuse_limits();
  deadline_ = slot.deadline;
  judging_ = 0.0;
  timed_out_ = false;
  // A lone cell's search checks the channel itself.
  const bool is_checked =
      scene_.cells == 1 && cells.given == nullptr && settings_.method != "wmmse";
  searches_.begin(scene_, slot.same_channel);
  assumed_.setZero();
  if (!is_checked) searches_.expect_interference(scene_, assumed_, pool_, poll);
  plan_first(cells.given, poll);
  for (Index f = 0; f < carriers; ++f) {
    if (const Index user = best_[f].starved; user != kNone) {
      throw Unsolvable(Unsolvable::Cause::kInterference,
                       "a required user misses its min_rate under the other cells' interference",
                       user, (scene_.serving[user] * carriers) + f);
    }
  }
  for_each(pool_, scene_.cells * carriers, {}, [&](Index i, Index, const Poll&) {
    best_[i % carriers].write(scene_, i / carriers, i % carriers, outputs[i]);
    outputs[i].summary->timed_out |= timed_out_;
  });
}

}  // namespace guss
