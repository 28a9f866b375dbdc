#include "../support.hpp"
#include "guss/wmmse.hpp"

namespace testing {
namespace {

// Orthogonal users have water-filling as their optimum.
void wmmse_finds_water_filling_for_orthogonal_users(bool plain) {
  const Vector channel{2.0, 0.0, 0.0, Complex(0.0, 1.0)};
  Vector precoder{1.0, 0.3, 0.3, 1.0};
  Vector combiner(2);
  std::array<double, 2> sinr{};
  guss::Network network{guss::ChannelView::row_major(channel.data(), 2)};
  network.power.constant = 2.75;  // the level is then 2
  CHECK(guss::Wmmse({1, 2, 2}).improve(network, {plain, 2000, 1e-14},
                                       {precoder.data(), combiner.data(), sinr.data()}));
  CHECK(std::abs(sinr[0] - 7.0) < 1e-3 && std::abs(sinr[1] - 1.0) < 1e-3);
}

void cells_keep_their_budgets_and_limits() {
  constexpr Index kUsers = 7;
  constexpr Index kAntennas = 3;
  const Channel channels(2 * kUsers * 2, kAntennas, 1);
  const std::array<std::int64_t, kUsers> serving{0, 1, 0, 1, 0, 1, 1};
  guss::Network network{guss::ChannelView::row_major(channels.entries.data(), kAntennas, 2)};
  network.cell_stride = kUsers * network.channel.user_stride;
  network.serving = guss::Values<std::int64_t>::array(serving.data());
  network.power.constant = 5.0;
  network.max_streams.constant = 1;
  Vector precoder = Channel(2 * kUsers, kAntennas, 2).entries;
  Vector combiner(4 * kUsers);
  std::array<double, 2 * kUsers> sinr{};
  guss::Wmmse({2, kUsers, kAntennas, 2, 2})
      .improve(network, {}, {precoder.data(), combiner.data(), sinr.data()});
  std::array<double, 2> powers{};
  std::array<int, 2> streams{};
  for (Index row = 0; row < 2 * kUsers; ++row) {
    for (Index m = 0; m < kAntennas; ++m)
      powers[serving[row / 2]] += std::norm(precoder[(row * kAntennas) + m]);
    streams[serving[row / 2]] += sinr[row] > 0.0 ? 1 : 0;
  }
  CHECK(powers[0] <= 5.0 && powers[1] <= 5.0 && streams[0] == 1 && streams[1] == 1);
}

}  // namespace
}  // namespace testing

int main() {
  testing::wmmse_finds_water_filling_for_orthogonal_users(true);
  testing::wmmse_finds_water_filling_for_orthogonal_users(false);
  testing::cells_keep_their_budgets_and_limits();
}
