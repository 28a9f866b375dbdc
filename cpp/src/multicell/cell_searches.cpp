#include "multicell/cell_searches.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guss/channel.hpp"
#include "model/limits.hpp"

namespace guss {
namespace {

// In a lone cell WMMSE starts from the regularised precoder, unless a link needs zero-forcing.
Settings for_one_of(Index cells, Settings settings, const SlotSettings& slot_settings) {
  const bool regularised = cells == 1 && slot_settings.link.empty();
  if (settings.precoding == Precoding::kWmmse)
    settings.precoding = regularised ? Precoding::kRegularised : Precoding::kZeroForcing;
  return settings;
}

SlotSettings for_one_of(Index cells, SlotSettings settings) {
  if (cells > 1) settings.threads = 1;
  settings.keep_awake = false;
  return settings;
}

Dimensions with_users(Dimensions size, Index users) {
  size.users = users;
  return size;
}

}  // namespace

Searches::Searches(Index cells, const Dimensions& size, const Settings& settings,
                   const SlotSettings& slot_settings)
    : settings_(for_one_of(cells, settings, slot_settings)),
      slot_settings_(for_one_of(cells, slot_settings)),
      cells_(cells),
      gains_(size.users, cells * size.carriers) {}

double Searches::bytes(Index cells, const Dimensions& size, const Settings& settings,
                       const SlotSettings& slot_settings) {
  const Dimensions typical = with_users(size, std::min((size.users / cells) + 1, size.users));
  const double gains = 8.0 * static_cast<double>(size.users) * static_cast<double>(size.carriers);
  return static_cast<double>(cells) *
         (gains + Cell::bytes(typical, for_one_of(cells, settings, slot_settings),
                              for_one_of(cells, slot_settings)));
}

void Searches::measure_gains(const Scene& scene, ThreadPool& pool, const Poll& poll) {
  constexpr Index kAtOnce = Measurement::kCarriersAtOnce;
  const Index runs = (scene.carriers + kAtOnce - 1) / kAtOnce;
  for_each(pool, scene.cells * runs, poll, [&](Index item, Index, const Poll&) {
    const Index cell = item / runs;
    const Index first = item % runs * kAtOnce;
    const Index count = std::min(kAtOnce, scene.carriers - first);
    std::array<ChannelView, kAtOnce> channels;
    for (Index i = 0; i < count; ++i) channels[i] = scene.at(cell, first + i).channel;
    channel_gains(scene.size, channels.data(), count,
                  gains_.col((cell * scene.carriers) + first).data());
  });
}

void Searches::add_up_gains(const Scene& scene, Index f, Eigen::ArrayXXd& interference) const {
  const auto entries = static_cast<double>(scene.size.receive_antennas * scene.size.antennas);
  for (Index cell = 0; cell < scene.cells; ++cell) {
    const Index item = (cell * scene.carriers) + f;
    for (Index user = 0; user < scene.size.users; ++user) {
      const double gain = gains_(user, item);
      const double snr = gain / scene.noise(user, f) * scene.powers(cell, f);
      if (snr * entries <= kHighestSnr) {
        interference(user, f) += scene.serving[user] == cell ? 0.0 : snr * scene.margins[user];
      } else if (!std::isnan(gain) || scene.at(cell, f).eligible[user]) {
        throw Unsolvable(Unsolvable::Cause::kBadChannel,
                         "a channel is not finite, or its SNR is above 1000 dB", user, item);
      }
    }
  }
}

void Searches::begin(const Scene& scene, bool same_channel) {
  if (std::exchange(known_carriers_, scene.carriers) == scene.carriers && same_channel) return;
  has_gains_ = false;
  for (const std::unique_ptr<Cell>& cell : cells_) {
    if (cell) cell->forget_channels();
  }
}

void Searches::expect_interference(const Scene& scene, Eigen::ArrayXXd& interference,
                                   ThreadPool& pool, const Poll& poll) {
  if (!has_gains_) measure_gains(scene, pool, poll);
  has_gains_ = true;
  for_each(pool, scene.carriers, poll,
           [&](Index f, Index, const Poll&) { add_up_gains(scene, f, interference); });
}

void Searches::resize_cells(const Scene& scene) {
  const auto users = [&scene](Index cell) {
    return static_cast<Index>(scene.members[cell].size());
  };
  for (Index cell = 0; cell < scene.cells; ++cell) {
    if (!cells_[cell] || cells_[cell]->users() == users(cell)) continue;
    cells_[cell]->forget_channels();
    spare_.push_back(std::move(cells_[cell]));
  }
  for (Index cell = 0; cell < scene.cells; ++cell) {
    if (cells_[cell]) continue;
    const auto found = std::find_if(spare_.begin(), spare_.end(), [&](const auto& spare) {
      return spare->users() == users(cell);
    });
    if (found == spare_.end()) continue;
    cells_[cell] = std::move(*found);
    spare_.erase(found);
  }
  if (const auto excess = static_cast<Index>(spare_.size()) - scene.cells; excess > 0)
    spare_.erase(spare_.begin(), spare_.begin() + excess);
}

void Searches::run(const Scene& scene, const Cell::Terms& terms, Plan& plan, ThreadPool& pool,
                   const Poll& poll) {
  resize_cells(scene);
  TimeShare time(settings_.clock, terms.end, scene.cells, std::min(pool.size(), scene.cells));
  for_each(pool, scene.cells, poll, [&](Index index, Index, const Poll& own) {
    std::unique_ptr<Cell>& cell = cells_[index];
    const auto users = static_cast<Index>(scene.members[index].size());
    if (!cell && users > 0)
      cell = std::make_unique<Cell>(with_users(scene.size, users), settings_, slot_settings_);
    time.run([&](double end) {
      if (cell)
        cell->search(scene, index,
                     {terms.interference, terms.only_members, end, terms.whole_search}, own);
    });
  });
  for_each(pool, scene.carriers, poll, [&](Index f, Index, const Poll&) {
    plan[f].clear();
    for (Index cell = 0; cell < scene.cells; ++cell) {
      if (cells_[cell]) cells_[cell]->add_to(plan[f], scene, cell, f);
    }
  });
}

}  // namespace guss
