#include "scheduler/pipeline.hpp"

#include "scheduler/link_limits.hpp"

namespace guss {

Pipeline::Pipeline(const Dimensions& size, const Settings& settings,
                   const SlotSettings& slot_settings)
    : slot_(size, settings, slot_settings),
      keep_awake_(slot_settings.keep_awake),
      link_(slot_settings.link.empty()
                ? nullptr
                : std::make_unique<LinkAdaptation>(slot_.input, slot_settings, slot_.pool,
                                                   size.carriers * size.capacity())),
      allocator_(slot_, slot_settings, link_ ? &link_->table() : nullptr) {
  if (slot_.band.has_bundles()) sinr_.emplace(size, slot_.pool.size(), size.capacity());
}

void Pipeline::adapt_link(LinkAdaptation& link) {
  const Band& band = slot_.band;
  Plan& plan = slot_.plan;
  if (sinr_) {
    // A PRG's beams null the interference only on average, so each subcarrier is measured.
    for (Index f = 0; f < band.subcarriers(); ++f) {
      if (f % band.prg_size() > 0) plan[f] = plan[f - 1];
    }
    sinr_->evaluate(slot_.input, plan, false, slot_.pool, slot_.poll());
  } else {
    // Zero-forcing gives the SINRs that the search planned, which saw the noise times the SNR gap.
    for (Index f = 0; f < band.subcarriers(); ++f) {
      for (Layer& layer : plan[f].layers) layer.sinr *= link.table().gap();
    }
  }
  link.run(plan, sinr_ ? &*sinr_ : nullptr, &slot_.table, slot_.poll());
  for (Index f = 0; f < band.subcarriers(); ++f) {
    if (const Index user = plan[f].failed_required_user; user != kNone)
      throw Unsolvable(Unsolvable::Cause::kRequired, "a required user reaches no MCS", user, f);
    plan[f].remove_dropped();
  }
  allocator_.number_ports(plan);
}

// A PRG's beams are kept in its first subcarrier's output, so that one is written last.
void Pipeline::write() {
  slot_.for_each_subband([this](Index subband, SubbandSolver&) {
    const Range subcarriers = slot_.band.subcarriers_of_subband(subband);
    for (Index f = subcarriers.end - 1; f >= subcarriers.first; --f)
      slot_.plan[f].write(0, slot_.input.at(0, f), slot_.table.max_layers(), slot_.outputs[f]);
  });
}

const Plan& Pipeline::run(const Problem* problems, const Output* outputs, Index subcarriers,
                          const Slot& slot, const Poll& poll) {
  const DismissOnExit threads(slot_.pool, keep_awake_);
  slot_.load(problems, outputs, subcarriers, slot, poll);
  if (link_) apply_link_limits(slot_, link_->table());
  const bool subbands_are_independent = allocator_.run() && !link_;
  if (link_) adapt_link(*link_);
  for (Index f = 0; f < subcarriers && !subbands_are_independent; ++f) {
    slot_.plan[f].summaries[0].optimal = false;
    slot_.plan[f].summaries[0].timed_out = slot_.timed_out();
  }
  if (outputs != nullptr) write();
  slot_.keep_channel();
  return slot_.plan;
}

}  // namespace guss
