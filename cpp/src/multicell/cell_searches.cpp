#include "multicell/cell_searches.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "model/limits.hpp"

namespace guss {
namespace {

// WMMSE starts from RZF in a lone cell without a link, and otherwise from zero-forcing.
Settings settings_of_a_cell(Index cells, Settings settings, const SlotSettings& slot_settings) {
  const bool regularised = cells == 1 && slot_settings.link.empty();
  if (settings.precoding == Precoding::kWmmse)
    settings.precoding = regularised ? Precoding::kRegularised : Precoding::kZeroForcing;
  return settings;
}

SlotSettings settings_of_a_cell(Index cells, SlotSettings settings) {
  if (cells > 1) settings.threads = 1;
  settings.keep_awake = false;
  return settings;
}

Dimensions with_users(Dimensions size, Index users) {
  size.users = users;
  return size;
}

}  // namespace

CellSearches::CellSearches(Index cells, const Dimensions& size, const Settings& settings,
                           const SlotSettings& slot_settings)
    : settings_(settings_of_a_cell(cells, settings, slot_settings)),
      slot_settings_(settings_of_a_cell(cells, slot_settings)),
      cells_(cells),
      gains_(size.users, cells * size.carriers) {}

void CellSearches::measure_gains(const SlotInput& input, ThreadPool& pool, const Poll& poll) {
  constexpr Index kAtOnce = SlotSinr::kSubcarriersAtOnce;
  const Index runs = (input.subcarriers() + kAtOnce - 1) / kAtOnce;
  for_each(pool, input.cells * runs, poll, [&](Index item, Index, const Poll&) {
    const Index cell = item / runs;
    const Index first = item % runs * kAtOnce;
    const Index count = std::min(kAtOnce, input.subcarriers() - first);
    std::array<ChannelView, kAtOnce> channels;
    for (Index i = 0; i < count; ++i) channels[i] = input.at(cell, first + i).channel;
    channel_gains(input.size, channels.data(), count,
                  gains_.col((cell * input.subcarriers()) + first).data());
  });
}

void CellSearches::add_interference(const SlotInput& input, Index f,
                                    Eigen::ArrayXXd& interference) const {
  const auto entries = static_cast<double>(input.size.receive_antennas * input.size.antennas);
  for (Index cell = 0; cell < input.cells; ++cell) {
    const Index item = (cell * input.subcarriers()) + f;
    const double power = input.power(cell, f);
    for (Index user = 0; user < input.size.users; ++user) {
      const double gain = gains_(user, item);
      const double snr = gain / input.noise(f)[user] * power;
      if (snr * entries <= kHighestSnr) {
        interference(user, f) += input.serving[user] == cell ? 0.0 : snr * input.olla_factor[user];
      } else if (!std::isnan(gain) || input.at(cell, f).eligible[user]) {
        throw Unsolvable(Unsolvable::Cause::kBadChannel,
                         "a channel is not finite, or its SNR is above 1000 dB", user, item);
      }
    }
  }
}

void CellSearches::begin(Index subcarriers, bool same_channel) {
  if (std::exchange(kept_subcarriers_, subcarriers) == subcarriers && same_channel) return;
  has_gains_ = false;
  for (const std::unique_ptr<Cell>& cell : cells_) {
    if (cell) cell->forget_channels();
  }
}

void CellSearches::add_expected_interference(const SlotInput& input, Eigen::ArrayXXd& interference,
                                             ThreadPool& pool, const Poll& poll) {
  if (!has_gains_) measure_gains(input, pool, poll);
  has_gains_ = true;
  for_each(pool, input.subcarriers(), poll,
           [&](Index f, Index, const Poll&) { add_interference(input, f, interference); });
}

void CellSearches::run(const SlotInput& input, const RoundOptions& options, Plan& plan,
                       ThreadPool& pool, const Poll& poll) {
  TimeShare time(settings_.clock, options.end, input.cells, std::min(pool.size(), input.cells));
  for_each(pool, input.cells, poll, [&](Index index, Index, const Poll& own) {
    std::unique_ptr<Cell>& cell = cells_[index];
    const auto users = static_cast<Index>(input.users_of[index].size());
    if (cell && cell->users() != users) cell.reset();  // it is built for one number of users
    if (!cell && users > 0)
      cell = std::make_unique<Cell>(with_users(input.size, users), settings_, slot_settings_);
    time.run([&](double end) {
      if (cell)
        cell->search(input, index,
                     {options.interference, options.keeps_users, end, options.whole_search}, own);
    });
  });
  for_each(pool, input.subcarriers(), poll, [&](Index f, Index, const Poll&) {
    plan[f].clear();
    for (Index cell = 0; cell < input.cells; ++cell) {
      if (cells_[cell]) cells_[cell]->add_to(plan[f], cell, f);
    }
  });
}

}  // namespace guss
