#include "../support.hpp"
#include "guss/network.hpp"

namespace testing {
namespace {

constexpr Index kCells = 3;
constexpr Index kCarriers = 2;
constexpr guss::Dimensions kSize{9, 4, kCarriers};
constexpr std::array<std::int64_t, 9> kServing{0, 1, 2, 0, 1, 2, 0, 1, 2};

struct Drop {
  Drop() {
    for (unsigned i = 0; i < kCells * kCarriers; ++i) {
      channels.emplace_back(kSize.users, kSize.antennas, i);
      results.emplace_back(kSize);
    }
    for (Index i = 0; i < kCells * kCarriers; ++i) {
      problems.push_back(channels[i].problem(20.0));
      outputs.push_back(results[i].output());
    }
  }

  double schedule(guss::NetworkSelector& selector, const guss::Slot& slot = {}) {
    selector.schedule(problems.data(), outputs.data(), kCarriers,
                      {guss::Values<std::int64_t>::array(kServing.data())}, slot);
    double total = 0.0;
    for (const guss::Result& result : results) total += result.summary.sum_rate;
    return total;
  }

  // From y = H x + n alone.
  [[nodiscard]] double rate(Index item, Index stream) const {
    double signal = 0.0;
    double disturbance = 1.0;
    for (Index from = item % kCarriers; from < kCells * kCarriers; from += kCarriers) {
      const Vector row = channels[from].row(results[item].users[stream]);
      for (Index other = 0; other < results[from].summary.streams; ++other) {
        Complex heard = 0.0;
        for (Index m = 0; m < kSize.antennas; ++m)
          heard += row[m] * results[from].precoder[(other * kSize.antennas) + m];
        (from == item && other == stream ? signal : disturbance) += std::norm(heard);
      }
    }
    return std::log2(1.0 + (signal / disturbance));
  }

  [[nodiscard]] bool has_true_rates() const {
    bool all = true;
    for (Index item = 0; item < kCells * kCarriers; ++item) {
      const guss::Result& result = results[item];
      for (Index i = 0; i < result.summary.streams; ++i)
        all &= near(result.rates[result.users[i]], rate(item, i));
    }
    return all;
  }

  std::vector<Channel> channels;
  std::vector<guss::Result> results;
  std::vector<guss::Problem> problems;
  std::vector<guss::Output> outputs;
};

double ticks = 0.0;
double ticking() { return ++ticks; }

guss::NetworkSelector selector_for(guss::Precoding precoding, Index threads = 1,
                                   guss::Clock clock = guss::steady_seconds) {
  guss::Settings settings;
  settings.precoding = precoding;
  settings.clock = clock;
  return {kCells, kSize, settings, {1, 0, threads}};
}

void rates_are_true_and_coordination_gains() {
  Drop drop;
  auto alone = selector_for(guss::Precoding::kZeroForcing, 2);
  const double uncoordinated = drop.schedule(alone);
  CHECK(drop.has_true_rates());
  auto together = selector_for(guss::Precoding::kWmmse, 2);
  CHECK(drop.schedule(together) > 1.5 * uncoordinated);
  CHECK(drop.has_true_rates());
  drop.channels[0].entries[0] *= 3.0;
  guss::Evaluator(kCells, kSize).evaluate(drop.problems.data(), drop.outputs.data(), kCarriers);
  CHECK(drop.has_true_rates());
}

// The channel is changed while same_channel says that it is not. An unchanged precoder then shows
// that the cells used the channel that they had read before.
void the_same_channel_is_not_read_again() {
  Drop drop;
  auto selector = selector_for(guss::Precoding::kZeroForcing);
  guss::Slot slot;
  slot.deadline = 0.0;
  drop.schedule(selector, slot);
  const Vector before = drop.results[0].precoder;
  for (Complex& entry : drop.channels[0].entries) entry = std::conj(entry);
  slot.same_channel = true;
  drop.schedule(selector, slot);
  CHECK(drop.results[0].precoder == before);
  slot.same_channel = false;
  drop.schedule(selector, slot);
  CHECK(drop.results[0].precoder != before);
}

// The clock advances whenever it is read.
void reported_rates_are_achieved_under_any_deadline() {
  Drop drop;
  auto selector = selector_for(guss::Precoding::kWmmse, 1, ticking);
  guss::Slot slot;
  slot.deadline = 0.0;
  const double first = drop.schedule(selector, slot);
  const double first_ticks = ticks;
  for (int allowed = 0; allowed < 200; allowed += 7) {
    ticks = 0.0;
    slot.deadline = first_ticks + allowed;
    CHECK(drop.schedule(selector, slot) > 0.9 * first && drop.has_true_rates());
    CHECK(ticks <= 1.2 * slot.deadline + 10.0);
  }
}

void bad_arguments_throw() {
  Drop drop;
  auto selector = selector_for(guss::Precoding::kWmmse);
  CHECK(throws<std::invalid_argument>([&] {
    selector.schedule(drop.problems.data(), drop.outputs.data(), kCarriers, {{kCells}});
  }));
  drop.problems[1].min_rate.constant = 1.0;
  CHECK(throws<std::invalid_argument>([&] { drop.schedule(selector); }));
}

// As in docs/cpp.md.
void a_callers_own_beam_gets_the_rate_of_its_snr() {
  const guss::Dimensions size{4, 3};
  const Channel channel(size.users, size.antennas, 1);
  const guss::Problem problem = channel.problem(10.0);
  const Vector beam{1.0, -2.0, 0.5};
  guss::Result own(size);
  own.users[0] = 2;
  std::copy(beam.begin(), beam.end(), own.precoder.begin());
  own.summary.streams = 1;

  guss::Result result(size);
  const guss::Output given = own.output();
  const guss::Output output = result.output();
  guss::Cells cells;
  cells.given = &given;
  guss::NetworkSelector(1, size).schedule(&problem, &output, 1, cells);
  CHECK(result.summary.streams == 1 && result.precoder == own.precoder);
  CHECK(near(result.rates[2], std::log2(1.0 + std::norm(inner(channel.row(2), beam)))));
}

}  // namespace
}  // namespace testing

int main() {
  testing::a_callers_own_beam_gets_the_rate_of_its_snr();
  testing::rates_are_true_and_coordination_gains();
  testing::the_same_channel_is_not_read_again();
  testing::reported_rates_are_achieved_under_any_deadline();
  testing::bad_arguments_throw();
}
