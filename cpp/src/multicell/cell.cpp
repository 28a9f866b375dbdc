#include "multicell/cell.hpp"

#include <algorithm>

#include "scheduler/pipeline.hpp"
#include "simd/copying.hpp"

namespace guss {

Cell::Cell(const Dimensions& size, const Settings& settings, const SlotSettings& slot_settings)
    : size_(size),
      pipeline_(std::make_unique<Pipeline>(size, settings, slot_settings)),
      backlogs_(size.users),
      problems_({size.users, size.antennas, size.carriers}),
      channels_(size.users * size.receive_antennas * size.antennas, size.carriers) {}

Cell::~Cell() = default;

void Cell::read_channels(const SlotInput& input, Index cell) {
  users_ = input.users_of[cell];
  if (size_.users == input.size.users) return;  // they are read in place
  const Index length = size_.receive_antennas * size_.antennas;
  for (Index i = 0; i < size_.users && length > 0; ++i) {
    for (Index f = 0; f < input.subcarriers(); ++f)
      copy_user(input.at(cell, f).channel, users_[i], size_, 1.0, &channels_(i * length, f));
  }
}

void Cell::load_problem(const SlotInput& input, Index cell, Index f, const RoundOptions& options) {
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

void Cell::search(const SlotInput& input, Index cell, const RoundOptions& options,
                  const Poll& poll) {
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
        &pipeline_->run(&problems_[0], nullptr, input.subcarriers(), slot, poll, input.cells > 1);
  } catch (Unsolvable& error) {
    error.carrier += cell * input.subcarriers();
    if (error.user != kNone) error.user = users_[error.user];
    throw;
  }
}

void Cell::add_to(Allocation& allocation, Index cell, Index f) const {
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

}  // namespace guss
