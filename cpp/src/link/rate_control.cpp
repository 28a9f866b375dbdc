#include "link/rate_control.hpp"

#include <algorithm>
#include <cmath>

namespace guss {
namespace {

using Sent = Broadcast::Stream;

// Until its rate is delivered, a stream has the planned one. The last of a queue is planned below
// min_rate.
double floor_of(const Scene& scene, Index f, const Sent& stream) {
  return std::min(scene.at(stream.cell, f).min_rate[stream.user], stream.rate);
}

double capped_rate(const Scene& scene, Index f, const Sent& stream) {
  return std::min(rate_at(stream.sinr), scene.at(stream.cell, f).max_rate[stream.user]);
}

// Calls body(subcarrier, stream) for those that have not been dropped.
template <class Whole, class Body>
void each_stream(Whole& plan, Index first, Index end, const Body& body) {
  for (Index f = first; f < end; ++f) {
    for (auto& stream : plan[f].streams) {
      if (stream.share > 0.0) body(f, stream);
    }
  }
}

}  // namespace

Delivery::Delivery(const Dimensions& size, const SlotSettings& settings, Index threads)
    : workers_(threads),
      broken_(size.carriers),
      places_(size.users),
      planned_(size.users),
      floors_(size.users),
      totals_(size.users),
      failures_(size.users) {
  if (!settings.link.empty()) ladder_.emplace(settings.link);
}

void Delivery::add_up_rates(const Scene& scene, const Plan& plan, Reals& totals) const {
  totals.setZero();
  each_stream(plan, 0, scene.carriers,
              [&](Index, const Sent& stream) { totals[stream.user] += stream.rate; });
  totals /= static_cast<double>(scene.carriers);
}

void Delivery::note_shortfall(const Scene& scene, Index f, Broadcast& sent, const Sent& stream) {
  broken_[f] = true;
  if (scene.at(stream.cell, f).required[stream.user]) sent.starved = stream.user;
}

// Of a subband's streams that fall short, the worse four fifths leave all its subcarriers: that
// may be enough for the others. With half, more stay just at their floors, and Sionna's loop
// decodes 3 % less; with all, two streams that collide are both lost. False if there are none.
bool Delivery::drop_below_floors(const Scene& scene, Plan& plan, Index first, Index end) {
  short_.clear();
  each_stream(plan, first, end, [&](Index f, Sent& stream) {
    const double floor = floor_of(scene, f, stream);
    if (floor == 0.0 || rate_at(stream.sinr) >= floor * (1.0 - 1e-10)) return;
    note_shortfall(scene, f, plan[f], stream);
    bool required = false;
    for (Index other = first; other < end; ++other)
      required |= stream.number == 0 && scene.at(stream.cell, other).required[stream.user];
    if (!required) short_.emplace_back(rate_at(stream.sinr) / floor, &stream);
  });
  std::stable_sort(short_.begin(), short_.end(),
                   [](const auto& a, const auto& b) { return a.first < b.first; });
  for (std::size_t i = 0; i < short_.size() && (i == 0 || 5 * i < 4 * (short_.size() - 1)); ++i) {
    // A subband's subcarriers list the same streams.
    const Sent leaver = *short_[i].second;
    each_stream(plan, first, end, [&leaver](Index, Sent& stream) {
      if (stream.user == leaver.user && stream.number == leaver.number) stream.share = 0.0;
    });
  }
  return !short_.empty();
}

// Leaves each stream's cap as its rate. A queue is shared as the real rates above the floors are.
void Delivery::share_queues(const Scene& scene, Plan& plan) {
  constexpr double kJustUnder = 1.0 - 1e-12;  // so that no sum of rates rounds to above a backlog
  floors_.setZero();
  totals_.setZero();
  each_stream(plan, 0, scene.carriers, [&](Index f, const Sent& stream) {
    if (scene.backlogs[stream.user] == Problem::kUnlimited) return;
    floors_[stream.user] += floor_of(scene, f, stream);
    totals_[stream.user] +=
        std::max(capped_rate(scene, f, stream) - floor_of(scene, f, stream), 0.0);
  });
  each_stream(plan, 0, scene.carriers, [&](Index f, Sent& stream) {
    const Index user = stream.user;
    double cap = Problem::kUnlimited;
    if (scene.backlogs[user] < Problem::kUnlimited) {
      const double floor = floor_of(scene, f, stream);
      const double above = capped_rate(scene, f, stream) - floor;
      const double spare =
          (scene.backlogs[user] * static_cast<double>(scene.carriers) * kJustUnder) - floors_[user];
      cap = floor + (above > 0.0 && spare > 0.0 ? spare * (above / totals_[user]) : 0.0);
    }
    stream.rate = std::min(cap, scene.at(stream.cell, f).max_rate[user]);
  });
}

void Delivery::deliver_rates(const Scene& scene, Plan& plan, Measurement& measurement,
                             ThreadPool& pool, const Poll& poll) {
  for (Index first = 0, end = 0; first < scene.carriers; first = end) {
    while (end < scene.carriers && scene.subband_of(end) == first) ++end;
    while (drop_below_floors(scene, plan, first, end)) {
      for (Index f = first; f < end; ++f) {
        measurement[f].add_up(plan[f]);
        plan[f].starved = kNone;
      }
    }
  }
  share_queues(scene, plan);
  for_each(pool, scene.carriers, poll, [&](Index f, Index thread, const Poll& own) {
    std::vector<double>& highest = workers_[thread].highest;
    highest.clear();
    for (const Sent& stream : plan[f].streams) highest.push_back(sinr_for(stream.rate));
    StopCheck stop_check;
    stop_check.use_poll(own);
    workers_[thread].control.turn_down(plan[f], measurement[f], highest, stop_check);
    for (Sent& stream : plan[f].streams) stream.rate = std::min(stream.rate, rate_at(stream.sinr));
  });
}

// The worst first. False if there are none.
bool Delivery::list_failing() {
  failing_.clear();
  for (Index user = 0; user < failures_.size(); ++user) {
    if (failures_[user] >= 0.0) failing_.push_back(user);
  }
  std::stable_sort(failing_.begin(), failing_.end(),
                   [this](Index a, Index b) { return failures_[a] < failures_[b]; });
  return !failing_.empty();
}

// What one user gives up raises the others' SINRs, so all choose a second time.
void Delivery::deliver_blocks(const Scene& scene, const McsTable& ladder, Plan& plan,
                              Measurement& measurement, ThreadPool& pool, const Poll& poll) {
  for (std::vector<Place>& places : places_) places.clear();
  for (Index f = 0; f < scene.carriers; ++f) {
    for (Index i = 0; i < plan[f].size(); ++i) {
      std::vector<Place>& places = places_[plan[f].streams[i].user];
      if (plan[f].streams[i].number == 0) places.push_back({f, i, 0});
      ++places.back().rank;
    }
  }
  std::atomic<bool> changed{false};
  const auto fit = [&](Index user, Index thread, bool finally) {
    const auto [trimmed, failure] =
        workers_[thread].trimming.fit(scene, ladder, user, places_[user], finally, plan);
    failures_[user] = failure;
    if (trimmed) changed = true;
  };
  const auto fit_all = [&](bool finally) {
    for_each(pool, scene.cells, poll, [&](Index cell, Index thread, const Poll&) {
      for (const Index user : scene.members[cell]) fit(user, thread, finally);
    });
  };
  const auto add_up = [&] {
    if (!changed.exchange(false)) return;
    for_each(pool, scene.carriers, poll,
             [&](Index f, Index, const Poll&) { measurement[f].add_up(plan[f]); });
  };
  fit_all(false);
  const bool settled = !changed && (failures_ < 0.0).all();
  // Of those who reach no MCS the worse half leaves, which may be enough for the others.
  while (list_failing()) {
    const std::size_t leavers = (failing_.size() + 1) / 2;
    for (std::size_t i = 0; i < leavers; ++i) fit(failing_[i], 0, true);
    if (leavers < failing_.size()) add_up();
    for (std::size_t i = leavers; i < failing_.size(); ++i) fit(failing_[i], 0, false);
  }
  add_up();
  if (!settled) fit_all(true);
  add_up();
  for (Index f = 0; f < scene.carriers; ++f) {
    for (const Sent& stream : plan[f].streams) {
      if (stream.number == 0 && stream.mcs == kNone &&
          scene.at(stream.cell, f).min_rate[stream.user] > 0.0)
        note_shortfall(scene, f, plan[f], stream);
    }
  }
}

void Delivery::deliver(const Scene& scene, Plan& plan, Measurement& measurement, ThreadPool& pool,
                       const Poll& poll) {
  constexpr double kEmptied = 1.0 - 1e-6;
  broken_.setConstant(false);
  add_up_rates(scene, plan, planned_);
  if (ladder_) {
    deliver_blocks(scene, *ladder_, plan, measurement, pool, poll);
  } else {
    deliver_rates(scene, plan, measurement, pool, poll);
  }
  for_each(pool, scene.carriers, poll, [&](Index f, Index, const Poll&) {
    plan[f].apply_shares();
    plan[f].as_searched = false;
  });
  appraise(scene, plan);
  const auto emptied = kEmptied * scene.backlogs;
  broken_[0] = broken_[0] || (planned_ >= emptied && totals_ < emptied).any();
}

void Delivery::appraise(const Scene& scene, Plan& plan) {
  add_up_rates(scene, plan, totals_);
  for (Index f = 0; f < scene.carriers; ++f)
    plan[f].weighted_rate = plan[f].starved == kNone ? 0.0 : -Problem::kUnlimited;
  each_stream(plan, 0, scene.carriers, [&](Index f, const Sent& stream) {
    if (stream.rate == 0.0) return;
    const double useful = std::min(scene.backlogs[stream.user] / totals_[stream.user], 1.0);
    plan[f].weighted_rate += scene.at(stream.cell, f).weights[stream.user] * stream.rate * useful;
  });
}

}  // namespace guss
