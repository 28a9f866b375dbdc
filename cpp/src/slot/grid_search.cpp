#include "slot/grid_search.hpp"

#include <cmath>
#include <cstdlib>

namespace guss {
namespace {

constexpr float kNatsPerBit = 0.693147181F;
constexpr float kMostNats = 40.0F;  // of a stream, at the highest SNR that the draft takes

double tune(const char* name, double value) {
  const char* text = std::getenv(name);
  return text ? std::atof(text) : value;
}
#define TUNE(name, value) [] { static const float v = tune(#name, value); return v; }()

}  // namespace

GridSearch::Part::Part(const Dimensions& size, Index modes)
    : draft(size),
      ranking(size, draft),
      by_stream(modes > 1 ? padded<Singles>(size.users) : 0, 3),
      potentials(padded<Few>(size.capacity() + 1)),
      starts(size.users / modes),
      verified(8) {}

GridSearch::GridSearch(Band& band, Grid& grid, Terms& terms)
    : band_(band),
      grid_(grid),
      terms_(terms),
      auction_(band.most_subbands(), band.size().users),
      on_port_(band.size().users),
      first_mode_(on_port_.size()),
      next_mode_(on_port_.size()),
      needs_(on_port_.size()),
      paces_(on_port_.size()),
      carried_(on_port_.size()),
      capped_(on_port_.size()),
      carriers_(on_port_.size()),
      member_caps_(Floats::Zero(padded<Singles>(band.rows()))),
      newcomer_caps_(member_caps_),
      left_(member_caps_) {
  Dimensions size = Candidates::by_stream(band.size());
  size.carriers = band.width();
  for (Index subband = 0; subband < band.most_subbands(); ++subband)
    parts_.push_back(std::make_unique<Part>(size, band.modes()));
}

double GridSearch::bytes(const Dimensions& size, Index width) {
  const auto rows = static_cast<double>(padded<Singles>((size.users * size.modes()) + 1));
  const auto members = static_cast<double>(padded<Singles>(size.capacity() + 1));
  // In floats. The constants count the arrays by stream and by member, generously.
  const double by_carrier = (rows * ((2 * members) + 24)) + (40 * members) + 512;
  return sizeof(float) * ((static_cast<double>(size.carriers + (2 * width)) * by_carrier) + (32 * rows));
}

void GridSearch::load(Index subband, Solver& solver) {
  constexpr double kHighSnr = 1e12;
  constexpr double kLowSnr = 1e-3;
  Part& part = *parts_[subband];
  Group& group = band_.load(solver, subband, terms_.problems());
  Correlations* correlations = band_.correlations(subband);
  part.usable = true;
  part.audible = false;
  part.stats = {};
  for (Index f = 0; f < group.carriers(); ++f) {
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
  if (terms_.queued())
    part.ranking.heed({member_caps_.data(), newcomer_caps_.data(), left_.data()});
  part.ranking.hold_price(std::min(part.draft.room(), layers_));
  if (terms_.queued()) part.ranking.potentials(part.potentials.data());
}

bool GridSearch::load() {
  constexpr double kShortestQueue = 0.02;  // bit/s/Hz; shorter ones are planned as if this long
  const Rules& rules = grid_.rules();
  const Reals& allowances = terms_.allowances();
  candidates_ = std::min<Index>(rules.most_users, (allowances > 0.0).count());
  layers_ = std::min(rules.ports, band_.size().capacity());
  needs_ = allowances.max(kShortestQueue).cast<float>() * kNatsPerBit;
  carriers_.setZero();
  for (Index port = 0; port < rules.ports && grid_.users() > 0; ++port) {
    for (Index subband = 0; subband < band_.subbands(); ++subband) {
      if (const Index row = grid_.at(port, subband); row != kNobody)
        carriers_[row / band_.modes()] += band_.span(subband).size();
    }
  }
  for (Index user = 0; user < needs_.size(); ++user) {
    if (carriers_[user] > 0) pace(user);
  }
  const Index full_layers = layers_;
  layers_ = std::min(layers_, candidates_ * band_.modes());
  band_.each_subband([this](Index subband, Solver& solver) { load(subband, solver); });
  layers_ = full_layers;
  double heaviest = 0.0;
  bool audible = false;
  has_start_ = false;
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const Part& part = *parts_[subband];
    if (!part.usable) return false;
    heaviest = std::max(heaviest, part.weight_scale);
    audible |= part.audible;
    has_start_ |= part.starts.any();
  }
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    Part& part = *parts_[subband];
    part.scale = std::max(heaviest > 0.0 ? static_cast<float>(part.weight_scale / heaviest) : 1.0F,
                          PricedRanking::kLightestWeight);
  }
  return audible;
}

