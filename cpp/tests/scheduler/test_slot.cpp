// Deadlines, on a simulated clock, and the rules that span a slot's subcarriers.
#include <set>

#include "../support.hpp"

namespace testing {
namespace {

double now = 0.0;
double tick() { return now += 1.0; }

guss::Settings on_our_clock(const char* method) {
  guss::Settings settings{method};
  settings.clock = tick;
  return settings;
}

// A poll stands for a fixed amount of work, so it moves the clock too. A stage that did not look
// at the clock would let it run on.
void every_stage_stops_at_the_deadline(const char* method, double seconds) {
  constexpr Index kSize = 96;
  const Channel channel(kSize, kSize, 1);
  guss::Problem problem = channel.problem(1000.0);
  problem.antenna_power.constant = 1000.0 / kSize;
  problem.start.constant = std::string(method) == "given";
  guss::Selector selector({kSize, kSize}, on_our_clock(method));
  guss::Result result({kSize, kSize});
  const guss::Output output = result.output();
  guss::Slot slot;
  slot.deadline = now + seconds;
  selector.schedule(&problem, &output, 1, slot, [] { return tick() < 0.0; });
  CHECK(now < slot.deadline + 60.0);
  CHECK(result.summary.sum_rate > 0.0);
  CHECK(!result.summary.optimal);
  CHECK(result.summary.timed_out || seconds > 0.0);
  for (Index m = 0; m < kSize; ++m) {
    double load = 0.0;
    for (Index stream = 0; stream < kSize; ++stream)
      load += std::norm(result.precoder[(stream * kSize) + m]);
    CHECK(load <= problem.antenna_power.constant);
  }
}

void a_time_limit_is_a_deadline() {
  const Channel channel(40, 40, 2);
  guss::Settings settings = on_our_clock("exhaustive");
  settings.time_limit = 500.0;
  guss::Result result({40, 40});
  const double started = now;
  guss::Selector({40, 40}, settings).select(channel.problem(30.0), result);
  CHECK(result.summary.timed_out && !result.summary.optimal);
  CHECK(now - started >= 500.0 && now - started < 510.0);
}

void subbands_share_the_time_before_the_deadline(const char* method) {
  Slot slot(30, 24);
  guss::Slot limits;
  limits.deadline = now + (10.0 * Slot::kCarriers);
  slot.run(on_our_clock(method), {1}, limits);
  for (const guss::Result& result : slot.results) {
    CHECK(result.summary.timed_out);
    CHECK(result.summary.streams >= 5 && result.summary.streams <= 10);
  }
}

void all_slot_rules_hold_together(const char* method, Index threads) {
  Slot slot(12, 4);
  guss::SlotSettings settings{2, 0, threads};
  settings.max_scheduled = 5;
  settings.link = guss::nr_link(2);
  settings.ports = 3;
  settings.contiguous = true;
  guss::Slot limits;
  limits.backlog.constant = 2.0;
  slot.run({method}, settings, limits);
  std::set<std::pair<Index, Index>> schemes;
  std::set<std::pair<Index, Index>> ports;
  std::set<Index> users;
  std::set<Index> before;
  for (const guss::Result& result : slot.results) {
    std::set<Index> in_use;
    for (Index stream = 0; stream < result.summary.streams; ++stream) {
      const Index user = result.users[stream];
      CHECK(users.insert(user).second || before.count(user) == 1);
      CHECK(in_use.insert(result.ports[stream]).second && result.ports[stream] < 3);
      ports.emplace(user, result.ports[stream]);
      schemes.emplace(user, result.mcs[user]);
      CHECK(result.rates[user] == settings.link[result.mcs[user]].efficiency());
    }
    before = {result.users.begin(), result.users.end()};
  }
  CHECK(users.size() == 5 && schemes.size() == 5 && ports.size() == 5);
}

// The objective with a deadline so many ticks away.
double objective_after(const char* method, double backlog, double ticks) {
  Slot slot(30, 8);
  guss::SlotSettings settings{1};
  settings.max_scheduled = 12;
  guss::Slot limits;
  limits.deadline = now + ticks;
  limits.backlog.constant = backlog;
  slot.run(on_our_clock(method), settings, limits);
  double total = 0.0;
  for (const guss::Result& result : slot.results) total += result.summary.objective;
  CHECK(ticks > 5.0 || slot.results[0].summary.timed_out);
  return total;
}

// The search only estimates what a buffer will take from each layer. So with buffers, a move that
// it counts as a gain can lose: 2.9 % on this slot.
void a_later_deadline_loses_a_few_percent_at_most(const char* method, double backlog) {
  const double share_kept = backlog == guss::Problem::kUnlimited ? 0.98 : 0.96;
  double best = 0.0;
  for (int ticks = 0; ticks < 120; ++ticks) {
    const double objective = objective_after(method, backlog, ticks);
    CHECK(objective > share_kept * best);
    best = std::max(best, objective);
  }
  CHECK(objective_after(method, backlog, 0.0) < 0.5 * best);
  CHECK(objective_after(method, backlog, 12.0) > 0.9 * best);
}

void bad_settings_are_refused() {
  guss::SlotSettings settings;
  settings.link = {{3, 0.5, 0.0}};
  CHECK(throws<std::invalid_argument>([&] { guss::Selector({2, 2}, {}, settings); }));
  CHECK(throws<std::invalid_argument>([] { guss::Selector({2, 2}, {}, {1, 0, 0}); }));
  settings = {};
  settings.ports = 2;
  CHECK(throws<std::invalid_argument>([&] { guss::Selector({2, 2}, {}, settings); }));
  settings = {3};
  settings.link = guss::nr_link(4);
  settings.bundle = 2;
  CHECK(throws<std::invalid_argument>([&] { guss::Selector({2, 2, 6}, {}, settings); }));
  CHECK(throws<std::invalid_argument>([] { guss::nr_link(0); }));
}

}  // namespace
}  // namespace testing

int main() {
  for (const char* method : testing::kMethods) {
    for (const double seconds : {0.0, 40.0, 400.0})
      testing::every_stage_stops_at_the_deadline(method, seconds);
  }
  testing::a_time_limit_is_a_deadline();
  for (const char* method : {"guss", "guss-fast"}) {
    testing::subbands_share_the_time_before_the_deadline(method);
    for (const guss::Index threads : {1, 3}) testing::all_slot_rules_hold_together(method, threads);
  }
  testing::a_later_deadline_loses_a_few_percent_at_most("guss-fast", 4.0);
  testing::a_later_deadline_loses_a_few_percent_at_most("guss", guss::Problem::kUnlimited);
  testing::bad_settings_are_refused();
}
