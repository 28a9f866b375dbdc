#include "selection/fast/plain_ranking.hpp"

namespace guss {

PlainRanking::PlainRanking(const Dimensions& size, FloatSubband& set)
    : set_(set),
      inverse_snrs_(Floats::Ones(padded<LanesF>(size.users))),
      totals_(inverse_snrs_.size()),
      gains_(padded<PackF>(size.capacity() + 1)),
      kept_(gains_.size()),
      costs_(gains_.size()),
      staying_(gains_.size()),
      trial_(gains_.size()) {}

void PlainRanking::load(Subband& subband) {
  const double* norms = subband[0].state.channels().norms();
  for (Index first = 0; first < subband.users(); first += kBlock) {
    (1.0 / max(Lanes::load(norms + first), 1e-15)).store_as(&inverse_snrs_[first]);
  }
}

void PlainRanking::update() {
  if (updated_at_ == set_.moves()) return;
  updated_at_ = set_.moves();
  PackF total = 0.0F;
  PackF highest = 0.0F;
  for (Index first = 0; first < set_.size(); first += PackF::kSize) {
    const PackF cost = PackF::load(set_[0].costs() + first);
    const PackF own = cost * set_.of_members(inverse_snrs_, first);
    own.store(&costs_[first]);
    ((0.0F < cost) & (1.0F / cost)).store(&gains_[first]);
    total = total + own;
    highest = max(highest, own);
  }
  const float spent = 1.0F + sum(total);
  per_level_ = static_cast<float>(std::max<Index>(set_.size(), 1)) / spent;
  total_but_highest_ = spent - largest(highest);
}

// Sets the metric to 1 for the users that might replace this member. A user whose cost would be
// much above the member's almost never gains.
bool PlainRanking::has_candidates(Index out) {
  constexpr float kMostCost = 1.35F;  // keeps 99.9 % of GUSS's rate in bench/speed.py
  const float most_cost = kMostCost * costs_[out];
  LanesF found = 0.0F;
  for (Index first = 0; first < set_.users(); first += LanesF::kSize) {
    const LanesF residual = set_[0].residuals_without(first, out, gains_[out]);
    const LanesF candidates =
        set_.addable(first) & (LanesF::load(&inverse_snrs_[first]) < residual * most_cost) & 1.0F;
    candidates.store(&set_.metrics[first]);
    found = max(found, candidates);
  }
  return any(0.0F < found);
}

// The metric is (55) after the move over (55) before it. `scale` is the removed member's cost over
// the level, or 1 for an add.
template <bool IsSwap>
void PlainRanking::scan(float scale) {
  const FloatZfState& state = set_[0];
  const Index after = set_.size() + (IsSwap ? 0 : 1);
  const float per_user = per_level_ / static_cast<float>(after);
  const float* gains = gains_.data();
  const float* kept = kept_.data();
  const float* costs = IsSwap ? staying_.data() : costs_.data();
  for (Index first = 0; first < set_.users(); first += LanesF::kSize) {
    const LanesF residual = state.residuals<IsSwap>(first);
    if (IsSwap && !any(0.0F < LanesF::load(&set_.metrics[first]))) continue;
    const LanesF inverse = 1.0F / residual;
    const LanesF own = LanesF::load(&inverse_snrs_[first]) * inverse;
    LanesF total = 1.0F;
    LanesF growth = 1.0F;
    state.each_square<IsSwap>(first, [&](Index position, const LanesF& square) {
      const LanesF factor =
          (square * (inverse * gains[position])) + (IsSwap ? kept[position] : 1.0F);
      total = total + (factor * costs[position]);
      growth = growth * factor;
    });
    if (!IsSwap) total.store(&totals_[first]);
    const LanesF level = (total + own) * per_user;
    const LanesF relative = own * per_level_;
    const LanesF ratio = integer_power(level, after) * scale / (relative * growth);
    const LanesF valid =
        set_.addable(first) & (FloatSubband::kLeastResidual < residual) & (relative < level);
    (valid & ratio).store(&set_.metrics[first]);
  }
}

// Tests (54) for the members, since scan() tests it only for the added user. `size` is the size of
// the set after the move.
bool PlainRanking::all_get_power(Index user, Index size) {
  // An add lowers no cost, so at worst the whole rise falls on the member with the highest cost.
  const bool is_add = size > set_.size();
  if (is_add && (totals_[user] - total_but_highest_) * static_cast<float>(size) < totals_[user])
    return true;
  const float own = set_[0].costs_with(user, trial_.data()) * inverse_snrs_[user];
  PackF total = 0.0F;
  PackF highest = 0.0F;
  for (Index first = 0; first < set_.size(); first += PackF::kSize) {
    const PackF cost =
        PackF::load(&trial_[first]) * PackF::load(&gains_[first]) * PackF::load(&costs_[first]);
    total = total + cost;
    highest = max(highest, cost);
  }
  return largest(highest) * static_cast<float>(size) < 1.0F + own + sum(total);
}

float PlainRanking::score() {
  update();
  PackF total = 0.0F;
  for (Index first = 0; first < set_.size(); first += PackF::kSize) {
    const PackF is_member = is_before<PackF>(first, set_.size());
    total = total +
            (is_member & fast_log(max(1.0F / (PackF::load(&costs_[first]) * per_level_), 1.0F)));
  }
  return sum(total);
}

Move PlainRanking::best_move(Index out) {
  // Deleting a member whose cost is below this share of the level seldom gains.
  constexpr float kSurelyKept = 0.5F;
  update();
  if (out != kNone && !has_candidates(out) && costs_[out] * per_level_ < kSurelyKept) return {};
  set_[0].assume_removed(out);
  const Index size = set_.size();
  float to_beat = 1.0F + (2e-6F * static_cast<float>(size + 4));  // above the rounding
  Move best;
  if (out == kNone) {
    scan<false>(1.0F);
  } else {
    const float scale = costs_[out] * per_level_;
    PackF total = 0.0F;
    PackF growth = 1.0F;
    for (Index first = 0; first < size; first += PackF::kSize) {
      const PackF left = PackF::load(set_[0].costs_left() + first);
      const PackF kept = where(0.0F < left, left * PackF::load(&gains_[first]), 1.0F);
      const PackF cost = (0.0F < left) & PackF::load(&costs_[first]);
      kept.store(&kept_[first]);
      cost.store(&staying_[first]);
      total = total + (kept * cost);
      growth = growth * kept;
    }
    scan<true>(scale);
    const float level =
        (1.0F + sum(total)) * per_level_ / static_cast<float>(std::max<Index>(size - 1, 1));
    const float ratio = integer_power(level, size - 1) * scale / product(growth);
    if (size > 1 && (ratio > to_beat || scale >= 1.0F)) {
      best = {out, kNone, ratio - 1.0F};
      to_beat = std::max(to_beat, ratio);
    }
  }
  for (Index user = set_.best_user(to_beat); user != kNone; user = set_.best_user(to_beat)) {
    if (all_get_power(user, size + (out == kNone ? 1 : 0)))
      return {out, user, set_.metrics[user] - 1.0F};
    set_.metrics[user] = 0.0F;
  }
  return best;
}

}  // namespace guss