void GridSearch::set_cap(Index user, float nats) {
  paces_[user] = nats;
  member_caps_.segment(user * band_.modes(), band_.modes()) = std::expm1(std::min(nats, kMostNats));
}

// A user's streams share its queue evenly.
void GridSearch::pace(Index user) {
  set_cap(user, needs_[user] / static_cast<float>(std::max<Index>(carriers_[user], 1)));
}

// With one rank, only a user's last stream can move, and only if all of it is on this port.
void GridSearch::invite_ranked(Index port, Round round) {
  const Index modes = band_.modes();
  const bool may_rise = round != Round::kStart &&
                        (round != Round::kFill || grid_.users() >= candidates_ || TUNE(RISE, 0) > 0);
  for (Index user = 0; user < on_port_.size(); ++user) {
    const Index rank = grid_.rank_of(user);
    auction_.extents[user] = grid_.subbands_of(user * modes);
    const bool may_spread = rank == 0 || (rank == 1 && (on_port_[user] > 0 || !grid_.rules().one_port));
    first_mode_[user] = may_spread ? 0 : kNobody;
    next_mode_[user] = on_port_[user] == 0 && rank < modes && may_rise ? rank : kNobody;
    if (rank == 1 && on_port_[user] > 0) next_mode_[user] = 0;
    carried_[user] = 0.0F;
  }
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const Index row = grid_.at(port, subband);
    if (row != kNobody && row % modes == grid_.rank_of(row / modes) - 1 &&
        !auction_.before[subband].locked) {
      carried_[row / modes] += 1.0F;
    }
  }
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    Auction::Square& square = auction_.before[subband];
    const Index user = square.holder;
    if (user == kNobody || grid_.rank_of(user) == 1) continue;
    const bool whole = carried_[user] == static_cast<double>(auction_.extents[user]);
    square.locked = !whole;
    if (whole) next_mode_[user] = grid_.rank_of(user) - 1;
  }
}

// Sets the auction's terms for this port.
void GridSearch::invite(Index port, Round round) {
  const Index modes = band_.modes();
  const Rules& rules = grid_.rules();
  on_port_.setZero();
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const Index row = grid_.at(port, subband);
    const Index user = row == kNobody ? kNobody : row / modes;
    const bool locked = row == kNobody ? parts_[subband]->draft.room() <= 0
                                       : grid_.pinned(port, subband) || round != Round::kSwap;
    auction_.before[subband] = {user, locked, 0.0F};
    if (user != kNobody) ++on_port_[user];
  }
  for (Index user = 0; user < on_port_.size(); ++user) {
    const bool elsewhere = grid_.squares_of(user) > on_port_[user];
    auction_.newcomers[user] = elsewhere ? 0.0F : 1.0F;
    auction_.open[user] = elsewhere && rules.one_port && !rules.one_rank ? 0.0F : 1.0F;
  }
  if (rules.one_rank) invite_ranked(port, round);
  if (!terms_.queued()) {
    auction_.left.setConstant(std::numeric_limits<float>::infinity());
    return;
  }
  auto left = auction_.left.head(needs_.size());
  left = needs_;
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const Part& part = *parts_[subband];
    const Index vacated = auction_.before[subband].locked ? kNobody : grid_.at(port, subband);
    for (Index slot = 0; slot < part.draft.size(); ++slot) {
      const Index row = part.draft.member(slot);
      if (row != vacated) left[modes == 1 ? row : row / modes] -= part.potentials[slot];
    }
  }
  left = (left > 1e-3F * needs_.min(1e3F)).select(left, 0.0F);
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const Auction::Square& square = auction_.before[subband];
    if (square.holder == kNobody || square.locked) continue;
    const Index user = square.holder;
    left[user] = std::max(left[user], TUNE(KEEP, 0.3) * needs_[user] * static_cast<float>(on_port_[user]) /
                                          static_cast<float>(grid_.squares_of(user)));
  }
  for (Index mode = 0; mode < modes; ++mode) {
    Eigen::Map<Floats, 0, Eigen::InnerStride<>>(left_.data() + mode, left.size(),
                                                Eigen::InnerStride<>(modes)) = left;
  }
  newcomer_caps_ = (left_ / static_cast<float>(band_.width())).min(kMostNats).exp() - 1.0F;
}

