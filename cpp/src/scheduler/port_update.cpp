#include "scheduler/port_update.hpp"

#include <algorithm>

namespace guss {

Refill::Refill(Band& band, ResourceGrid& grid, const Terms& terms, const SubbandDrafts& parts,
               Pacing& pacing)
    : band_(band),
      grid_(grid),
      terms_(terms),
      parts_(parts),
      pacing_(pacing),
      auction_(band.most_subbands(), band.size().users),
      movers_(band.rows()),
      pending_(band.most_subbands()),
      leavers_(band.most_subbands()),
      winners_(band.most_subbands()),
      on_port_(band.size().users),
      last_here_(on_port_.size()),
      first_mode_(on_port_.size()),
      next_mode_(on_port_.size()) {
  for (Pending& pending : pending_)
    pending.by_stream.resize(band.modes() > 1 ? padded<Singles>(band.rows()) : 0, 3);
}

// A user with one stream may change its subbands. Of one with more, only the last stream can move,
// and only if all of it is on this port.
void Refill::invite_by_rank(Index port, const Scope& scope) {
  const Index modes = band_.modes();
  last_here_.setZero();
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const auto [user, locked, empty] = auction_.before[subband];
    if (user == kNone || locked) continue;
    last_here_[user] += grid_.at(port, subband) == (user * modes) + grid_.rank_of(user) - 1 ? 1 : 0;
  }
  for (Index user = 0; user < on_port_.size(); ++user) {
    const Index rank = grid_.rank_of(user);
    const Index extent = auction_.extents[user] = grid_.subbands_of(user * modes);
    const bool is_here = on_port_[user] > 0;
    const bool may_spread = rank == 0 || (rank == 1 && (is_here || !grid_.rules().one_port));
    first_mode_[user] = may_spread ? 0 : kNone;
    if (is_here) {
      next_mode_[user] = rank == 1 || last_here_[user] == extent ? rank - 1 : kNone;
    } else {
      next_mode_[user] = rank < modes && !scope.only_starters ? rank : kNone;
    }
  }
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    Auction::Square& square = auction_.before[subband];
    square.locked |= square.holder != kNone && next_mode_[square.holder] == kNone;
  }
}

// Turns the slot's rules into the auction's.
void Refill::invite(Index port, const Scope& scope) {
  const Rules& rules = grid_.rules();
  on_port_.setZero();
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const Index row = grid_.at(port, subband);
    if (row == kNone) {
      auction_.before[subband] = {kNone, parts_[subband]->draft.room() <= 0};
      continue;
    }
    auction_.before[subband] = {band_.user_of(row), grid_.pinned(port, subband) || scope.only_adds};
    ++on_port_[band_.user_of(row)];
  }
  const bool stays_put = rules.one_port && !rules.one_rank;
  for (Index user = 0; user < on_port_.size(); ++user) {
    const bool elsewhere = grid_.squares_of(user) > on_port_[user];
    auction_.newcomers[user] = elsewhere ? 0.0F : 1.0F;
    auction_.open[user] = elsewhere && stays_put ? 0.0F : 1.0F;
  }
  if (rules.one_rank) invite_by_rank(port, scope);
}

// Of a user's streams, the one that its rank allows, or without ranks the best.
void Refill::choose_modes(Index subband) {
  const Index modes = band_.modes();
  const Eigen::ArrayXXf& table = pending_[subband].by_stream;
  for (Index user = 0; user < on_port_.size(); ++user) {
    const Index first = user * modes;
    Index mode = 0;
    if (grid_.rules().one_rank) {
      mode = parts_[subband]->draft.has(first) ? next_mode_[user] : first_mode_[user];
    } else {
      table.col(0).segment(first, modes).maxCoeff(&mode);
    }
    const Index row = first + std::max<Index>(mode, 0);
    auction_.modes(user, subband) = static_cast<std::uint8_t>(row - first);
    auction_.set_offer(
        subband, user,
        {mode == kNone ? FloatSubband::kInfeasible : table(row, 0), table(row, 1), table(row, 2)});
  }
}

void Refill::collect_offers(Index subband, Index port, const Scope& scope) {
  // Of a holder's worth, since a move takes time. Up to 0.02 no loss of throughput can be measured.
  constexpr float kHeadStart = 0.003F;
  SubbandDraft& part = *parts_[subband];
  Pending& pending = pending_[subband];
  const auto offers = auction_.offers(subband);
  const Auction::Square& square = auction_.before[subband];
  pending.verifications = 0;
  if (square.locked) {
    std::fill_n(offers.metric, on_port_.size(), FloatSubband::kInfeasible);
    auction_.modes.col(subband).setZero();
    return;
  }
  const Index row = grid_.at(port, subband);
  pending.out = row == kNone ? kNone : part.draft.position(row);
  if (band_.modes() == 1) {
    part.ranking.offer(pending.out, part.scale, offers);
  } else {
    Eigen::ArrayXXf& table = pending.by_stream;
    part.ranking.offer(pending.out, part.scale, {&table(0, 0), &table(0, 1), &table(0, 2)});
    choose_modes(subband);
  }
  if (row != kNone)
    offers.metric[square.holder] += kHeadStart * offers.weighted_rate[square.holder];
  for (Index user = 0; scope.only_starters && user < on_port_.size(); ++user) {
    if (!part.starts[user]) offers.metric[user] = FloatSubband::kInfeasible;
  }
}

Index Refill::winning_row(Index subband) const {
  const Index user = auction_.winner(subband);
  return user == kNone ? kNone : (user * band_.modes()) + auction_.modes(user, subband);
}

bool Refill::is_verified(Index subband, Index user) const {
  const Pending& pending = pending_[subband];
  const auto end = pending.verified.begin() + pending.verifications;
  return user == auction_.before[subband].holder ||
         std::find(pending.verified.begin(), end, user) != end;
}

