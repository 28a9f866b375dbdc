#include "scheduler/sequential_allocator.hpp"

#include <cmath>
#include <numeric>

namespace guss {

Turns::Turns(Band& band, ResourceGrid& grid, Terms& terms)
    : band_(band),
      grid_(grid),
      terms_(terms),
      list_(band.size().capacity()),
      order_(band.size().users),
      claims_(order_.size()),
      left_(order_.size()),
      taken_(order_.size()) {}

// The rate of a user who has the subband to itself.
double Turns::alone(Index subband, Index user) const {
  const Index row = user * band_.modes();
  double total = 0.0;
  for (auto [f, end] = band_.span(subband); f < end; ++f) {
    const Problem& problem = terms_.problems()[f];
    const double rate = std::log1p(band_.gain(problem, f, row)) / std::log(2.0);
    if (!problem.eligible[row] || problem.max_users < 1 || !(rate >= problem.min_rate[row]))
      return 0.0;
    total += std::min(rate, problem.max_rate[row]);
  }
  return total;
}

// Returns the subband to begin with.
Index Turns::admit() {
  const Rules& rules = grid_.rules();
  const Index users = order_.size();
  if (users == 0 || (rules.most_users >= users && (!rules.one_port || band_.subbands() == 1)))
    return 0;
  band_.measure();
  for (Index user = 0; user < users; ++user) {
    const Index row = user * band_.modes();
    double rate = 0.0;
    double weighted_rate = 0.0;
    for (Index subband = 0; subband < band_.subbands(); ++subband) {
      const double here = alone(subband, user);
      rate += here;
      weighted_rate += here * terms_.problems()[band_.span(subband).first].weights[row];
    }
    const Values<double>& priority = terms_.problems()->priority;
    if (weighted_rate > 0.0) {
      claims_[user] = priority.data != nullptr ? priority[row]
                                               : weighted_rate * std::min(left_[user] / rate, 1.0);
    }
    if (!(claims_[user] >= 0.0)) claims_[user] = 0.0;  // bad input is reported by the solver
  }
  Index favourite = 0;
  claims_.maxCoeff(&favourite);
  std::iota(order_.begin(), order_.end(), 0);
  std::sort(order_.begin(), order_.end(), [this](Index a, Index b) {
    return std::tuple(grid_.squares_of(b) > 0, claims_[b], a) <
           std::tuple(grid_.squares_of(a) > 0, claims_[a], b);
  });
  for (Index place = rules.most_users; place < users; ++place) claims_[order_[place]] = -1.0;
  Index first = 0;
  for (Index subband = 1; subband < band_.subbands() && rules.one_port; ++subband) {
    if (alone(subband, favourite) > alone(first, favourite)) first = subband;
  }
  return first;
}

bool Turns::may_join(Index subband, Index previous, Index row) const {
  const Rules& rules = grid_.rules();
  const Index user = band_.user_of(row);
  if (claims_[user] < 0.0 || !(left_[user] > 0.0)) return false;
  if (grid_.squares_of(user) == 0 || band_.subbands() == 1) return true;
  if (grid_.subbands_of(row) == 0) return !rules.one_rank;
  if (!rules.one_port) return true;
  const Index port = grid_.port_of(row);
  return grid_.at(port, subband) == row ||
         (previous != kNone && grid_.at(port, previous) == row && grid_.at(port, subband) == kNone);
}

// False for a stream whose user's stronger ones could empty its queue on their share of the power.
bool Turns::is_needed(Band::Span span, Index row) {
  const Index user = band_.user_of(row);
  if (row == user * band_.modes() || !terms_.queued() || grid_.subbands_of(row) > 0) return true;
  band_.measure();
  double rate = 0.0;
  for (Index f = span.first; f < span.end; ++f) {
    const Problem& problem = terms_.problems()[f];
    for (Index stronger = user * band_.modes(); stronger < row; ++stronger) {
      const double gain =
          band_.gain(problem, f, stronger) / static_cast<double>(grid_.rules().ports);
      rate += std::min(std::log2(1.0 + gain), problem.max_rate[stronger]);
    }
  }
  return rate < left_[user];
}

void Turns::pose(Index subband, Index previous) {
  const Rules& rules = grid_.rules();
  const Band::Span span = band_.span(subband);
  Overlay& overlay = terms_.overlay;
  for (Index f = span.first; f < span.end; ++f) {
    Index& most = overlay[f].max_users;
    most = std::min({most, rules.ports, std::min(rules.most_users, kMaxUsers) * band_.modes()});
  }
  for (Index row = 0; row < band_.rows(); ++row) {
    const bool allowed = may_join(subband, previous, row) && is_needed(span, row);
    const bool holds = rules.one_port && previous != kNone && grid_.subbands_of(row) > 0;
    for (Index f = span.first; f < span.end; ++f) {
      if (!allowed) overlay.eligible(f)[row] = false;
      if (allowed && holds) overlay.start(f)[row] = true;
      // A required user takes a place everywhere, so it is paced.
      const Index parts = overlay[f].required[row] ? carriers_left_ : span.size();
      terms_.cap(f, row, left_[band_.user_of(row)] / static_cast<double>(parts));
    }
  }
}

// Enters the subband's result in the grid. False if a user lacks some of its streams: it is then
// left out, unless it has at least half of them and may be completed.
bool Turns::seat(Index subband, bool may_complete) {
  const Rules& rules = grid_.rules();
  const Output& result = band_.result(band_.span(subband).first);
  for (Index port = 0; port < rules.ports; ++port) {
    if (!grid_.pinned(port, subband)) grid_.set(port, subband, kNone);
  }
  list_.size = 0;
  bool whole = true;
  Index room = std::min(rules.ports, band_.size().capacity()) - result.summary->streams;
  for (Index first = 0, end = 0; first < result.summary->streams; first = end) {
    const Index user = band_.user_of(result.users[first]);
    while (end < result.summary->streams && band_.user_of(result.users[end]) == user) ++end;
    const Index missing = rules.one_rank ? grid_.rank_of(user) - (end - first) : 0;
    whole &= missing <= 0;
    if (missing <= 0) {
      for (Index i = first; i < end; ++i) list_.users[list_.size++] = result.users[i];
    } else if (may_complete && missing <= end - first && missing <= room) {
      room -= missing;
      for (Index row = user * band_.modes(); row < (user + 1) * band_.modes(); ++row) {
        if (grid_.subbands_of(row) > 0) list_.users[list_.size++] = row;
      }
    }
  }
  for (const Index row : list_) {
    if (rules.one_port && grid_.subbands_of(row) > 0) grid_.set(grid_.port_of(row), subband, row);
  }
  for (const Index row : list_) {
    if (grid_.find(subband, row) == kNone) grid_.set(grid_.find(subband, kNone), subband, row);
  }
  return whole;
}

void Turns::tally(Index subband) {
  taken_.setZero();
  for (auto [f, end] = band_.span(subband); f < end; ++f) {
    const Output& result = band_.result(f);
    for (Index stream = 0; stream < result.summary->streams; ++stream)
      taken_[band_.user_of(result.users[stream])] += result.rates[result.users[stream]];
  }
}

// Each of a user's streams was allowed its whole queue. True if they must be capped to share it.
bool Turns::fit_queues(Index subband) {
  tally(subband);
  bool shared = false;
  for (Index i = 1; i < list_.size; ++i) {
    const Index user = band_.user_of(list_.users[i]);
    shared |= user == band_.user_of(list_.users[i - 1]) && left_[user] < Problem::kUnlimited;
  }
  for (auto [f, end] = band_.span(subband); f < end && shared; ++f) {
    for (const Index row : list_) {
      const Index user = band_.user_of(row);
      const double share = taken_[user] > 0.0 ? band_.result(f).rates[row] / taken_[user] : 0.0;
      if (left_[user] < Problem::kUnlimited) terms_.cap(f, row, left_[user] * share);
    }
  }
  return shared && (taken_ > left_).any();
}

void Turns::visit(Index subband, Index previous, double end) {
  constexpr double kCrumb = 1e-9;  // of a queue: not worth a stream
  pose(subband, previous);
  band_.solve(subband, terms_.problems(), end);
  const auto serve = [&] {
    band_.mark_as_planned();
    band_.serve(band_.solver(), subband, terms_.problems(), list_);
  };
  for (bool first = true; !seat(subband, first); first = false) serve();
  if (fit_queues(subband)) {
    serve();
    while (!seat(subband, false)) serve();
  }
  tally(subband);
  left_ = (left_ - taken_ < kCrumb * terms_.allowances()).select(0.0, left_ - taken_);
  carriers_left_ -= band_.span(subband).size();
}

void Turns::run(bool admits_first) {
  left_ = terms_.allowances() * terms_.rounding();
  carriers_left_ = band_.carriers();
  claims_.setZero();
  const Index first = admits_first ? admit() : 0;
  TimeShare time = band_.share_time(1);
  for (Index subband = first; subband < band_.subbands(); ++subband)
    time.run([&](double end) { visit(subband, subband > first ? subband - 1 : kNone, end); });
  for (Index subband = first - 1; subband >= 0; --subband)
    time.run([&](double end) { visit(subband, subband + 1, end); });
}

}  // namespace guss