// Of a user's streams, the one that the rules allow, or without ranks the best.
void GridSearch::choose_modes(Index subband) {
  const Index modes = band_.modes();
  const Part& part = *parts_[subband];
  for (Index user = 0; user < on_port_.size(); ++user) {
    const Index first = user * modes;
    Index mode = 0;
    if (grid_.rules().one_rank) {
      mode = part.draft.has(first) ? next_mode_[user] : first_mode_[user];
    } else {
      part.by_stream.col(0).segment(first, modes).maxCoeff(&mode);
    }
    const auto offer = part.by_stream.row(first + std::max<Index>(mode, 0));
    auction_.modes(user, subband) = static_cast<std::uint8_t>(std::max<Index>(mode, 0));
    auction_.set_offer(subband, user, {mode == kNobody ? Draft::kHopeless : offer[0], offer[1], offer[2]});
  }
}

void GridSearch::collect_offers(Index subband, Index port, Round round) {
  Part& part = *parts_[subband];
  const auto offers = auction_.offers(subband);
  const Auction::Square& square = auction_.before[subband];
  part.verifications = 0;
  if (square.locked) {
    std::fill_n(offers.merit, on_port_.size(), Draft::kHopeless);
    auction_.modes.col(subband).setZero();
    return;
  }
  const Index row = grid_.at(port, subband);
  part.out = row == kNobody ? kNobody : part.draft.slot(row);
  if (band_.modes() == 1) {
    part.ranking.offer(part.out, part.scale, offers);
  } else {
    auto& table = part.by_stream;
    part.ranking.offer(part.out, part.scale, {&table(0, 0), &table(0, 1), &table(0, 2)});
    choose_modes(subband);
  }
  if (row != kNobody) {  // a move takes time, so it must be worth some
    offers.merit[square.holder] += TUNE(STICK, 0.003) * offers.worth[square.holder];
  }
  for (Index user = 0; round == Round::kStart && user < on_port_.size(); ++user) {
    if (!part.starts[user]) offers.merit[user] = Draft::kHopeless;
  }
}

Index GridSearch::winning_row(Index subband) const {
  const Index user = auction_.winner(subband);
  return user == kNobody ? kNobody : (user * band_.modes()) + auction_.modes(user, subband);
}

// Offers take the price of power as fixed. Water-filling tells what a winner really brings.
void GridSearch::verify(Index subband) {
  Part& part = *parts_[subband];
  const Index user = auction_.winner(subband);
  Index* const end = part.verified.data() + part.verifications;
  if (user == auction_.before[subband].holder || std::find(part.verified.data(), end, user) != end)
    return;
  part.verified[part.verifications++] = user;
  Auction::Offer offer = user == kNobody ? Auction::Offer{} : auction_.offer(subband, user);
  part.ranking.verify(part.out, winning_row(subband), part.scale, offer);
  if (user == kNobody) {
    auction_.before[subband].empty = offer.merit;
  } else {
    auction_.set_offer(subband, user, offer);
  }
}

void GridSearch::strike_unverified(Index subband) {
  const Part& part = *parts_[subband];
  const Index* const first = part.verified.data();
  const Index* const end = first + part.verifications;
  for (Index user = 0; user < on_port_.size(); ++user) {
    if (user != auction_.before[subband].holder && std::find(first, end, user) == end)
      auction_.offers(subband).merit[user] = Draft::kHopeless;
  }
}

