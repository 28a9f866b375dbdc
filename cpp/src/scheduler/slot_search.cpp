#include "scheduler/slot_search.hpp"

#include <algorithm>

namespace guss {

GridSearch::GridSearch(Band& band, ResourceGrid& grid, Terms& terms)
    : band_(band),
      grid_(grid),
      terms_(terms),
      pacing_(band, grid, terms, parts_),
      refill_(band, grid, terms, parts_, pacing_),
      saved_(band.most_subbands(), 2) {
  Dimensions size = Candidates::by_stream(band.size());
  size.carriers = band.width();
  for (Index subband = 0; subband < band.most_subbands(); ++subband)
    parts_.push_back(std::make_unique<SubbandDraft>(size, band.size().users));
}

double GridSearch::bytes(const Dimensions& size, Index width) {
  const auto rows = static_cast<double>(padded<Singles>((size.users * size.modes()) + 1));
  const auto members = static_cast<double>(padded<Singles>(size.capacity() + 1));
  // In floats. The constants count the arrays by stream and by member, generously.
  const double by_carrier = (rows * ((2 * members) + 24)) + (40 * members) + 512;
  return sizeof(float) * ((static_cast<double>(size.carriers + width) * by_carrier) + (48 * rows));
}

void GridSearch::load(Index subband, SubbandSolver& solver) {
  // Between these, single precision holds a rate to three digits, and a product of two gains.
  constexpr double kLowSnr = 1e-3;
  constexpr double kHighSnr = 1e12;
  SubbandDraft& part = *parts_[subband];
  Subband& group = band_.load(solver, subband, terms_.problems());
  Correlations* correlations = band_.correlations(subband);
  part.usable = true;
  part.audible = false;
  part.stats = {};
  for (Index f = 0; f < group.subcarriers(); ++f) {
    const double strongest =
        Eigen::Map<const Reals>(group[f].state.channels().norms(), group.users()).maxCoeff();
    part.usable &= correlations[f].usable() && strongest < kHighSnr;
    part.audible |= strongest > kLowSnr;
  }
  if (!part.usable) return;
  part.weight_scale = group.weight_scale();
  part.draft.load(group, correlations);
  part.ranking.load(group);
  for (Index slot = 0; slot < group.size() && part.usable; ++slot) {
    part.usable = part.draft.can_resolve(group.member(slot));
    if (part.usable) part.draft.add(group.member(slot));
  }
  for (Index user = 0; user < part.starts.size(); ++user)
    part.starts[user] = group.starts(user * band_.modes());
  if (terms_.queued()) part.ranking.heed(pacing_.queues());
  part.ranking.hold_price(std::min({part.draft.room(), layers_, candidates_ * band_.modes()}));
  part.ranking.keep_price_up(true);
  part.appraise(terms_.queued());
}

bool GridSearch::load() {
  const Rules& rules = grid_.rules();
  candidates_ = std::min<Index>(rules.most_users, (terms_.allowances() > 0.0).count());
  layers_ = std::min(rules.ports, band_.size().capacity());
  if (terms_.queued()) pacing_.begin();
  band_.measure();
  band_.each_subband([this](Index subband, SubbandSolver& solver) { load(subband, solver); });
  double heaviest = std::numeric_limits<double>::min();
  bool audible = false;
  has_start_ = false;
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const SubbandDraft& part = *parts_[subband];
    if (!part.usable) return false;
    heaviest = std::max(heaviest, part.weight_scale);
    audible |= part.audible;
    has_start_ |= part.starts.any();
  }
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    SubbandDraft& part = *parts_[subband];
    part.scale =
        std::max(static_cast<float>(part.weight_scale / heaviest), PricedRanking::kLightestWeight);
  }
  return audible;
}

bool GridSearch::is_empty(Index port) const {
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    if (grid_.at(port, subband) != kNone) return false;
  }
  return true;
}

float GridSearch::score() const {
  float total = 0.0F;
  for (Index subband = 0; subband < band_.subbands(); ++subband) total += parts_[subband]->score;
  return total;
}

