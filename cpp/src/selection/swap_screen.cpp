#include "selection/swap_screen.hpp"

#include <algorithm>
#include <cmath>

namespace guss {

SwapScreen::SwapScreen(const Dimensions& size)
    : stride_(padded(size.capacity())),
      users_(size.users),
      roots_(Reals::Zero(stride_)),
      scales_(stride_),
      thresholds_(roots_),
      least_gains_(stride_),
      removals_(stride_),
      pairs_(3 * stride_ * size.capacity()),
      coordinates_(2 * kLanes * size.capacity()),
      sums_(size.capacity()),
      order_(size.capacity()) {}

void SwapScreen::prepare(ChannelState& state, double level, const Reals& kept_product,
                         const Reals& kept_total) {
  const ScreeningSet& screening = state.screening();
  const SelectedSet& selected = state.selected();
  const Index size = size_ = selected.size();
  cost_unit_ = screening.cost_unit(level);
  residual_error_ = 1.5F * screening.residual_error();  // the removed member adds its own error
  // A term below has the errors of two coordinates, and of both members' parts of the residual.
  const double coordinate_error = 6.0 * screening.coordinate_error(size);
  gathered_ = waiting_ = next_block_ = 0;
  for (Index position = 0; position < size; position += Pack::kSize) {
    sqrt(Pack::load(selected.gains() + position)).store(&roots_[position]);
    sqrt(selected.shares(position)).store_as(&scales_[position]);
  }

  const double per_level = 1.0 / level;
  budget_ = static_cast<float>(per_level);
  for (Index out = 0; out < size; ++out) {
    const ConstRow gram = selected.gram(out);
    const double* kept = selected.kept(out);
    const double* roots = roots_.data();
    const double root = roots[out];
    float* pair = &pairs_[3 * stride_ * out];
    Pack least = 1.0;
    for (Index position = 0; position < size; position += Pack::kSize) {
      const Split<Pack> correlation =
          gram.pack(position).scaled(Pack::load(roots + position) * root);
      const Pack share = Pack::load(kept + position);
      correlation.re.store_as(pair + position);
      correlation.im.store_as(pair + stride_ + position);
      share.store_as(pair + (2 * stride_) + position);
      least = min(least, share);
    }

    const double lost = kept_product[out] * level * selected.gains()[out];
    // Partial products of a growth are at least the product of the shares kept.
    const double most_growth = kept_product[out] * kLargestFloat;
    Removal& removal = removals_[out];
    removal.most_growth = most_growth < 1.0 ? 0.0F : static_cast<float>(most_growth);
    removal.error = static_cast<float>(coordinate_error / std::sqrt(smallest(least)));
    removal.cost = static_cast<float>(selected.costs()[out] * per_level);
    removal.share = scales_[out] * scales_[out];
    const double freed = (selected.total_cost() - kept_total[out]) * per_level;
    thresholds_[out] = lost * (1.0 + freed + (0.5 * freed * freed));
  }
}

// At the old level, a candidate with z = level * residual > 1 adds at most log(z) - 1 + 1/z (see
// LayerAtPrice), and z exp(1/z) <= z + 1 + (e - 2) / z. The threshold is e times the factor that
// the removal loses, with exp() replaced by a lower bound. See docs/bounds.md.
void SwapScreen::set_target(double ratio) {
  constexpr double kE = 2.7183;  // rounded up, which is the safe side here
  constexpr double kSafety = 1.0 - 1e-5;
  constexpr double kSmallest = 1e-30;  // single precision cannot hold lower ratios
  target_ = ratio > kSmallest ? static_cast<float>(ratio * kSafety) : 0.0F;
  for (Index out = 0; out < size_; out += Pack::kSize) {
    const Pack threshold = Pack::load(&thresholds_[out]) * static_cast<double>(target_);
    const Pack rough = threshold - (kE - 1.0);
    const Pack least = (kE < threshold) & ((threshold - 1.0 - ((kE - 2.0) / rough)) * kSafety);
    min(least, 1.0 / kSmallest).store_as(&least_gains_[out]);
  }
}

void SwapScreen::screen_next_block(const ScreeningSet& screening, const Reals& addable) {
  const Index first = next_block_;
  next_block_ += LanesF::kSize;
  const auto c = screening.coordinates().block(first);
  const LanesF own_cost = LanesF::load(screening.inverse_snrs() + first) * cost_unit_;
  LanesF best = -kLargestFloat;
  for (Index out = 0; out < size_; ++out) {
    best = max(best, (c[out].norm() * removals_[out].share) - (own_cost * least_gains_[out]));
  }
  const LanesF passes = -residual_error_ <= (best + LanesF::load(screening.residuals() + first));
  enqueue(passes & (0.0F < LanesF::load_narrowed(&addable[first])), first, queue_.data(), waiting_);
}

bool SwapScreen::gather(const ScreeningSet& screening, const Reals& addable) {
  std::copy(queue_.begin() + gathered_, queue_.begin() + waiting_, queue_.begin());
  waiting_ -= gathered_;
  while (waiting_ < kLanes && next_block_ < users_) screen_next_block(screening, addable);
  gathered_ = std::min(waiting_, kLanes);
  if (gathered_ == 0) return false;

  std::array<const float*, kLanes> sources{};
  for (Index lane = 0; lane < kLanes; ++lane) {
    const Index user = queue_[std::min(lane, gathered_ - 1)];
    sources[lane] = screening.coordinates().lane(user).values;
    residuals_[lane] = screening.residuals()[user] + residual_error_;
    own_costs_[lane] = screening.inverse_snrs()[user] * cost_unit_;
  }
  for (Index row = 0; row < 2 * size_; ++row) {
    std::array<float, kLanes> entries;
    for (Index lane = 0; lane < kLanes; ++lane) entries[lane] = sources[lane][row * LanesF::kSize];
    (PackF::load(entries.data()) * scales_[row / 2]).store(&coordinates_[row * kLanes]);
  }
  accumulate_sums(start_sums());
  return true;
}

// Returns how many members some candidate might replace.
Index SwapScreen::start_sums() {
  const BlockView<const PackF> c{coordinates_.data()};
  const PackF own_cost = PackF::load(own_costs_.data());
  const PackF outside = PackF::load(residuals_.data());
  Index removals = 0;
  Index last_free = size_ - 1;
  for (Index out = 0, size = size_; out < size; ++out) {
    const PackF residual = outside + c[out].norm();
    const PackF passes = own_cost * least_gains_[out] <= residual;
    sums_[out] = {residual, 1.0F / residual, passes, own_cost, 1.0F};
    const Index might_leave = any(passes) ? 1 : 0;
    order_[removals] = order_[last_free] = out;
    removals += might_leave;
    last_free -= 1 - might_leave;
  }
  return removals;
}

// (56)-(58). When k leaves and l joins, member i's cost is multiplied by e / r', where r' is l's
// residual without k, and e = kept(k, i) r' + |c_i - c_k rho_ki|^2. That e is l's residual without
// both k and i, times kept(k, i), so it serves for i leaving as well.
void SwapScreen::accumulate_sums(Index removals) {
  const Index size = size_;
  const Index stride = stride_;
  const BlockView<const PackF> c{coordinates_.data()};
  const Index* order = order_.data();
  const Removal* members = removals_.data();
  SwapSums* all_sums = sums_.data();
  for (Index i = 0; i < removals; ++i) {
    const Index out = order[i];
    const float* pair = &pairs_[3 * stride * out];
    const Split<PackF> along = c[out];
    const PackF cost = members[out].cost;
    SwapSums own = all_sums[out];
    const auto count = [&](Index position) {
      const Split<PackF> moved =
          c[position].minus(along, {pair[position], pair[stride + position]});
      const PackF e = ((own.residual * pair[(2 * stride) + position]) + (moved.re * moved.re)) +
                      (moved.im * moved.im);
      own.total = own.total + (e * members[position].cost);
      own.growth = own.growth * (e * own.inverse);
      return e;
    };
    for (Index next = i + 1; next < removals; ++next) {
      SwapSums& other = all_sums[order[next]];
      const PackF e = count(order[next]);
      other.total = other.total + (e * cost);
      other.growth = other.growth * (e * other.inverse);
    }
    for (Index next = removals; next < size; ++next) count(order[next]);
    all_sums[out].total = own.total;
    all_sums[out].growth = own.growth;
  }
}

Index SwapScreen::next_removal(Index out) {
  const Index size = size_;
  const PackF own_cost = PackF::load(own_costs_.data());
  const PackF own_gain = 1.0F / own_cost;
  const float per_user = 1.0F / static_cast<float>(size);
  for (; out < size; ++out) {
    const SwapSums& sums = sums_[out];
    if (!any(sums.passes)) continue;
    const Removal& removal = removals_[out];
    const PackF own = own_cost * sums.inverse;
    const PackF level = ((sums.total * sums.inverse) + budget_) * per_user *
                        error_margin(removal.error, sums.inverse);
    const PackF raised = max(integer_power(level, size), 1.0F / kLargestFloat);
    const PackF ratio =
        raised / min(sums.growth, removal.most_growth) * (sums.residual * own_gain * removal.cost);
    const PackF valid = sums.passes & (own < level);
    if (any(valid & less_or_nan(target_, ratio))) {
      metric_bound(valid, ratio).store(bounds_.data());
      break;
    }
  }
  return out;
}

}  // namespace guss