// While ports are empty, each takes only its share of the users.
Index GridSearch::most_newcomers(Index port, Round round) const {
  const Index here = (on_port_ > 0 && auction_.newcomers.head(on_port_.size()) > 0.0F).count();
  const Index spare = std::max<Index>(candidates_ - grid_.users(), 0);
  const bool unlimited = !grid_.rules().one_port && !grid_.rules().one_rank && grid_.rules().most_users >= on_port_.size() && TUNE(UNLIM, 1) > 0;
  if (round == Round::kStart || unlimited || (round != Round::kFill && TUNE(SHARE, 0) == 0)) return here + spare;
  return here + std::max(spare / std::max<Index>(layers_ - port, 1), std::min<Index>(spare, 1));
}

float GridSearch::hold_auction(Index port, Round round) {
  const int most_rounds = TUNE(ROUNDS, 3);
  const Rules& rules = grid_.rules();
  const Auction::Conditions conditions{band_.subbands(), most_newcomers(port, round),
                                       rules.contiguous, terms_.queued(), rules.one_rank};
  for (int attempt = 0; attempt < most_rounds; ++attempt) {
    const float promised = auction_.run(conditions);
    band_.each_subband([this](Index subband, Solver&) { verify(subband); }, threaded_ && band_.width() > 1);
    const float gain = auction_.reappraise();
    if (gain >= TUNE(KEPT, 0.5) * promised) return gain;
  }
  for (Index subband = 0; subband < band_.subbands(); ++subband) strike_unverified(subband);
  return auction_.run(conditions);
}

void GridSearch::commit(Index port) {
  bool changed = false;
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    Part& part = *parts_[subband];
    const Auction::Square& square = auction_.before[subband];
    const Index old = grid_.at(port, subband);
    const Index row = square.locked ? old : winning_row(subband);
    part.verified[0] = row == old ? kNobody - 1 : row;
    if (row == old) continue;
    changed = true;
    ++(old == kNobody ? part.stats.adds : row == kNobody ? part.stats.deletes : part.stats.swaps);
    grid_.set(port, subband, row);
    if (!terms_.queued()) continue;
    const Index width = band_.span(subband).size();
    if (old != kNobody) carriers_[square.holder] -= width;
    if (row != kNobody) carriers_[auction_.winner(subband)] += width;
  }
  if (!changed) return;
  for (Index subband = 0; subband < band_.subbands() && terms_.queued(); ++subband) {
    for (const Index user : {auction_.before[subband].holder, auction_.winner(subband)}) {
      if (user != kNobody && parts_[subband]->verified[0] >= kNobody) pace(user);
    }
  }
  band_.each_subband(
      [this](Index subband, Solver&) {
        Part& part = *parts_[subband];
        if (const Index row = part.verified[0]; row >= kNobody) {
          if (part.out != kNobody) part.draft.remove(part.out);
          if (row != kNobody) part.draft.add(row);
        }
        if (!terms_.queued()) return;
        part.ranking.reconsider();
        part.ranking.potentials(part.potentials.data());
      },
      threaded_);
}

float GridSearch::refill(Index port, Round round) {
  if (!grid_.rules().one_port && round == Round::kSwap && TUNE(GATHER, 0) > 0) {
    on_port_.setZero();
    for (Index subband = 0; subband < band_.subbands(); ++subband) {
      const Index row = grid_.at(port, subband);
      if (row != kNobody) ++on_port_[row / band_.modes()];
    }
    Index user = 0;
    if (on_port_.maxCoeff(&user) > 0) grid_.gather(user * band_.modes(), port);
  }
  invite(port, round);
  const auto is_locked = [](const Auction::Square& square) { return square.locked; };
  if (std::all_of(auction_.before.begin(), auction_.before.begin() + band_.subbands(), is_locked))
    return 0.0F;
  band_.each_subband(
      [&](Index subband, Solver& solver) {
        solver.heartbeat.spend(band_.width() * band_.rows() * (layers_ + kBlock));
        collect_offers(subband, port, round);
      },
      threaded_);
  const float gain = hold_auction(port, round);
  commit(port);
  return gain;
}

float GridSearch::score() {
  float total = 0.0F;
  for (Index subband = 0; subband < band_.subbands(); ++subband)
    total += parts_[subband]->scale * parts_[subband]->ranking.score();
  return total;
}

