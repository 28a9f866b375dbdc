#include "scheduler/subband_solver.hpp"

namespace guss {

SubbandSolver::SubbandSolver(const Dimensions& size, const Settings& settings)
    : stop_check(settings.clock),
      scratch(Correlations::scratch_size(size.antennas)),
      method_(make_method(size, settings)),
      needs_(method_->needs()),
      time_limit_(settings.method == "exhaustive" ? settings.time_limit : Problem::kUnlimited),
      search_(size, settings.equal_power, stop_check),
      sent_(size.capacity()),
      slots_(size.capacity()) {
  if (settings.precoding == Precoding::kRegularised) regulariser_.emplace(size);
}

void SubbandSolver::solve(const SubbandInput& subband, const Output* outputs, double end,
                          Whole whole) {
  stop_check.stop_at(whole == Whole::kNothing ? end : Problem::kUnlimited, time_limit_);
  search_.begin(subband, needs_);
  if (whole == Whole::kStart) stop_check.stop_at(end, time_limit_);
  const bool optimal = method_->run(search_);
  search_.finish();
  if (whole == Whole::kSearch) stop_check.stop_at(end);
  write(subband.problems, outputs, optimal);
}

Subband& SubbandSolver::load(const SubbandInput& subband) {
  stop_check.stop_at(Problem::kUnlimited);
  search_.begin(subband, Needs::nor_start());
  return search_.subband;
}

void SubbandSolver::serve(const SubbandInput& subband, const UserList& users,
                          const Output* outputs) {
  load(subband).try_add_all(users);
  search_.finish();
  write(subband.problems, outputs, false);
}

void SubbandSolver::write(const Problem* problems, const Output* outputs, bool optimal) {
  // Users are distinct, so counting the lower ones sorts them without a branch.
  Subband& group = search_.subband;
  for (Index slot = 0; slot < group.size(); ++slot) {
    Index rank = 0;
    for (Index other = 0; other < group.size(); ++other) {
      rank += group.member(other) < group.member(slot) ? 1 : 0;
    }
    slots_[rank] = slot;
  }
  for (Index f = 0; f < group.subcarriers(); ++f) {
    zero_force(group[f], sent_);
    if (regulariser_ && !stop_check.late()) regulariser_->improve(group[f], sent_, stop_check);
    write_output(group[f], sent_, problems[f], slots_, outputs[f]);
    outputs[f].summary->stats = search_.stats;
    outputs[f].summary->timed_out = stop_check.was_late();
    outputs[f].summary->optimal =
        optimal && group.is_proved() && !regulariser_;  // the proof is about zero-forcing
  }
}

double SubbandSolver::bytes(const Dimensions& size, const Settings& settings) {
  const auto users = static_cast<double>(padded<Singles>(size.users));
  const auto antennas = static_cast<double>(padded(size.antennas));
  const auto members = static_cast<double>(padded(size.capacity() + 1));
  // In doubles. The constants count the arrays by user and by member, generously.
  const double state =
      (users * ((3 * antennas) + (3 * static_cast<double>(size.capacity())) + 27)) +
      (members * ((8 * antennas) + (3 * members) + 88)) + (46 * antennas) + 256;
  double search = (users * 12) + (members * ((2 * members) + 128)) + (32 * antennas) + 512;
  if (settings.method == "exhaustive") search += 4 * users * members;
  if (settings.method == "guss-fast") {
    search += static_cast<double>(size.carriers) * ((users * (members + 8)) + (24 * members) + 256);
  }
  if (settings.precoding == Precoding::kRegularised) {
    search += (members * ((6 * antennas) + (4 * members) + 40)) + (10 * antennas);
  }
  return sizeof(double) * ((static_cast<double>(size.carriers) * state) + search) +
         AntennaLimits::bytes(size);
}

}  // namespace guss
