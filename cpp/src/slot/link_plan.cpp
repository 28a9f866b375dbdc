#include "slot/link_plan.hpp"

namespace guss {
namespace {

// Calls body(user, its first stream, how many it has).
template <class Body>
void each_user(const Output& result, Index modes, const Body& body) {
  for (Index first = 0, end = 0; first < result.summary->streams; first = end) {
    const Index user = result.users[first] / modes;
    while (end < result.summary->streams && result.users[end] / modes == user) ++end;
    body(user, first, end - first);
  }
}

}  // namespace

LinkPlan::LinkPlan(Band& band, Quota& quota, Queues& queues, const Link& link)
    : band_(band),
      quota_(quota),
      queues_(queues),
      ladder_(link),
      adaptation_(band, ladder_),
      overlay_(band.size()),
      ranks_(band.size().users),
      worth_(band.rows()),
      least_ranks_(band.size().users) {
  queues.keep_floors();
}

void LinkPlan::set_limits(const Problem& given, Index row, double& floor, double& cap) const {
  if (!(given.min_rate[row] >= 0.0 && given.min_rate[row] <= given.max_rate[row])) {
    throw std::invalid_argument("rates must satisfy 0 <= min_rate <= max_rate");
  }
  const Index lowest = ladder_.at_least(given.min_rate[row]);
  const Index highest = ladder_.at_most(given.max_rate[row]);
  floor = lowest <= highest ? ladder_[lowest].planned_rate : 0.0;
  cap = lowest <= highest ? ladder_[highest].planned_rate : 0.0;
  if (!given.required[row]) return;
  if (given.min_rate[row] == 0.0) {
    floor = 0.0;  // it must be in the set, with or without power
  } else if (lowest > highest) {
    throw Unsolvable(Unsolvable::Cause::kRequired, "no MCS lies between a required user's limits");
  }
}

void LinkPlan::pose_with_gap(const Problem* problems) {
  const double gap = Ladder::from_db(ladder_.gap_db());
  overlay_.cover(problems, band_.carriers());
  for (Index f = 0; f < band_.carriers(); ++f) {
    const Problem& given = problems[f];
    Problem& planned = overlay_[f];
    if (given.noise.data == nullptr) {
      planned.noise.constant *= gap;
    } else {
      Eigen::Map<Reals>(overlay_.noise(f), band_.rows()) *= gap;
    }
    if (given.min_rate.data == nullptr && given.max_rate.data == nullptr &&
        given.required.all(false)) {
      set_limits(given, 0, planned.min_rate.constant, planned.max_rate.constant);
      continue;
    }
    double* floors = overlay_.min_rate(f);
    double* caps = overlay_.max_rate(f);
    for (Index row = 0; row < band_.rows(); ++row) set_limits(given, row, floors[row], caps[row]);
  }
}

// The rank that keeps most of each user's rate, if it gives up the subcarriers where it has fewer
// streams. False if every user has one rank already.
bool LinkPlan::choose_ranks() {
  const Index modes = band_.modes();
  bool mixed = false;
  worth_.setZero();
  least_ranks_.setZero();
  for (Index f = 0; f < band_.carriers(); ++f) {
    const Output& result = band_.result(f);
    each_user(result, modes, [&](Index user, Index first, Index count) {
      double rate = 0.0;
      for (Index rank = 1; rank <= count; ++rank) {
        rate += result.rates[result.users[first + rank - 1]];
        worth_[(user * modes) + rank - 1] += rate;
      }
      Index& least = least_ranks_[user];
      mixed |= least != 0 && least != count;
      least = least == 0 ? count : std::min(least, count);
    });
  }
  for (Index user = 0; user < ranks_.size(); ++user) {
    bool required = false;
    for (Index f = 0; f < band_.carriers(); ++f) required |= overlay_[f].required[user * modes];
    worth_.segment(user * modes, required ? std::max<Index>(least_ranks_[user], 1) : modes)
        .maxCoeff(&ranks_[user]);
    ++ranks_[user];
  }
  return mixed;
}

// Starts each subcarrier from the streams that it keeps. Others may join only for users already in
// the slot, and up to their rank.
void LinkPlan::keep_ranks(bool only_members) {
  const Index modes = band_.modes();
  for (Index f = 0; f < band_.carriers(); ++f) {
    const Output& result = band_.result(f);
    bool* starts = overlay_.start(f);
    bool* eligible = overlay_.eligible(f);
    std::fill_n(starts, band_.rows(), false);
    each_user(result, modes, [&](Index user, Index first, Index count) {
      for (Index i = 0; count >= ranks_[user] && i < ranks_[user]; ++i)
        starts[result.users[first + i]] = true;
    });
    for (Index row = 0; row < band_.rows(); ++row) {
      const bool may_join = least_ranks_[row / modes] > 0 && row % modes < ranks_[row / modes];
      eligible[row] = eligible[row] && (only_members ? starts[row] : may_join);
    }
  }
}

void LinkPlan::serve(const Problem* problems, const Values<double>& backlog) {
  const bool has_ranks = band_.modes() > 1 && band_.subbands() > 1;
  pose_with_gap(problems);
  band_.mark_as_planned();
  quota_.serve(overlay_.problems(), backlog, has_ranks ? 0.5 : 1.0);
  // After one more search, streams are only taken away, so this ends.
  for (bool searched = false; has_ranks && choose_ranks(); searched = true) {
    keep_ranks(searched);
    queues_.serve(overlay_.problems(), backlog, 1.0, searched ? Effort::kNone : Effort::kFull);
  }
  adaptation_.adapt(problems, backlog);
}

}  // namespace guss