void GridSearch::go_round(Round round, Index passes, double reserve) {
  const Index ports = grid_.rules().ports;
  for (Index pass = 0; pass < passes; ++pass) {
    float gain = 0.0F;
    bool spurned = false;  // an empty port has just stayed so, and the next would too
    for (Index port = 0; port < ports; ++port) {
      const auto is_empty = [&] {
        for (Index subband = 0; subband < band_.subbands(); ++subband) {
          if (grid_.at(port, subband) != kNobody) return false;
        }
        return true;
      };
      if (spurned && is_empty()) continue;
      if (grid_.users() > 0 && band_.late(reserve)) return;
      const bool was_empty = is_empty();
      gain += refill(port, round);
      spurned = was_empty && is_empty();
    }
    if (round != Round::kSwap || gain <= (passes > 4 ? TUNE(STOPX, 0.0003) : TUNE(STOP, 0.02)) * score()) return;
  }
}

bool GridSearch::run(Index passes) {
  const double started = band_.now();
  threaded_ = band_.carriers() * band_.rows() >= TUNE(THREADED, 500);
  if (band_.rows() == 0 || !load()) return false;
  const double reserve = band_.now() - started;
  go_round(has_start_ ? Round::kStart : Round::kFill, 1, 0.0);
  band_.each_subband(
      [this](Index subband, Solver&) {
        Part& part = *parts_[subband];
        part.ranking.release_price();
        if (terms_.queued()) part.ranking.potentials(part.potentials.data());
      },
      threaded_);
  if (passes == 0 || has_start_) go_round(Round::kAdd, 1, has_start_ ? 0.0 : reserve);
  go_round(Round::kSwap, passes, reserve);
  return grid_.users() > 0;
}

// What each user's streams carry, and how many of them are at its cap.
void GridSearch::tally() {
  carried_.setZero();
  capped_.setZero();
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    Part& part = *parts_[subband];
    part.ranking.reconsider();
    for (Index f = 0; f < part.draft.carriers(); ++f) {
      const Market& members = part.ranking.members(f);
      for (Index slot = 0; slot < members.size; ++slot) {
        const Index user = part.draft.member(slot) / band_.modes();
        carried_[user] += members.nats[slot];
        capped_[user] += members.nats[slot] > paces_[user] - 1e-5F ? 1.0F : 0.0F;
      }
    }
  }
}

// Where some of a user's streams fall short of an even share, the others make up for it.
void GridSearch::settle_paces() {
  constexpr int kMostSteps = 8;  // of Newton's, on a piecewise linear function
  for (int step = 0; step < kMostSteps; ++step) {
    tally();
    bool settled = true;
    for (Index user = 0; user < needs_.size() && step + 1 < kMostSteps; ++user) {
      const float missing = needs_[user] - static_cast<float>(carried_[user]);
      if (!(capped_[user] > 0.0F && missing > 1e-4F * needs_[user])) continue;
      set_cap(user, paces_[user] + (missing / capped_[user]));
      settled = false;
    }
    if (settled) return;
  }
}

void GridSearch::share_out_queues() {
  const Ladder* ladder = terms_.ladder();
  const Reals& allowances = terms_.allowances();
  if (ladder == nullptr) settle_paces();
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    Part& part = *parts_[subband];
    const Band::Span span = band_.span(subband);
    for (Index slot = 0; slot < part.draft.size(); ++slot) {
      const Index row = part.draft.member(slot);
      const Index user = row / band_.modes();
      if (allowances[user] == Problem::kUnlimited) continue;
      const double even = allowances[user] / static_cast<double>(carriers_[user]);
      const Index rung = ladder == nullptr ? 0 : ladder->at_least(even);
      for (Index f = span.first; f < span.end; ++f) {
        if (ladder != nullptr) {
          if (rung < ladder->size()) terms_.cap(f, row, (*ladder)[rung].planned_rate);
          continue;
        }
        const double share = part.ranking.members(f - span.first).nats[slot] / double{carried_[user]};
        terms_.cap(f, row, carried_[user] > 0.0F ? allowances[user] * share : even);
        // Rounding must not leave a crumb in a queue that the draft empties.
        if (carried_[user] > (1.0F - 2e-3F) * needs_[user]) terms_.overlay.weights(f)[row] *= 2.0;
      }
    }
  }
}

}  // namespace guss
