#include "multicell/cell.hpp"

#include <algorithm>
#include <array>

#include "simd/copying.hpp"

namespace guss {
namespace {

constexpr std::array kCellNumbers{&Problem::weights, &Problem::min_rate, &Problem::max_rate,
                                  &Problem::priority};
constexpr std::array kCellMasks{&Problem::required, &Problem::start};

// Renumbers `values` by the members, into `storage`, and returns what is left of that.
template <class T>
T* pick_members(Values<T>& values, const std::vector<Index>& members, T* storage) {
  if (values.data == nullptr) return storage;
  for (std::size_t i = 0; i < members.size(); ++i) storage[i] = values[members[i]];
  values = Values<T>::array(storage);
  return storage + members.size();
}

}  // namespace

Cell::Cell(const Dimensions& size, const Settings& settings, const SlotSettings& slot_settings)
    : size_(size),
      selector_(size, settings, slot_settings),
      backlogs_(size.users),
      channels_(size.users * size.receive_antennas * size.antennas, size.carriers),
      numbers_(size.users * static_cast<Index>(kCellNumbers.size() + 1), size.carriers),
      masks_(size.users * static_cast<Index>(kCellMasks.size() + 1), size.carriers),
      problems_(size.carriers),
      results_(size.carriers, Result(size)) {
  for (Result& result : results_) {
    outputs_.push_back(result.output());
    outputs_.back().pad_precoder = false;
  }
}

double Cell::bytes(const Dimensions& size, const Settings& settings,
                   const SlotSettings& slot_settings) {
  const Index rows = (size.users * size.receive_antennas) + size.capacity();
  return Selector::workspace_bytes(size, settings, slot_settings) +
         (static_cast<double>(size.carriers) *
          static_cast<double>((16 * rows * (size.antennas + 8)) + 1024));
}

void Cell::read_channels(const Scene& scene, Index cell) {
  members_ = scene.members[cell];
  if (size_.users == scene.size.users) return;  // they are read in place
  const Index length = size_.receive_antennas * size_.antennas;
  for (Index i = 0; i < size_.users && length > 0; ++i) {
    for (Index f = 0; f < scene.carriers; ++f)
      copy_user(scene.at(cell, f).channel, members_[i], size_, 1.0, &channels_(i * length, f));
  }
}

void Cell::pose(const Scene& scene, Index cell, Index f, const Terms& terms) {
  Problem& problem = problems_[f] = scene.at(cell, f);
  if (size_.users < scene.size.users)
    problem.channel =
        ChannelView::row_major(channels_.col(f).data(), size_.antennas, size_.receive_antennas);
  problem.max_users = std::min(problem.max_users, scene.room);
  problem.csi_error = {0.0};
  double* noise = &numbers_(0, f);
  bool* eligible = &masks_(0, f);
  for (Index i = 0; i < size_.users; ++i) {
    const Index user = members_[i];
    noise[i] = std::min(scene.noise(user, f) * (1.0 + terms.interference(user, f)), 1e308);
    eligible[i] = !terms.only_members && problem.eligible[user];
  }
  for (Index i = 0; terms.only_members && i < results_[f].summary.streams; ++i)
    eligible[results_[f].users[i]] = true;
  problem.noise = Values<double>::array(noise);
  if (terms.only_members || !problem.eligible.all(true))
    problem.eligible = Values<bool>::array(eligible);
  double* numbers = noise + size_.users;
  bool* masks = eligible + size_.users;
  for (const auto field : kCellNumbers) numbers = pick_members(problem.*field, members_, numbers);
  for (const auto field : kCellMasks) masks = pick_members(problem.*field, members_, masks);
}

void Cell::search(const Scene& scene, Index cell, const Terms& terms, const Poll& poll) {
  Slot slot;
  slot.deadline = terms.end;
  slot.whole_search = terms.whole_search;
  slot.same_channel = has_channels_ && members_ == scene.members[cell];
  if (!slot.same_channel) read_channels(scene, cell);
  has_channels_ = true;
  for (Index f = 0; f < scene.carriers; ++f) pose(scene, cell, f, terms);
  for (Index i = 0; i < size_.users; ++i) backlogs_[i] = scene.backlogs[members_[i]];
  if ((backlogs_ < Problem::kUnlimited).any())
    slot.backlog = Values<double>::array(backlogs_.data());
  try {
    selector_.schedule(problems_.data(), outputs_.data(), scene.carriers, slot, poll);
  } catch (Unsolvable& error) {
    error.carrier += cell * scene.carriers;
    if (error.user >= 0) error.user = members_[error.user];
    throw;
  }
}

void Cell::add_to(Broadcast& sent, const Scene& scene, Index cell, Index f) const {
  const Result& result = results_[f];
  const auto users = result.users.begin();
  const Index first = sent.size();
  sent.add(scene, cell, outputs_[f], members_.data());
  for (Index i = 0; i < result.summary.streams; ++i) {
    Broadcast::Stream& stream = sent.streams[first + i];
    const auto [low, high] = std::equal_range(users, users + result.summary.streams, users[i]);
    stream.rate = high - low == 1 || stream.mcs != kNone
                      ? result.rates[users[i]] / static_cast<double>(high - low)
                      : std::min(rate_at(stream.sinr), problems_[f].max_rate[users[i]]);
  }
}

}  // namespace guss