// From `port` on, until one stays empty. Each takes only its share of the users that are left.
void GridSearch::fill(Index& port, bool only_starters) {
  const bool with_exchanges = thorough_ || grid_.rules().contiguous;
  for (; port < grid_.rules().ports && !(grid_.users() > 0 && band_.late()); ++port) {
    const Index spare = std::max<Index>(candidates_ - grid_.users(), 0);
    const Index share =
        std::max(spare / std::max<Index>(layers_ - port, 1), std::min<Index>(spare, 1));
    const Index to_come = grid_.rules().one_port ? layers_ - port - 1 : 0;
    refill_.run(port, {share, only_starters, true, with_exchanges, auctions(), to_come});
    if (is_empty(port)) return;
  }
}

// Returns the gain as a share of what the port is then worth.
float GridSearch::refill(Index port, bool only_adds) {
  constexpr float kRounding = 1e-5F;  // of the score, which hides a light user's gain
  const float before = score();
  const Index spare = std::max<Index>(candidates_ - grid_.users(), 0);
  const float offered = refill_.run(port, {spare, false, only_adds, true, auctions()});
  const float gain = std::min(offered, score() - (before * (1.0F - kRounding)));
  return gain > 0.0F ? gain / std::max(refill_.weighted_rate(), gain) : 0.0F;
}

// Each refill uses up a turn, and earns more by what it gains. With these constants "guss-fast"
// is within 1 % of whole passes on an urban microcell, in a fifth of their refills.
void GridSearch::go_round(Index passes, bool only_adds) {
  constexpr float kFewTurns = 3.0F;
  const float worth_a_turn = thorough_ ? 0.002F : 0.03F;
  const Index ports = grid_.rules().ports;
  // A first choice is poorer from a start set, or where a port has room for just one user.
  const bool visits_all = thorough_ || has_start_ || grid_.rules().most_users <= layers_;
  const float most_turns = visits_all ? static_cast<float>(ports) : kFewTurns + 1.0F;
  float turns = visits_all ? most_turns : kFewTurns;
  for (Index done = 0; done < passes * ports && turns > 0.0F; ++done) {
    const Index port = done % ports;
    if (port > 0 && is_empty(port - 1) && is_empty(port)) {
      turns -= visits_all ? 1.0F : 0.0F;
    } else if (band_.late(reserve_)) {
      return;
    } else {
      turns = std::min(turns - 1.0F + (refill(port, only_adds) / worth_a_turn), most_turns);
    }
  }
}

// Some gains take two moves, of which the first loses: a stream changes its port, or a pair of
// users replaces another. So a port is emptied, `afresh` its neighbour too, and both are refilled.
void GridSearch::trade_between_ports(bool afresh) {
  constexpr float kClearly = 1.001F;  // the tolerance of the draft's water-filling
  const Index ports = grid_.rules().ports;
  for (Index port = 0; port < ports && ports > 1; ++port) {
    if (is_empty(port)) continue;
    if (band_.late(reserve_)) return;
    const Index other = (port + 1) % ports;
    for (Index subband = 0; subband < band_.subbands(); ++subband)
      saved_.row(subband) << grid_.at(port, subband), grid_.at(other, subband);
    const float record = score();
    refill_.vacate(port);
    if (afresh) refill_.vacate(other);
    for (const Index next : {port, other}) {
      if (afresh)
        refill_.run(next, {std::min<Index>(candidates_ - grid_.users(), 1), false, true, false, 1});
    }
    for (const Index next : {other, port, other}) refill(next);
    if (score() > record * kClearly) continue;
    refill_.restore({port, other}, saved_);
  }
}

bool GridSearch::run(Index passes) {
  constexpr Index kSmall = 300;  // not tuned: so small a slot costs little to search well
  const double started = band_.now();
  if (band_.rows() == 0 || !load()) return false;
  reserve_ = 2.0 * (band_.now() - started);  // beams and MCSs take about twice the loading
  const bool is_small = band_.carriers() * band_.rows() * layers_ < kSmall;
  thorough_ = passes > kUsualPasses || (passes > 0 && is_small);
  Index port = 0;
  fill(port, has_start_);
  band_.each_subband([this](Index subband, SubbandSolver&) {
    parts_[subband]->ranking.keep_price_up(false);
    parts_[subband]->appraise(terms_.queued());
  });
  fill(port, false);
  go_round(std::max<Index>(passes, 1), passes == 0);
  for (const bool afresh : {true, false}) {
    if (thorough_) trade_between_ports(afresh);
  }
  if (grid_.users() == 0) return false;
  if (terms_.queued()) pacing_.share_out();
  return true;
}

}  // namespace guss
