#include "scheduler/band.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "simd/reading.hpp"

namespace guss {
namespace {

Index parts(Index length, Index width) { return (length / width) + (length % width > 0 ? 1 : 0); }

Index row_length(const Dimensions& size, const SlotSettings& settings) {
  return settings.row > 0 ? std::min(settings.row, size.carriers) : size.carriers;
}

Index subband_width(const Dimensions& size, const SlotSettings& settings) {
  if (settings.subband < 0 || settings.row < 0 || settings.threads < 1) {
    throw std::invalid_argument("subband and row must be at least 0, and threads at least 1");
  }
  const Index row = row_length(size, settings);
  const Index width =
      settings.subband > 1 ? parts(settings.subband, settings.bundle) : settings.subband;
  return width > 0 ? std::min(width, row) : row;
}

Indices subband_edges(const Dimensions& size, const SlotSettings& settings) {
  const Index width = subband_width(size, settings);
  const Index row = row_length(size, settings);
  Indices edges((size.carriers / row * parts(row, width)) + parts(size.carriers % row, width) + 1);
  edges[0] = 0;
  for (Index i = 1; i < edges.size(); ++i)
    edges[i] = std::min({edges[i - 1] + width, ((edges[i - 1] / row) + 1) * row, size.carriers});
  return edges;
}

Dimensions solver_size(const Dimensions& size, const SlotSettings& settings) {
  Dimensions result = Candidates::by_stream(size);
  result.carriers = subband_width(size, settings);
  return result;
}

}  // namespace

Band::Band(const Dimensions& size, const Settings& settings, const SlotSettings& slot_settings)
    : bundle_(std::min(slot_settings.bundle, size.carriers)),
      size_(bundled(size, slot_settings)),
      modes_(size.modes()),
      width_(subband_width(size_, slot_settings)),
      users_of_(Indices::LinSpaced(rows(), 0, rows() - 1) / modes_),
      edges_(subband_edges(size_, slot_settings)),
      clock_(settings.clock),
      keep_awake_(slot_settings.keep_awake),
      pool_(std::min(slot_settings.threads, size_.carriers)),
      budgets_(size_.carriers),
      by_stream_(size_.carriers),
      outputs_by_stream_(size_.carriers) {
  for (Index thread = 0; thread < pool_.size(); ++thread) {
    solvers_.push_back(
        std::make_unique<SubbandSolver>(solver_size(size_, slot_settings), settings));
  }
  candidates_.reserve(size_.carriers);
  for (Index f = 0; f < size_.carriers; ++f) candidates_.emplace_back(size_);
  if (bundled()) {
    bundles_.reserve(size_.carriers);
    for (Index f = 0; f < size_.carriers; ++f) bundles_.emplace_back(size_, bundle_);
    merged_.resize(size_.carriers);
    leading_.resize(size_.carriers);
  }
  if (!method().needs().correlations && !can_be_tied(size_) &&
      slot_settings.max_scheduled >= size.users)
    return;
  correlations_.reserve(size_.carriers);
  for (Index f = 0; f < size_.carriers; ++f) correlations_.emplace_back(rows(), size.antennas);
}

Dimensions Band::bundled(Dimensions size, const SlotSettings& settings) {
  const bool cuts_subbands = settings.subband > 1 && settings.subband < size.carriers &&
                             settings.subband % std::max<Index>(settings.bundle, 1) != 0;
  if (settings.bundle < 1 || cuts_subbands || (settings.bundle > 1 && settings.row > 0)) {
    throw std::invalid_argument("bundle must be at least 1, divide the subband, and have no row");
  }
  size.carriers = parts(size.carriers, settings.bundle);
  return size;
}

double Band::bytes(const Dimensions& subcarriers, const Settings& settings,
                   const SlotSettings& slot_settings) {
  const Dimensions size = bundled(subcarriers, slot_settings);
  double by_carrier = Candidates::bytes(size) + (2 * (sizeof(Problem) + sizeof(Output)));
  if (slot_settings.bundle > 1)
    by_carrier += Bundle::bytes(size, std::min(slot_settings.bundle, subcarriers.carriers));
  if (settings.method == "guss-fast" || can_be_tied(size) ||
      slot_settings.max_scheduled < size.users) {
    by_carrier += Correlations::bytes(size.users * size.modes(), size.antennas);
  }
  const auto threads = static_cast<double>(std::min(slot_settings.threads, size.carriers));
  return (threads * SubbandSolver::bytes(solver_size(size, slot_settings), settings)) +
         (static_cast<double>(size.carriers) * by_carrier);
}

Band::Call::Call(Band& band, const Problem* problems, const Output* outputs, Index carriers,
                 const Slot& slot, const Poll& poll)
    : band_(band) {
  if (std::isnan(slot.deadline)) throw std::invalid_argument("the deadline is not a number");
  band.problems_ = problems;
  band.outputs_ = band.given_ = outputs;
  band.poll_ = &poll;
  band.carriers_ = band.subcarriers_ = carriers;
  if (band.bundled()) {
    band.carriers_ = parts(carriers, band.bundle_);
    for (Index f = 0, first = 0; first < carriers; ++f, first += band.bundle_) {
      band.merged_[f] =
          band.bundles_[f].merge(problems + first, std::min(band.bundle_, carriers - first));
      band.leading_[f] = outputs[first];
    }
    band.problems_ = band.merged_.data();
    band.outputs_ = band.leading_.data();
  }
  band.subbands_ = std::lower_bound(band.edges_.begin(), band.edges_.end(), band.carriers_) -
                   band.edges_.begin();
  band.deadline_ = slot.deadline;
  band.same_channel_ = slot.same_channel && carriers == band.known_carriers_;
  band.known_carriers_ = 0;
  band.measured_ = band.planned_ = false;
  band.whole_ = slot.whole_search ? SubbandSolver::Whole::kSearch : SubbandSolver::Whole::kNothing;
  band.cut_short_.store(false, std::memory_order_relaxed);
}

void Band::measure() {
  if (std::exchange(measured_, true)) return;
  each_subband([this](Index subband, SubbandSolver& own) {
    for (auto [f, end] = span(subband); f < end; ++f) {
      own.stop_check.count_work(rows() * size_.antennas);
      correlations_[f].load(posed_[f].channel, own.scratch.data());
      correlations_[f].stop_fetching();
      budgets_[f] = spendable_power(posed_[f], size_.antennas);
    }
  });
}

double Band::squared_norm(const ChannelView& channel, Index row) const {
  double norm = 0.0;
  in_precision_of(channel, [&](auto zero) {
    for (Index m = 0; m < size_.antennas && channel.data != nullptr; ++m) {
      const auto entry =
          entry_at<decltype(zero)>(row_of(channel, row) + (m * channel.antenna_stride));
      norm += Complex{entry.re, entry.im}.norm();
    }
  });
  return norm;
}

const Problem* Band::pose() {
  bool changed = bundled();
  for (Index f = 0; f < carriers_; ++f) same_channel_ &= candidates_[f].read_limits(problems_[f]);
  for (Index f = 0; f < carriers_; ++f) {
    changed |= candidates_[f].changes(problems_[f]);
    if (!same_channel_ && !correlations_.empty()) correlations_[f].forget();
  }
  posed_ = problems_;
  results_ = outputs_;
  if (!changed) return posed_;

  const auto pose_one = [this](Index f, Index thread, const Poll& poll) {
    StopCheck& stop_check = solver(thread, poll).stop_check;
    by_stream_[f] = candidates_[f].by_stream(problems_[f], same_channel_, stop_check);
    outputs_by_stream_[f] = candidates_[f].by_stream(outputs_[f]);
    if (!bundled()) return;
    stop_check.count_work(bundle_ * rows() * size_.antennas);
    bundles_[f].pose(by_stream_[f], candidates_[f], same_channel_);
  };
  if ((size_.receive_antennas > 1 || bundled()) && !same_channel_) {
    pool_.run(carriers_, std::cref(pose_one), *poll_);
  } else {
    for (Index f = 0; f < carriers_; ++f) pose_one(f, 0, *poll_);
  }
  results_ = outputs_by_stream_.data();
  return posed_ = by_stream_.data();
}

bool Band::late(double reserve) {
  const bool is_late = deadline_ != Problem::kUnlimited &&
                       whole_ != SubbandSolver::Whole::kSearch && clock_() + reserve >= deadline_;
  if (is_late) cut_short_ = true;
  return is_late;
}

// Calls work(the subband, its results), and words a failure as the caller sees the slot.
template <class Work>
void Band::work_on(Index subband, const Problem* problems, bool with_correlations,
                   const Work& work) {
  const auto [first, end] = span(subband);
  Correlations* known = with_correlations ? &correlations_[first] : nullptr;
  try {
    work(SubbandInput{problems + first, known, end - first}, &results_[first]);
  } catch (Unsolvable& error) {
    error.carrier = (error.carrier + first) * bundle_;
    if (error.user > 0) error.user /= modes_;
    throw;
  }
}

void Band::solve_on(SubbandSolver& solver, Index subband, const Problem* problems, double end) {
  work_on(subband, problems, solver.needs().correlations,
          [&](const SubbandInput& posed, const Output* results) {
            solver.solve(posed, results, end, whole_);
          });
  if (solver.stop_check.was_late()) cut_short_ = true;
}

void Band::solve(const Problem* problems) {
  if (subbands_ == 1) {
    solve(0, problems, deadline_);
    return;
  }
  TimeShare time = share_time(pool_.size());
  const auto task = [&](Index subband, Index thread, const Poll& poll) {
    time.run([&](double end) { solve_on(solver(thread, poll), subband, problems, end); });
  };
  pool_.run(subbands_, std::cref(task), *poll_);
}

void Band::solve(Index subband, const Problem* problems, double end) {
  solve_on(solver(), subband, problems, end);
}

void Band::serve(SubbandSolver& solver, Index subband, const Problem* problems,
                 const UserList& users) {
  work_on(subband, problems, !correlations_.empty(),
          [&](const SubbandInput& posed, const Output* results) {
            solver.serve(posed, users, results);
          });
}

Subband& Band::load(SubbandSolver& solver, Index subband, const Problem* problems) {
  Subband* group = nullptr;
  work_on(subband, problems, true, [&](const SubbandInput& posed, const Output* /*results*/) {
    group = &solver.load(posed);
  });
  return *group;
}

double Band::objective(Index carrier) const {
  const Output& output = results_[carrier];
  double total = 0.0;
  for (Index stream = 0; stream < output.summary->streams; ++stream) {
    total += posed_[carrier].weights[output.users[stream]] * output.rates[output.users[stream]];
  }
  return total;
}

// All but the SINRs, which differ.
void Band::copy_result(Index carrier, const Output& to) const {
  const Output& from = outputs_[carrier];
  const auto copy = [](const auto* source, Index count, auto* target) {
    if (source != nullptr && target != nullptr) std::copy_n(source, count, target);
  };
  const Index capacity = size_.capacity();
  const Index entries = from.summary->streams * size_.antennas;
  *to.summary = *from.summary;
  copy(from.precoder, entries, to.precoder);
  if (to.pad_precoder)
    std::fill(to.precoder + entries, to.precoder + (capacity * size_.antennas), 0.0);
  copy(from.combiner, capacity * size_.receive_antennas, to.combiner);
  copy(from.users, capacity, to.users);
  copy(from.ports, capacity, to.ports);
  copy(from.rates, size_.users, to.rates);
  copy(from.powers, size_.users, to.powers);
  copy(from.mcs, size_.users, to.mcs);
}

void Band::finish() {
  for (Index f = 0; f < carriers_; ++f) {
    if (planned_) {
      Summary& summary = *results_[f].summary;
      summary.objective = objective(f);
      summary.optimal = false;
      summary.timed_out = cut_short_;
    }
    candidates_[f].sum_by_user(outputs_[f]);
  }
  if (bundled()) {
    each_subband([this](Index subband, SubbandSolver&) {
      for (auto [f, end] = span(subband); f < end; ++f) {
        for (Index i = 1; i < bundles_[f].size(); ++i) copy_result(f, bundle_results(f)[i]);
      }
    });
  }
  known_carriers_ = subcarriers_;
}

}  // namespace guss
