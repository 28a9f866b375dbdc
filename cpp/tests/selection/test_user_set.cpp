#include "../support.hpp"
#include "guss/user_set.hpp"

namespace testing {
namespace {

void check_definitions(const Channel& channel, const guss::UserSet& set) {
  const std::vector<Index> members = set.users();
  const Vector nu = set.nu();
  const Vector g = set.g();
  for (Index user = 0; user < channel.users; ++user) {
    const auto place = std::find(members.begin(), members.end(), user);
    const Complex* found = place == members.end()
                               ? &g[user * channel.antennas]
                               : &nu[(place - members.begin()) * channel.antennas];
    const Vector expected = orthogonal_part(channel, members, user);
    for (Index m = 0; m < channel.antennas; ++m) CHECK(std::abs(found[m] - expected[m]) < 1e-10);
  }
}

void random_moves_keep_nu_and_g(Index users, Index antennas, unsigned seed) {
  const Channel channel(users, antennas, seed);
  guss::UserSet set(users, antennas, channel.problem(10.0));
  std::mt19937 generator(seed);
  for (int step = 0; step < 2000; ++step) {
    const std::vector<Index> members = set.users();
    const auto user = static_cast<Index>(generator() % users);
    if (std::find(members.begin(), members.end(), user) != members.end()) {
      set.remove(user);
    } else if (static_cast<Index>(members.size()) < antennas) {
      set.add(user);
    } else {
      CHECK(throws<std::invalid_argument>([&] { set.add(user); }));
      set.swap_users(members[generator() % antennas], user);
    }
    if (step % 50 == 0) check_definitions(channel, set);
  }
  CHECK(throws<std::invalid_argument>([&] { set.add(users); }));
}

}  // namespace
}  // namespace testing

int main() {
  testing::random_moves_keep_nu_and_g(1, 1, 1);
  testing::random_moves_keep_nu_and_g(5, 9, 2);
  testing::random_moves_keep_nu_and_g(25, 8, 3);
}
