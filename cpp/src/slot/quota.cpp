#include "slot/quota.hpp"

#include <cmath>
#include <numeric>

#include "state/limits.hpp"

namespace guss {

Quota::Quota(Band& band, Queues& queues, Index most_users)
    : band_(band),
      queues_(queues),
      most_users_(most_users),
      overlay_(band.size()),
      best_(band.size()),
      worth_(band.size().users),
      order_(band.size().users),
      surpluses_(padded(band.rows())),
      promise_(surpluses_.size()) {
  if (most_users < 0) throw std::invalid_argument("max_scheduled must be at least 0");
}

// Sums what each user of the band's plan is worth, and returns how many there are.
Index Quota::tally() {
  worth_.setConstant(-1.0);
  for (Index f = 0; f < band_.carriers(); ++f) {
    const Output& result = band_.result(f);
    for (Index stream = 0; stream < result.summary->streams; ++stream) {
      const Index row = result.users[stream];
      double& worth = worth_[row / band_.modes()];
      worth = std::max(worth, 0.0) + (problems_[f].weights[row] * result.rates[row]);
      if (problems_[f].required[row]) worth = Problem::kUnlimited;
    }
  }
  if ((worth_ == Problem::kUnlimited).count() > most_users_) {
    throw Unsolvable(Unsolvable::Cause::kRequired, "more users are required than max_scheduled");
  }
  return (worth_ >= 0.0).count();
}

void Quota::admit_the_best() {
  std::iota(order_.begin(), order_.end(), 0);
  const auto last = order_.begin() + most_users_;
  const Values<double>& priority = problems_->priority;
  const Index modes = band_.modes();
  const bool in_turn = priority.data != nullptr;
  std::nth_element(order_.begin(), last, order_.end(), [&](Index a, Index b) {
    const auto claim = [&](Index user) {
      const bool waits = in_turn && worth_[user] >= 0.0 && worth_[user] < Problem::kUnlimited;
      return waits ? priority[user * modes] : worth_[user];
    };
    return std::pair(claim(b), a) < std::pair(claim(a), b);
  });
  overlay_.cover(problems_, band_.carriers());
  for (Index f = 0; f < band_.carriers(); ++f) {
    bool* eligible = overlay_.eligible(f);
    std::for_each(last, order_.end(),
                  [&](Index user) { std::fill_n(eligible + (user * modes), modes, false); });
  }
}

// In the unit of the weights. A stream at its cap would pay more.
double Quota::price_in(Index carrier) const {
  const Output& result = band_.result(carrier);
  const Problem& problem = problems_[carrier];
  double price = Problem::kUnlimited;
  double spent = 0.0;
  for (Index stream = 0; stream < result.summary->streams; ++stream) {
    const Index row = result.users[stream];
    spent += result.powers[row] / problem.power;
    if (result.rates[row] <= problem.min_rate[row] * (1.0 + 1e-9)) continue;
    price = std::min(price, problem.weights[row] * (1.0 - std::exp2(-result.rates[row])) *
                                problem.power / result.powers[row]);
  }
  return spent > 0.99 && price < Problem::kUnlimited ? price : 0.0;
}

// What each user would gain, on the subcarriers where it beats the members of the band's plan, if
// nobody interfered (see Demand). Those members come before all.
void Quota::rank_by_promise() {
  const Index rows = band_.rows();
  promise_.setZero();
  for (Index f = 0; f < band_.carriers(); ++f) {
    const Problem& problem = problems_[f];
    const double price = price_in(f);
    const double cap = problem.max_rate.data == nullptr ? std::exp2(problem.max_rate.constant) - 1.0
                                                        : Problem::kUnlimited;
    for (Index first = 0; first < rows; first += kBlock) {
      std::array<double, kBlock> gains;
      std::array<double, kBlock> weights;
      for (Index lane = 0; lane < kBlock; ++lane) {
        const Index row = std::min(first + lane, rows - 1);
        const bool open = problem.eligible[row] && problem.max_rate[row] > 0.0;
        gains[lane] = open ? band_.squared_norm(f, row) * problem.power / problem.noise[row] : 0.0;
        weights[lane] = open ? problem.weights[row] : 0.0;
      }
      const Lanes gain = min(max(Lanes::load(gains.data()), kSilentGain), kHighestSnr);
      surplus<Lanes>(gain, Lanes::load(weights.data()), 0.0, cap, price).store(&surpluses_[first]);
    }
    const Output& result = band_.result(f);
    double usual = 0.0;
    for (Index stream = 0; stream < result.summary->streams; ++stream) {
      usual += surpluses_[result.users[stream]] / static_cast<double>(result.summary->streams);
    }
    constexpr double kBelowUsual = 0.1;  // so that those who beat nobody have an order too
    promise_ += (surpluses_ - usual).max(0.0) + (kBelowUsual * surpluses_);
  }
  for (Index user = 0; user < worth_.size(); ++user) {
    const double promise = promise_.segment(user * band_.modes(), band_.modes()).sum();
    const bool has_queue = (*backlog_)[user] > 0.0 && promise > 0.0;
    worth_[user] = worth_[user] >= 0.0 ? Problem::kUnlimited : has_queue ? promise : -1.0;
  }
}

// False if the users that are required on different subcarriers do not fit together.
bool Quota::plan_one_set(double share, Effort effort) {
  overlay_.cover(problems_, band_.carriers());
  for (Index f = 0; f < band_.carriers(); ++f) {
    overlay_[f].max_users = std::min(problems_[f].max_users, most_users_);
  }
  bool planned = true;
  band_.use_one_set(true);
  try {
    queues_.serve(overlay_.problems(), *backlog_, share, effort);
  } catch (const Unsolvable& error) {
    if (error.cause != Unsolvable::Cause::kRequired) throw;
    planned = false;
  }
  band_.use_one_set(false);
  return planned;
}

// Searches only gain, so the one set is needed again only if the result is not clearly better.
void Quota::improve_on_one_set(double share) {
  constexpr double kClearly = 1.002;
  const double record = band_.objective();
  tally();
  rank_by_promise();
  admit_the_best();
  for (Index f = 0; f < band_.carriers(); ++f) overlay_.start_from(f, band_.result(0));
  queues_.serve(overlay_.problems(), *backlog_, share);
  const double found = band_.objective();
  if (found > record * kClearly || band_.late()) return;
  best_.save(band_);
  plan_one_set(share, Effort::kFull);
  if (band_.objective() < found) best_.restore(band_);
}

void Quota::serve(const Problem* problems, const Values<double>& backlog, double share) {
  problems_ = problems;
  backlog_ = &backlog;
  const bool one_set = band_.subbands() == 1;
  if (most_users_ >= band_.size().users || (one_set && most_users_ >= band_.size().capacity())) {
    queues_.serve(problems, backlog, share);
    return;
  }
  const bool is_all = one_set && band_.modes() == 1;
  if (is_all && band_.can_use_one_set() && plan_one_set(share, Effort::kFull)) return;
  const Effort effort =
      backlog.all(Problem::kUnlimited) && !band_.has_deadline() ? Effort::kRough : Effort::kFull;
  if (band_.can_use_one_set() && plan_one_set(share / 2.0, effort)) {
    band_.mark_as_planned();
    if (!band_.late()) improve_on_one_set(share);
    return;
  }
  queues_.serve(problems, backlog, share / 2.0);
  if (tally() <= most_users_) return;
  band_.mark_as_planned();
  admit_the_best();
  queues_.serve(overlay_.problems(), backlog, share);
}

}  // namespace guss