// Offers take the price of power as fixed. Water-filling tells what a winner really brings.
void Refill::verify(Index subband) {
  const Index user = auction_.winner(subband);
  if (is_verified(subband, user)) return;
  SubbandDraft& part = *parts_[subband];
  Pending& pending = pending_[subband];
  pending.verified[pending.verifications++] = user;
  Auction::Offer offer = user == kNone ? Auction::Offer{} : auction_.offer(subband, user);
  part.ranking.verify(pending.out, winning_row(subband), part.scale, offer);
  if (user == kNone) {
    auction_.before[subband].empty = offer.metric;
  } else {
    auction_.set_offer(subband, user, offer);
  }
}

// The last auction is among verified offers alone.
float Refill::hold_auction(const Scope& scope) {
  constexpr float kKept = 0.5F;  // of the promised gain; not tuned
  const Rules& rules = grid_.rules();
  const Index here = (on_port_ > 0 && auction_.newcomers.head(on_port_.size()) > 0.0F).count();
  const Auction::Conditions conditions{
      band_.subbands(), here + scope.new_users, rules.contiguous,   terms_.queued(),
      rules.one_rank,   scope.with_exchanges,   scope.ports_to_come};
  for (int held = 0; held < scope.auctions; ++held) {
    const float promised = auction_.run(conditions);
    if (promised == 0.0F) return 0.0F;
    band_.each_subband([this](Index subband, SubbandSolver&) { verify(subband); });
    const float gain = auction_.reappraise();
    if (gain >= kKept * promised) return gain;
  }
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const Pending& pending = pending_[subband];
    std::array<Index, kMostAuctions + 1> kept{auction_.before[subband].holder};
    std::array<float, kMostAuctions + 1> metrics{};
    float* const all = auction_.offers(subband).metric;
    std::copy_n(pending.verified.begin(), pending.verifications, kept.begin() + 1);
    for (Index i = 0; i <= pending.verifications; ++i)
      metrics[i] = all[std::max<Index>(kept[i], 0)];
    std::fill_n(all, on_port_.size(), FloatSubband::kInfeasible);
    for (Index i = 0; i <= pending.verifications; ++i) {
      if (kept[i] != kNone) all[kept[i]] = metrics[i];
    }
  }
  return auction_.run(conditions);
}

void Refill::repace(Index user, Index more_carriers) {
  pacing_.follow(user, more_carriers);
  const Index first = user * band_.modes();
  if (std::find(movers_.begin(), movers_.end(), first) != movers_.end()) return;
  for (Index mode = 0; mode < band_.modes(); ++mode) movers_.users[movers_.size++] = first + mode;
}

void Refill::impose(Index port, const Index* rows) {
  bool changed = false;
  movers_.size = 0;
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const Index old = leavers_[subband] = grid_.at(port, subband);
    const Index row = rows[subband];
    if (row == old) continue;
    changed = true;
    grid_.set(port, subband, row);
    if (!terms_.queued()) continue;
    if (old != kNone) repace(band_.user_of(old), -band_.span(subband).size());
    if (row != kNone) repace(band_.user_of(row), band_.span(subband).size());
  }
  if (!changed) return;
  band_.each_subband([this, rows](Index subband, SubbandSolver&) {
    SubbandDraft& part = *parts_[subband];
    const Index old = leavers_[subband];
    const Index row = rows[subband];
    if (row != old) {
      if (old != kNone) part.draft.remove(part.draft.position(old));
      if (row != kNone) part.draft.add(row);
      for (Index f = 0; f < part.draft.subcarriers(); ++f) part.draft[f].refresh();
      ++(old == kNone ? part.stats.adds : row == kNone ? part.stats.deletes : part.stats.swaps);
    }
    const auto is_here = [&](Index mover) { return part.draft.has(mover); };
    if (row != old || std::any_of(movers_.begin(), movers_.end(), is_here))
      part.appraise(terms_.queued());
  });
}

void Refill::vacate(Index port) {
  invite(port, {});
  for (Index subband = 0; subband < band_.subbands(); ++subband)
    winners_[subband] = auction_.before[subband].locked ? grid_.at(port, subband) : kNone;
  impose(port, winners_.data());
}

// A stream may have to leave the one before it can come back to the other.
void Refill::restore(const std::array<Index, 2>& ports, const Saved& saved) {
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    const Index row = saved(subband, 1);
    winners_[subband] = grid_.at(ports[1], subband) == row ? row : kNone;
  }
  impose(ports[1], winners_.data());
  for (Index i = 0; i < 2; ++i) impose(ports[i], &saved(0, i));
}

float Refill::run(Index port, const Scope& scope) {
  invite(port, scope);
  const auto is_locked = [](const Auction::Square& square) { return square.locked; };
  if (std::all_of(auction_.before.begin(), auction_.before.begin() + band_.subbands(), is_locked))
    return 0.0F;
  if (terms_.queued()) {
    pacing_.offer_remainders(port, on_port_, auction_);
  } else {
    auction_.left.setConstant(std::numeric_limits<float>::infinity());
  }
  band_.each_subband([&](Index subband, SubbandSolver& solver) {
    solver.stop_check.count_work(band_.width() * band_.rows() *
                                 (parts_[subband]->draft.size() + kBlock));
    collect_offers(subband, port, scope);
  });
  const float gain = hold_auction(scope);
  if (!(gain > 0.0F)) return 0.0F;
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    winners_[subband] =
        auction_.before[subband].locked ? grid_.at(port, subband) : winning_row(subband);
  }
  impose(port, winners_.data());
  return gain;
}

}  // namespace guss
