#include <stdexcept>
#include <string>
#include <thread>

#include "../support.hpp"
#include "guss/parallel.hpp"

namespace testing {
namespace {

std::vector<double> rates_on(Index threads) {
  const guss::Dimensions size{12, 6};
  std::vector<guss::Selector> selectors;
  selectors.reserve(threads);
  for (Index thread = 0; thread < threads; ++thread) selectors.emplace_back(size);
  std::vector<double> rates(300);
  guss::parallel_for(300, threads, [&](Index item, Index worker, const guss::Poll& /*poll*/) {
    const Channel channel(12, 6, static_cast<unsigned>(item));
    guss::Result result(size);
    selectors[worker].select(channel.problem(30.0), result);
    rates[item] += result.summary.sum_rate;
  });
  return rates;
}

void threads_change_nothing_even_from_two_callers() {
  const std::vector<double> expected = rates_on(1);
  std::thread other([&] { CHECK(rates_on(2) == expected); });
  CHECK(rates_on(5) == expected);
  other.join();
}

void the_failure_of_the_lowest_item_is_reported() {
  for (int round = 0; round < 50; ++round) {
    std::string reported;
    try {
      guss::parallel_for(1000, 4, [](Index item, Index /*worker*/, const guss::Poll& /*poll*/) {
        if (item >= 333) throw std::runtime_error(std::to_string(item));
      });
    } catch (const std::runtime_error& error) {
      reported = error.what();
    }
    CHECK(reported == "333");
  }
}

void a_poll_on_the_callers_thread_stops_every_worker() {
  const std::thread::id caller = std::this_thread::get_id();
  const Channel channel(30, 8, 1);
  guss::Settings endless{"tabu"};
  endless.tabu_moves = Index{1} << 60;
  const auto task = [&](Index /*item*/, Index /*worker*/, const guss::Poll& poll) {
    guss::Result result({30, 8});
    const guss::Problem problem = channel.problem(30.0);
    const guss::Output output = result.output();
    guss::Selector({30, 8}, endless).select(&problem, &output, 1, poll);
  };
  for (const Index threads : {1, 3}) {
    int polls = 0;
    const auto poll = [&] {
      CHECK(std::this_thread::get_id() == caller);
      return ++polls == 3;
    };
    CHECK(throws<guss::Cancelled>([&] { guss::parallel_for(10, threads, task, poll); }));
  }
}

}  // namespace
}  // namespace testing

int main() {
  testing::threads_change_nothing_even_from_two_callers();
  testing::the_failure_of_the_lowest_item_is_reported();
  testing::a_poll_on_the_callers_thread_stops_every_worker();
}
