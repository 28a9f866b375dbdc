#include "multicell/cell_searches.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "model/limits.hpp"
#include "scheduler/pipeline.hpp"
#include "simd/copying.hpp"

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

}  // namespace

// Runs the single-cell pipeline on one cell's own users. Other cells' interference counts as noise.
class CellSearches::Cell {
 public:
  // `size` counts those users.
  Cell(const Dimensions& size, const Settings& settings, const SlotSettings& slot_settings)
      : size_(size),
        pipeline_(size, settings, slot_settings),
        backlogs_(size.users),
        problems_({size.users, size.antennas, size.carriers}),
        channels_(size.users * size.receive_antennas * size.antennas, size.carriers) {}

  // Until this is called, it reuses the channels that it has read, and its work on them.
  void forget_channels() { has_channels_ = false; }

  void search(const SlotInput& input, Index cell, const RoundOptions& options, const Poll& poll) {
    Slot slot;
    slot.deadline = options.end;
    slot.whole_search = options.whole_search;
    slot.same_channel = has_channels_ && users_ == input.users_of[cell];
    if (!slot.same_channel) read_channels(input, cell);
    has_channels_ = true;
    for (Index f = 0; f < input.subcarriers(); ++f) load_problem(input, cell, f, options);
    for (Index i = 0; i < size_.users; ++i) backlogs_[i] = input.buffers.backlog(users_[i]);
    if ((backlogs_ < Problem::kUnlimited).any())
      slot.backlog = Values<double>::array(backlogs_.data());
    try {
      plan_ =
          &pipeline_.run(&problems_[0], nullptr, input.subcarriers(), slot, poll, input.cells > 1);
    } catch (Unsolvable& error) {
      error.carrier += cell * input.subcarriers();
      if (error.user != kNone) error.user = users_[error.user];
      throw;
    }
  }

  // Adds the result on one subcarrier to the allocation of all cells.
  void add_to(Allocation& allocation, Index cell, Index f) const {
    const Allocation& own = (*plan_)[f];
    allocation.summaries[cell] = own.summaries[0];
    for (const Layer& layer : own.layers) {
      Layer& added = allocation.add(cell, users_[layer.user], own.combiner(layer));
      added.power = layer.power * layer.power_factor;
      added.sinr = layer.sinr;
      added.rate = layer.rate;
      added.mcs = layer.mcs;
      added.port = layer.port;
      own.copy_beam_as_sent(layer, allocation.beam(added));
    }
  }

  [[nodiscard]] Index users() const { return size_.users; }

 private:
  void read_channels(const SlotInput& input, Index cell) {
    users_ = input.users_of[cell];
    if (size_.users == input.size.users) return;  // they are read in place
    const Index length = size_.receive_antennas * size_.antennas;
    for (Index i = 0; i < size_.users && length > 0; ++i) {
      for (Index f = 0; f < input.subcarriers(); ++f)
        copy_user(input.at(cell, f).channel, users_[i], size_, 1.0, &channels_(i * length, f));
    }
  }

  void load_problem(const SlotInput& input, Index cell, Index f, const RoundOptions& options) {
    problems_.load_users(f, input.at(cell, f), users_);
    Problem& problem = problems_[f];
    if (size_.users < input.size.users)
      problem.channel =
          ChannelView::row_major(channels_.col(f).data(), size_.antennas, size_.receive_antennas);
    problem.max_users = std::min(problem.max_users, input.max_layers);
    double* noise = problems_.edit(f, &Problem::noise);
    for (Index i = 0; i < size_.users; ++i)
      noise[i] =
          std::min(input.noise(f)[users_[i]] * (1.0 + options.interference(users_[i], f)), 1e308);
    if (!options.keeps_users) return;
    bool* eligible = problems_.edit(f, &Problem::eligible);
    std::fill_n(eligible, size_.users, false);
    for (const Layer& layer : (*plan_)[f].layers) eligible[layer.user] = true;
  }

  Dimensions size_;
  Pipeline pipeline_;
  const Plan* plan_ = nullptr;  // the last result
  std::vector<Index> users_;    // their indices in the network
  bool has_channels_ = false;
  Reals backlogs_;
  LayerTable problems_;        // with a row for each user
  Eigen::ArrayXXcd channels_;  // a column for each subcarrier
};

CellSearches::CellSearches(Index cells, const Dimensions& size, const Settings& settings,
                           const SlotSettings& slot_settings)
    : settings_(settings_of_a_cell(cells, settings, slot_settings)),
      slot_settings_(settings_of_a_cell(cells, slot_settings)),
      cells_(cells),
      gains_(size.users, cells * size.carriers) {}

CellSearches::~CellSearches() = default;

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
    Dimensions size = input.size;
    size.users = static_cast<Index>(input.users_of[index].size());
    if (cell && cell->users() != size.users) cell.reset();  // it is built for one number of users
    if (!cell && size.users > 0) cell = std::make_unique<Cell>(size, settings_, slot_settings_);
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
