#include "slot/queues.hpp"

#include <cmath>
#include <stdexcept>

namespace guss {
namespace {

constexpr double kJustUnder = 1.0 - 1e-12;  // so that no sum of rates rounds to above a backlog
constexpr double kRoundedUp = 1.0 + 2e-13;
constexpr double kCrumb = 1e-9;  // of a queue: not worth a stream
constexpr int kDiscountRounds = 2;
constexpr int kMostPins = 8;

}  // namespace

Queues::Queues(Band& band) : band_(band), overlay_(band.size()), best_(band.size()) {
  for (Reals* values : {&allowance_, &sent_, &left_, &taken_, &discount_, &done_after_}) {
    values->resize(band.size().users);
  }
}

void Queues::read(const Values<double>& backlog) {
  const auto carriers = static_cast<double>(band_.carriers());
  const double margin = band_.carriers() * band_.modes() > 1 ? kJustUnder : 1.0;
  for (Index user = 0; user < allowance_.size(); ++user) {
    if (!(backlog[user] >= 0.0)) throw std::invalid_argument("backlog must be at least 0");
    constexpr double kEndless = 1e100;
    allowance_[user] = std::min(backlog[user], kEndless) * carriers * margin;
  }
  left_ = allowance_;
  discount_.setOnes();
}

void Queues::count(Band::Span span) {
  taken_.setZero();
  for (Index f = span.first; f < span.end; ++f) {
    const Output& result = band_.result(f);
    for (Index stream = 0; stream < result.summary->streams; ++stream) {
      taken_[result.users[stream] / band_.modes()] += result.rates[result.users[stream]];
    }
  }
}

void Queues::book(double sign) {
  sent_ += sign * taken_;
  left_ = (allowance_ - sent_ < kCrumb * allowance_).select(0.0, allowance_ - sent_);
}

void Queues::set_cap(Index f, Index row, double cap) {
  if (keeps_floors_ && cap > 0.0) cap = std::max(cap, problems_[f].min_rate[row]);
  overlay_.max_rate(f)[row] = std::min(problems_[f].max_rate[row], cap);
  if (problems_[f].min_rate.all(0.0)) return;
  overlay_.min_rate(f)[row] = std::min(problems_[f].min_rate[row], cap);
}

// Each of a user's streams may have its whole share, since few users get more than one.
void Queues::set_caps(Band::Span span, bool topping_up) {
  const Index modes = band_.modes();
  for (Index f = span.first; f < span.end; ++f) {
    for (Index user = 0; user < left_.size(); ++user) {
      // A required user takes up a place everywhere, so it is paced.
      const bool paced = problems_[f].required[user * modes] && !topping_up;
      const Index parts = (paced ? band_.carriers() : span.end) - span.first;
      const double share = left_[user] / static_cast<double>(parts);
      for (Index row = user * modes; row < (user + 1) * modes; ++row) {
        const double so_far = topping_up ? band_.result(f).rates[row] : 0.0;
        const double more = so_far > 0.0 ? so_far + (left_[user] - taken_[user]) : 0.0;
        set_cap(f, row, std::max(share, more));
      }
    }
  }
}

// Caps the users who got too much at what they got, cut to fit, weakest modes first.
bool Queues::pin(Band::Span span, bool everybody) {
  count(span);
  if ((taken_ <= left_ * kRoundedUp).all()) return false;
  const Index modes = band_.modes();
  for (Index user = 0; user < left_.size(); ++user) {
    if (taken_[user] <= left_[user] && !everybody) continue;
    double room = left_[user];
    for (Index row = user * modes; row < (user + 1) * modes; ++row) {
      double got = 0.0;
      for (Index f = span.first; f < span.end; ++f) got += band_.result(f).rates[row];
      const double kept = got > room ? room / got : 1.0;
      room = room - got < kCrumb * allowance_[user] ? 0.0 : room - got;
      for (Index f = span.first; f < span.end; ++f)
        set_cap(f, row, band_.result(f).rates[row] * kept);
    }
  }
  return true;
}

void Queues::visit(Index subband, Effort effort, double share, bool topping_up) {
  const Band::Span span = band_.span(subband);
  const int most_pins = keeps_floors_ ? 2 : kMostPins;  // no pin removes padding
  set_caps(span, topping_up);
  for (int pins = 0; pins == 0 || (pins <= most_pins && pin(span, pins == most_pins)); ++pins) {
    for (Index f = span.first; f < span.end; ++f) {
      if (topping_up || pins > 0) {
        overlay_.start_from(f, band_.result(f));
      } else {
        overlay_[f].start = problems_[f].start;
      }
    }
    band_.solve_one(subband, overlay_.problems(), pins < most_pins ? effort : Effort::kNone, share);
  }
  count(span);
  book(1.0);
}

void Queues::carry(Effort effort, double share) {
  const Index subbands = band_.subbands();
  left_ = allowance_;
  sent_.setZero();
  done_after_.setOnes();
  for (Index subband = 0; subband < subbands; ++subband) {
    const double remaining = static_cast<double>(subbands - subband);
    visit(subband, effort, share / remaining, false);
    const double progress = static_cast<double>(subband + 1) / static_cast<double>(subbands);
    done_after_ = (left_ <= 0.0).select(done_after_.min(progress), done_after_);
  }
}

// Offers every subband what is still queued, at the true weights and from the set that it has.
void Queues::top_up(Effort effort) {
  for (Index subband = 0; subband < band_.subbands() && !band_.late(); ++subband) {
    const Band::Span span = band_.span(subband);
    for (Index f = span.first; f < span.end; ++f) overlay_[f].weights = problems_[f].weights;
    count(span);
    book(-1.0);
    visit(subband, effort, 0.5, true);
  }
}

bool Queues::discount_early_finishers() {
  if (!(done_after_ < 1.0 && allowance_ > 0.0).any()) return false;
  discount_ *= done_after_.pow(0.25);
  for (Index f = 0; f < band_.carriers(); ++f) {
    double* weights = overlay_.weights(f);
    for (Index row = 0; row < band_.rows(); ++row) {
      weights[row] = problems_[f].weights[row] * discount_[row / band_.modes()];
    }
  }
  return true;
}

void Queues::serve(const Problem* problems, const Values<double>& backlog, double share,
                   Effort effort) {
  if (backlog.all(Problem::kUnlimited)) {
    band_.solve(problems, effort, share);
    return;
  }
  read(backlog);
  problems_ = problems;
  overlay_.cover(problems, band_.carriers());
  // Queues too long to matter need no order, and so no visits.
  for (Index subband = 0; subband < band_.subbands(); ++subband)
    set_caps(band_.span(subband), false);
  band_.solve(overlay_.problems(), effort, band_.carriers() > 1 ? share / 3.0 : share);
  count({0, band_.carriers()});
  const bool wide = band_.subbands() < band_.carriers();
  if ((taken_ <= left_).all() && !wide) return;

  band_.mark_as_planned();
  carry(effort, share);
  double record = -1.0;
  for (int round = 0; (left_ > 0.0).any(); ++round) {
    top_up(effort);
    const bool improved = band_.objective() > record;
    record = std::max(record, band_.objective());
    const bool again = round < kDiscountRounds && effort == Effort::kFull &&
                       band_.method_scores() && (left_ > 0.0).any() && discount_early_finishers() &&
                       !band_.late();
    if (improved && again) best_.save(band_);
    if (!improved && !again) best_.restore(band_);
    if (!again) return;
    carry(effort, share / 2.0);
  }
}

}  // namespace guss
