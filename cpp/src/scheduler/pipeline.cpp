#include "scheduler/pipeline.hpp"

#include <stdexcept>

namespace guss {
namespace {

Index checked_most_users(const SlotSettings& settings) {
  if (settings.max_scheduled < 0 || settings.ports < 0) {
    throw std::invalid_argument("max_scheduled and ports must be at least 0");
  }
  if (settings.link.empty() && (settings.ports > 0 || settings.contiguous || settings.bundle > 1)) {
    throw std::invalid_argument("ports, contiguous and bundle need a link");
  }
  return settings.max_scheduled;
}

// Whether there are fewer than the streams that could be admitted.
bool can_run_out(Index ports, const Dimensions& size, Index most_users) {
  return ports > 0 && ports < std::min(most_users, size.users) * size.modes();
}

Index grid_ports(const Dimensions& size, const SlotSettings& settings) {
  return std::max(can_run_out(settings.ports, size, settings.max_scheduled) ? settings.ports : 0,
                  size.capacity());
}

}  // namespace

Planner::Planner(Band& band, Index subcarriers, const SlotSettings& settings)
    : band_(band),
      most_users_(std::min(checked_most_users(settings), band.size().users)),
      ports_(settings.ports),
      contiguous_(settings.contiguous),
      ladder_(settings.link.empty() ? std::nullopt : std::optional<McsTable>(settings.link)),
      terms_(band, ladder_ ? &*ladder_ : nullptr),
      grid_(band, grid_ports(band.size(), settings)),
      turns_(band, grid_, terms_),
      list_(band.size().capacity()),
      numbers_(band.rows()) {
  if (ladder_) adaptation_.emplace(band, *ladder_, subcarriers);
  if (Band::can_be_tied(band.size()) && band.method().slot_passes())
    search_.emplace(band, grid_, terms_);
}

double Planner::bytes(const Dimensions& subcarriers, const SlotSettings& settings) {
  const Dimensions size = Band::bundled(subcarriers, settings);
  const Index by_carrier =
      size.users + (8 * size.antennas) + (9 * grid_ports(size, settings)) + (64 * size.capacity());
  const double search = Band::can_be_tied(size)
                            ? GridSearch::bytes(size, std::min(settings.subband, size.carriers))
                            : 0.0;
  return Overlay::bytes(size) + search +
         (static_cast<double>(subcarriers.carriers) * static_cast<double>(by_carrier + 64)) +
         static_cast<double>((size.users * size.modes() * 192) + 4096);
}

Rules Planner::binding_rules() const {
  const bool several = band_.subbands() > 1;
  const bool scarce = can_run_out(ports_, band_.size(), most_users_);
  Rules rules{most_users_, band_.size().capacity()};
  rules.contiguous = contiguous_ && several;
  rules.one_port = scarce || rules.contiguous;
  rules.one_rank = ladder_ && several && band_.modes() > 1;
  // Unbroken runs never need more ports than layers.
  if (scarce) rules.ports = several && !rules.contiguous ? ports_ : std::min(ports_, rules.ports);
  return rules;
}

// The exact state may refuse a stream: for antenna limits, or for what rounding hid in the draft.
void Planner::send_grid(const GridSearch& search) {
  band_.each_subband([&](Index subband, SubbandSolver& solver) {
    band_.serve(solver, subband, terms_.problems(), search[subband].draft.members());
  });
  if (!grid_.rules().contiguous && !grid_.rules().one_rank) return;
  for (Index subband = 0; subband < band_.subbands();) {
    const Output& result = band_.result(band_.span(subband).first);
    const auto is_sent = [&result](Index row) {
      return std::binary_search(result.users, result.users + result.summary->streams, row);
    };
    grid_.list(subband, list_);
    if (list_.size == result.summary->streams && std::all_of(list_.begin(), list_.end(), is_sent)) {
      ++subband;
      continue;
    }
    band_.serve(band_.solver(), subband, terms_.problems(), list_);
    if (const Index* refused = std::find_if_not(list_.begin(), list_.end(), is_sent);
        refused != list_.end()) {
      grid_.evict(subband, band_.user_of(*refused));
      subband = 0;
    }
  }
}

// Among the admitted users the subbands are independent, so an exact method can go on in each.
void Planner::polish_grid(const GridSearch& search) {
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    for (auto [f, end] = band_.span(subband); f < end; ++f) {
      bool* eligible = terms_.overlay.eligible(f);
      bool* start = terms_.overlay.start(f);
      for (Index row = 0; row < band_.rows(); ++row) {
        eligible[row] = eligible[row] && grid_.squares_of(band_.user_of(row)) > 0;
        start[row] = false;
      }
      for (const Index row : search[subband].draft.members()) start[row] = true;
    }
  }
  band_.solve(terms_.problems());
}

