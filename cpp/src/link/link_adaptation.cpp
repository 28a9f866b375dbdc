#include "link/link_adaptation.hpp"

#include "model/limits.hpp"

namespace guss {
namespace {

constexpr double kOutOfReachDb = 100.0;

}  // namespace

Adaptation::Adaptation(Band& band, const McsTable& ladder, Index subcarriers)
    : band_(band),
      ladder_(ladder),
      ceiling_db_(band.bundled()
                      ? Problem::kUnlimited
                      : ladder[ladder.size() - 1].threshold_db + (3.0 * McsTable::kMarginDb)),
      streams_(subcarriers * band.size().capacity()),
      placed_(band.size().carriers * band.size().capacity()),
      users_(band.size().users),
      counts_(band.size().users),
      unspent_(band.size().carriers),
      unspent_by_group_(band.size().antennas, band.size().carriers) {}

void Adaptation::collect(const Problem* problems, const Values<double>& backlog) {
  counts_.setZero();
  for (Index f = 0; f < band_.carriers(); ++f) {
    const Output& result = band_.result(f);
    for (Index place = 0; place < result.summary->streams; ++place)
      counts_[band_.user_of(result.users[place])] += band_.subcarriers_of(f);
  }
  Stream* next = streams_.data();
  for (Index user = 0; user < counts_.size(); ++user) {
    users_[user] = {next, next, 0.0, 0, ladder_.size() - 1};
    next += counts_[user];
    if (counts_[user] == 0 || backlog[user] == Problem::kUnlimited) continue;
    // No higher than what empties its queue.
    const double enough = backlog[user] * static_cast<double>(band_.subcarriers()) /
                          static_cast<double>(counts_[user]);
    users_[user].highest = ladder_.sufficient(enough);
  }
  for (Index f = 0; f < band_.carriers(); ++f) {
    const Output& result = band_.result(f);
    const Problem& problem = problems[f];
    const double budget = spendable_power(problem, band_.size().antennas);
    unspent_[f] = 1.0 - 1e-12;
    const AntennaGroups& groups = band_.antennas(f);
    for (Index group = 0; groups.binds() && group < groups.count(); ++group)
      unspent_by_group_(group, f) = groups.limit(group) * (1.0 - 1e-12);
    for (Index place = 0; place < result.summary->streams; ++place) {
      const Index row = result.users[place];
      User& user = users_[band_.user_of(row)];
      const double db = McsTable::to_db(sinr_for(result.rates[row])) + ladder_.gap_db();
      placed_[(f * band_.size().capacity()) + place] = user.end;
      for (Index member = 0; member < band_.subcarriers_of(f); ++member)
        *user.end++ = {f, place, member, db, result.powers[row] / budget, 0.0};
      user.weight += problem.weights[row];
      user.required |= problem.required[row];
      if (problem.min_rate[row] > 0.0)
        user.lowest = std::max(user.lowest, ladder_.lowest_for(problem.min_rate[row]));
      user.highest = std::max(user.highest, user.lowest);
      if (problem.max_rate[row] < Problem::kUnlimited)
        user.highest = std::min(user.highest, ladder_.highest_for(problem.max_rate[row]));
    }
  }
}

// The mean over the user's streams, and its slope, if they were shifted.
std::pair<double, double> Adaptation::information(const User& user, const double* curve,
                                                  double shift_db) const {
  double total = 0.0;
  double slope = 0.0;
  for (const Stream* stream = user.begin; stream != user.end; ++stream) {
    const double db = stream->db + shift_db;
    const auto [value, rise] = McsTable::information(curve, std::min(db, ceiling_db_));
    total += value;
    slope += db < ceiling_db_ ? rise : 0.0;
  }
  const auto count = static_cast<double>(user.end - user.begin);
  return {total / count, slope / count};
}

// The factor on the planned powers that just reaches the rung. Newton's method, within a bracket
// whose upper end always reaches it.
double Adaptation::gain_for(const User& user, Index rung) const {
  constexpr int kMostSteps = 60;  // 1 to 4 are usual
  const McsTable::Rung& goal = ladder_[rung];
  const auto [weakest, strongest] = std::minmax_element(
      user.begin, user.end, [](const Stream& a, const Stream& b) { return a.db < b.db; });
  const double aim = goal.threshold_db + (2.0 * McsTable::kMarginDb);
  double low = aim - strongest->db;
  double high = aim - weakest->db;
  double shift = std::clamp(0.0, low, high);
  for (int step = 0; step < kMostSteps && high - low > McsTable::kMarginDb; ++step) {
    const auto [value, slope] = information(user, goal.curve, shift);
    const double missing_db = (goal.needed - value) / slope;
    (value >= goal.needed ? high : low) = shift;
    if (value >= goal.needed && missing_db > -McsTable::kMarginDb) break;
    const double next = shift + missing_db + (0.5 * McsTable::kMarginDb);
    shift = low < next && next < high ? next : 0.5 * (low + high);
  }
  return McsTable::from_db(high);
}

// Takes so many times a stream's planned power. False if that is more than there is.
bool Adaptation::book(const Stream& stream, double factor) {
  bool fits = (unspent_[stream.carrier] -= factor * stream.power) >= 0.0;
  const AntennaGroups& groups = band_.antennas(stream.carrier);
  if (!groups.binds()) return fits;
  const std::complex<double>* beam =
      band_.result(stream.carrier).precoder + (stream.place * groups.antennas());
  for (Index m = 0; m < groups.antennas(); ++m) {
    const double power = Complex{beam[m].real(), beam[m].imag()}.norm();
    fits &= (unspent_by_group_(groups.group(m), stream.carrier) -= factor * power) >= 0.0 ||
            power == 0.0;
  }
  return fits;
}

// False, with nothing changed, if some subcarrier or group of antennas has not the power for it.
bool Adaptation::spend(const User& user, double from, double to, bool stepping_down) {
  const auto book_all = [&](double sign) {
    bool fits = true;
    for (const Stream* stream = user.begin; stream != user.end; ++stream) {
      const double more = std::min(to, stream->headroom) - std::min(from, stream->headroom);
      fits &= more * stream->power == 0.0 || book(*stream, sign * more) || more < 0.0;
    }
    return fits;
  };
  if (book_all(1.0) || stepping_down) return true;
  book_all(-1.0);
  return false;
}

void Adaptation::step_down(User& user) {
  if (user.begin == user.end || user.highest < user.lowest) return;
  for (Stream* stream = user.begin; stream != user.end; ++stream) {
    stream->headroom = McsTable::from_db(ceiling_db_ - stream->db);
  }
  const double* curve = nullptr;
  double value = 0.0;
  for (Index rung = user.highest; rung >= user.lowest; --rung) {
    if (ladder_[rung].curve != curve) {
      curve = ladder_[rung].curve;
      value = information(user, curve, 0.0).first;
    }
    if (value < ladder_[rung].needed) continue;
    user.rung = rung;
    user.gain = std::min(gain_for(user, rung), 1.0);
    spend(user, 0.0, user.gain, true);
    return;
  }
}

void Adaptation::quote(User& user) {
  user.bargain = 0.0;
  if (user.begin == user.end || next_rung(user) > user.highest) return;
  // A required user may have streams without power, which no gain brings up.
  const McsTable::Rung& next = ladder_[next_rung(user)];
  if (information(user, next.curve, kOutOfReachDb).first < next.needed) return;
  user.next_gain = gain_for(user, next_rung(user));
  double power = 1e-300;
  for (const Stream* stream = user.begin; stream != user.end; ++stream) {
    power += stream->power * std::max(std::min(user.next_gain, stream->headroom) -
                                          std::min(user.gain, stream->headroom),
                                      0.0);
  }
  const double so_far = user.rung == kNone ? 0.0 : ladder_[user.rung].efficiency;
  user.bargain = user.weight * (next.efficiency - so_far) / power;
}

void Adaptation::step_up() {
  for (User& user : users_) quote(user);
  while (!users_.empty()) {
    User& user = *std::max_element(users_.begin(), users_.end(), [](const User& a, const User& b) {
      return a.bargain < b.bargain;
    });
    if (!(user.bargain > 0.0)) break;
    user.bargain = 0.0;
    if (!spend(user, user.gain, user.next_gain, false)) continue;
    user.rung = next_rung(user);
    user.gain = user.next_gain;
    quote(user);
  }
}

// On the true SINRs, in place of the planned ones.
void Adaptation::step_down_in_bundles() {
  band_.each_subband([this](Index subband, SubbandSolver& solver) {
    for (auto [f, end] = band_.span(subband); f < end; ++f) {
      solver.stop_check.count_work(band_.bundle_width() * band_.size().capacity() *
                                   band_.size().antennas);
      band_.listen(f);
    }
  });
  for (User& user : users_) {
    for (Stream* stream = user.begin; stream != user.end; ++stream)
      stream->db =
          McsTable::to_db(band_.bundle(stream->carrier).sinr(stream->member, stream->place));
    step_down(user);
  }
  for (const User& user : users_) {
    for (const Stream* stream = user.begin; stream != user.end; ++stream)
      band_.bundle(stream->carrier).factors[stream->place] = user.gain;
  }
}

// Also takes out the users who reach no MCS.
void Adaptation::write(Index carrier, const Problem& problem) const {
  const Output& result = band_.result(carrier);
  const Index antennas = band_.size().antennas;
  const Index streams = result.summary->streams;
  const Bundle* bundle = band_.bundled() ? &band_.bundle(carrier) : nullptr;
  const Output* members = bundle == nullptr ? &result : band_.bundle_results(carrier);
  const Index count = band_.subcarriers_of(carrier);
  if (result.mcs != nullptr) std::fill_n(result.mcs, band_.size().users, kNone);
  result.summary->sum_rate = 0.0;
  Index kept = 0;
  for (Index place = 0; place < streams; ++place) {
    const Index row = result.users[place];
    const User& user = users_[band_.user_of(row)];
    const Stream& stream = *placed_[(carrier * band_.size().capacity()) + place];
    const double factor = std::min(user.gain, stream.headroom);
    result.powers[row] *= factor;
    result.rates[row] = user.rung == kNone ? 0.0 : ladder_[user.rung].efficiency;
    if (user.rung == kNone && problem.required[row] && problem.min_rate[row] > 0.0) {
      throw Unsolvable(Unsolvable::Cause::kRequired, "a required user reaches no MCS",
                       band_.user_of(row), carrier * band_.bundle_width());
    }
    if (user.rung == kNone && !user.required) continue;
    if (user.rung != kNone && result.mcs != nullptr)
      result.mcs[band_.user_of(row)] = ladder_[user.rung].mcs;
    result.summary->sum_rate += result.rates[row];
    result.users[kept] = row;
    using Beam = Eigen::Map<Eigen::ArrayXd>;
    auto* beams = reinterpret_cast<double*>(result.precoder);
    Beam(beams + (2 * kept * antennas), 2 * antennas) =
        std::sqrt(factor) * Beam(beams + (2 * place * antennas), 2 * antennas);
    for (Index member = 0; member < count; ++member) {
      if (members[member].sinr == nullptr) continue;
      members[member].sinr[kept] =
          bundle == nullptr ? factor * McsTable::from_db(stream.db) : bundle->sinr(member, place);
    }
    ++kept;
  }
  std::fill(result.users + kept, result.users + streams, kNone);
  std::fill(result.precoder + (kept * antennas), result.precoder + (streams * antennas), 0.0);
  for (Index member = 0; member < count; ++member) {
    if (double* sinr = members[member].sinr)
      std::fill(sinr + kept, sinr + band_.size().capacity(), 0.0);
  }
  result.summary->streams = kept;
}

void Adaptation::adapt(const Problem* problems, const Values<double>& backlog) {
  collect(problems, backlog);
  if (band_.bundled()) {
    step_down_in_bundles();
  } else {
    for (User& user : users_) step_down(user);
    step_up();
  }
  band_.each_subband([&](Index subband, SubbandSolver&) {
    for (auto [f, end] = band_.span(subband); f < end; ++f) write(f, problems[f]);
  });
}

}  // namespace guss
