#include "selection/general/swap_bound.hpp"

#include "model/limits.hpp"

namespace guss {

SwapBound::SwapBound(const Dimensions& size)
    : slopes_(padded(size.capacity() + 1)),
      max_rises_(slopes_.size()),
      inverses_(padded(size.users)),
      surpluses_(inverses_.size()),
      growths_(inverses_.size()),
      savings_(inverses_.size()),
      zf_losses_(inverses_.size()) {}

void SwapBound::prepare(Subcarrier& subcarrier, const WaterFilling& layers, const Reals& addable) {
  constexpr double kMaxRise = 1.0;  // of a member's cost
  constexpr double kMargin = 1e-9;  // for rounding
  const double price = layers.price;
  const double level = level_at(price);
  const Index size = layers.size;
  for (Index first = 0; first < size; first += Pack::kSize) {
    const Pack cost = Pack::load(&layers.cost[first]);
    const Pack cap = Pack::load(&layers.cap[first]);
    const Pack ratio = Pack::load(&layers.weight[first]) * level / cost;
    const Pack far =
        where(cap < ratio - 1.0, 1.0 / (1.0 + kMaxRise), 1.0 / (1.0 + (0.5 * kMaxRise)));
    const Pack snr = min(max((ratio * far) - 1.0, Pack::load(&layers.floor[first])), cap);
    (is_before(first, size) & (snr * (price * (1.0 - kMargin)))).store(&slopes_[first]);
    (cost * kMaxRise).store(&max_rises_[first]);
  }
  const RemainingSet& remaining = subcarrier.state.remaining();
  for (Index first = 0; first < subcarrier.state.channels().users(); first += kBlock) {
    const Lanes residual = max(Lanes::load(remaining.residuals() + first), kSilentGain);
    const Lanes inverse = 1.0 / residual;
    const Lanes weight = Lanes::load(&subcarrier.weight[first]);
    const Lanes floor = Lanes::load(&subcarrier.floor[first]);
    const Lanes cap = Lanes::load(&subcarrier.cap[first]);
    const Lanes own = surplus(residual, weight, floor, cap, price);
    const Lanes wanted = (weight * residual * level) - 1.0;
    const Lanes capped = cap < min(wanted, residual);
    const Lanes free = (floor < wanted) & (wanted < residual);
    const Lanes growth = where(capped, 0.0, max(weight, min(floor * inverse, 1.0) * price));
    const Lanes saving = where(capped, cap, free & -1.0) * inverse * price;
    const auto c = remaining.coordinates().block(first);
    Lanes zf_loss = 0.0;
    for (Index position = 0; position < size; ++position) {
      zf_loss =
          zf_loss + (min(c[position].norm() * inverse, max_rises_[position]) * slopes_[position]);
    }
    inverse.store(&inverses_[first]);
    const Lanes raised = own + (max(own, 0.0 - own) * kMargin) + (weight * (kMargin * kMargin));
    where(0.0 < Lanes::load(&addable[first]), raised, -Problem::kUnlimited)
        .store(&surpluses_[first]);
    (growth * (0.5 + kMargin)).store(&growths_[first]);
    saving.store(&savings_[first]);
    zf_loss.store(&zf_losses_[first]);
  }
}

void SwapBound::add_bounds(ChannelState& state, Index out, bool overwrite, double* surpluses,
                           double* bounds) const {
  const SelectedSet& selected = state.selected();
  const double gain = selected.gains()[out];
  Pack shifts = 0.0;
  for (Index first = 0; first < selected.size(); first += Pack::kSize) {
    const Pack square = selected.gram(out).pack(first).scaled(gain).norm();
    shifts = shifts + where(is_position(first, out), 0.0, square * Pack::load(&slopes_[first]));
  }
  const double shift = sum(shifts);
  const double slope = slopes_[out];
  const double max_rise = max_rises_[out];
  const Blocks<Lanes>& coordinates = state.remaining().coordinates();
  const double* inverses = inverses_.data();
  const double* zf_losses = zf_losses_.data();
  const double* before = surpluses_.data();
  const double* growths = growths_.data();
  const double* savings = savings_.data();
  for (Index first = 0, users = state.channels().users(); first < users; first += kBlock) {
    const Lanes rise = coordinates.block(first)[out].norm() * Lanes::load(inverses + first);
    const Lanes freed = min(rise * gain, kHighestSnr);
    const Lanes shrunk = 1.0 / (freed + 1.0);
    const Lanes others = max(Lanes::load(zf_losses + first) - (min(rise, max_rise) * slope), 0.0);
    const Lanes moved = rise * shift;
    const Lanes zf_loss =
        (moved < others) & (((others + moved) - (sqrt(others * moved) * 2.0)) * shrunk);
    const Lanes own =
        Lanes::load(before + first) + (freed * ((Lanes::load(growths + first) * (shrunk + 1.0)) +
                                                (Lanes::load(savings + first) * shrunk)));
    (overwrite ? own : Lanes::load(surpluses + first) + own).store(surpluses + first);
    (overwrite ? own - zf_loss : Lanes::load(bounds + first) + (own - zf_loss))
        .store(bounds + first);
  }
}

}  // namespace guss