void Planner::finish(const GridSearch& search) {
  const Rules& rules = grid_.rules();
  const bool is_exact = !band_.method().needs().correlations;
  if (is_exact && !terms_.queued() && !rules.one_port && !rules.one_rank && !band_.late()) {
    polish_grid(search);
  } else {
    send_grid(search);
  }
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const Stats& moves = search[subband].stats;
    for (auto [f, end] = band_.span(subband); f < end; ++f) {
      Stats& stats = band_.result(f).summary->stats;
      stats.adds += moves.adds;
      stats.deletes += moves.deletes;
      stats.swaps += moves.swaps;
    }
  }
}

void Planner::plan_together(const Rules& rules) {
  // On one subband, ports and a limit on single streams are just a limit on the set.
  const bool one_set = band_.subbands() == 1 &&
                       (band_.modes() == 1 || most_users_ == band_.size().users) &&
                       (!terms_.queued() || band_.carriers() * band_.modes() == 1);
  if (!one_set) {
    band_.mark_as_planned();
    band_.keep_starts();
  }
  grid_.begin(rules, terms_.problems());
  if (!one_set && search_) {
    if (search_->run(band_.method().slot_passes().value_or(0))) {
      finish(*search_);
      return;
    }
    grid_.begin(rules, terms_.problems());
  }
  // A method that sees the queues needs no help to choose one set of single streams.
  const bool sees_queues = band_.method().slot_passes() || !terms_.queued();
  turns_.run(!(band_.subbands() == 1 && band_.modes() == 1 && sees_queues));
}

// Where ports cannot run out, every stream has one of its own.
void Planner::number_ports(bool as_in_grid) {
  numbers_.setConstant(kNone);
  Index next = 0;
  for (Index f = 0; f < band_.carriers(); ++f) {
    const Output& result = band_.result(f);
    if (result.ports == nullptr) continue;
    std::fill_n(result.ports, band_.size().capacity(), kNone);
    for (Index stream = 0; stream < result.summary->streams; ++stream) {
      const Index row = result.users[stream];
      if (numbers_[row] == kNone) numbers_[row] = as_in_grid ? grid_.port_of(row) : next++;
      result.ports[stream] = numbers_[row];
    }
  }
}

void Planner::plan(const Problem* problems, const Values<double>& backlog) {
  const bool limited = most_users_ < band_.size().users &&
                       (band_.subbands() > 1 || most_users_ < band_.size().capacity());
  if (!ladder_ && !limited && backlog.all(Problem::kUnlimited)) {
    band_.solve(problems);
    return;
  }
  terms_.pose(problems, backlog);
  const Rules rules = binding_rules();
  if (limited || terms_.queued() || rules.one_port || rules.one_rank) {
    plan_together(rules);
  } else {
    band_.solve(terms_.problems());
  }
  if (!adaptation_) return;
  band_.mark_as_planned();
  adaptation_->adapt(problems, backlog);
  if (ports_ > 0) number_ports(rules.one_port);
}

}  // namespace guss
