#include "scheduler/slot_allocator.hpp"

namespace guss {

SlotAllocator::SlotAllocator(SlotWorkspace& slot, const SlotSettings& settings)
    : slot_(slot),
      max_scheduled_(std::min(settings.max_scheduled, slot.table.users())),
      ports_(settings.ports),
      contiguous_(settings.contiguous),
      limits_(slot),
      grid_(slot.band, slot.table,
            std::max(std::min(ports_, slot.table.layers()), slot.table.max_layers())),
      sequential_(slot, grid_, limits_),
      layers_(slot.table.max_layers()),
      port_of_(slot.table.layers()) {
  if (slot.band.max_prgs() * slot.table.modes() > 1 && slot.method().slot_passes != kNone)
    search_.emplace(slot, grid_, limits_);
}

SlotRules SlotAllocator::binding_rules() const {
  const bool several_subbands = slot_.band.subbands() > 1;
  const Index users = std::min(max_scheduled_, limits_.active_users());
  const bool few_ports = ports_ > 0 && ports_ < users * slot_.table.modes();
  SlotRules rules{users, std::min(slot_.table.max_layers(), users * slot_.table.modes())};
  rules.contiguous = contiguous_ && several_subbands;
  rules.fixed_port = few_ports || rules.contiguous;
  rules.fixed_rank = slot_.mcs_table != nullptr && several_subbands && slot_.table.modes() > 1;
  // Contiguous users never need more ports than a subband has layers.
  if (few_ports)
    rules.ports = several_subbands && !rules.contiguous ? ports_ : std::min(ports_, rules.ports);
  return rules;
}

// The precoder may refuse a layer that the search chose: because of antenna limits, or of something
// that single precision hid. If that breaks a user's run or rank, the user gives up more.
void SlotAllocator::precode_grid(const SlotSearch& search) {
  slot_.for_each_subband([&](Index subband, SubbandSolver& solver) {
    solver.serve(subband, slot_.correlations(), search[subband].set.members());
  });
  for (Index subband = 0;
       subband < slot_.band.subbands() && (rules_.contiguous || rules_.fixed_rank);) {
    const std::vector<Layer>& sent = slot_.allocation(slot_.band.prgs_of(subband).first).layers;
    layers_.size = 0;
    for (Index port = 0; port < rules_.ports; ++port) {
      if (grid_.at(port, subband) != kNone) layers_.users[layers_.size++] = grid_.at(port, subband);
    }
    const auto find_refused = [&] {
      return std::find_if(layers_.begin(), layers_.end(), [&sent](Index candidate) {
        return std::none_of(sent.begin(), sent.end(),
                            [=](const Layer& layer) { return layer.candidate == candidate; });
      });
    };
    if (layers_.size == static_cast<Index>(sent.size()) && find_refused() == layers_.end()) {
      ++subband;
      continue;
    }
    slot_.solver().serve(subband, slot_.correlations(), layers_);
    if (const Index* refused = find_refused(); refused != layers_.end()) {
      grid_.remove_user(subband, slot_.table.user_of(*refused));
      subband = 0;  // the user may have left earlier subbands too
    }
  }
}

// If max_scheduled is the only rule, any sets of the scheduled users keep it. So the method goes on
// in double precision on each subband, from the slot search's set.
void SlotAllocator::solve_among_scheduled(const SlotSearch& search) {
  LayerTable& table = slot_.table;
  for (Index subband = 0; subband < slot_.band.subbands(); ++subband) {
    for (auto [prg, end] = slot_.band.prgs_of(subband); prg < end; ++prg) {
      bool* eligible = table.edit(prg, &Problem::eligible);
      bool* start = table.edit(prg, &Problem::start);
      for (Index layer = 0; layer < table.layers(); ++layer) {
        eligible[layer] = eligible[layer] && grid_.entries_of(table.user_of(layer)) > 0;
        start[layer] = search[subband].set.has(layer);
      }
    }
  }
  slot_.solve_each_subband();
}

void SlotAllocator::finish_search(const SlotSearch& search) {
  const bool has_other_rules = limits_.can_bind() || rules_.fixed_port || rules_.fixed_rank;
  if (has_other_rules || slot_.method().needs.correlations || slot_.is_late()) {
    precode_grid(search);
  } else {
    solve_among_scheduled(search);
  }
  for (Index subband = 0; subband < slot_.band.subbands(); ++subband) {
    const Stats& moves = search[subband].stats;
    for (auto [prg, end] = slot_.band.prgs_of(subband); prg < end; ++prg) {
      Stats& stats = slot_.allocation(prg).summaries[0].stats;
      stats.adds += moves.adds;
      stats.deletes += moves.deletes;
      stats.swaps += moves.swaps;
    }
  }
}

bool SlotAllocator::allocate_under_rules() {
  const Band& band = slot_.band;
  const LayerTable& table = slot_.table;
  // On one subband the rules may amount to a limit on the set's size and a cap on each layer, which
  // every method can keep by itself.
  const bool is_one_set = band.subbands() == 1 &&
                          (table.modes() == 1 || max_scheduled_ >= limits_.active_users()) &&
                          (!limits_.can_bind() || band.prgs() * table.modes() == 1);
  grid_.reset(rules_);
  if (!is_one_set) slot_.protect_start_sets();
  if (!is_one_set && search_) {
    if (search_->run(slot_.method().slot_passes)) {
      finish_search(*search_);
      return false;
    }
    grid_.reset(rules_);
  }
  // A baseline does not weigh buffers, so even for one set it needs its users chosen for it.
  const bool weighs_buffers = slot_.method().slot_passes != kNone || !limits_.can_bind();
  const bool admits_first = band.subbands() > 1 || table.modes() > 1 || !weighs_buffers;
  return sequential_.run(admits_first) && is_one_set;
}

bool SlotAllocator::run() {
  const bool link_has_rules =
      ports_ > 0 || contiguous_ || (slot_.mcs_table && slot_.table.modes() > 1);
  if (link_has_rules || max_scheduled_ < slot_.table.users() ||
      !slot_.input.buffers.are_all_full()) {
    limits_.load();
    rules_ = binding_rules();
    const bool limits_users =
        max_scheduled_ < limits_.active_users() &&
        (slot_.band.subbands() > 1 || max_scheduled_ < slot_.table.max_layers());
    if (limits_users || limits_.can_bind() || rules_.fixed_port || rules_.fixed_rank)
      return allocate_under_rules();
  }
  slot_.solve_each_subband();
  return true;
}

// Where ports cannot run out, every layer gets one of its own.
void SlotAllocator::number_ports(Plan& plan) {
  port_of_.setConstant(kNone);
  Index next = 0;
  for (Index f = 0; f < slot_.band.subcarriers() && ports_ > 0; ++f) {
    for (Layer& layer : plan[f].layers) {
      Index& port = port_of_[layer.candidate];
      if (port == kNone) port = rules_.fixed_port ? grid_.port_of(layer.candidate) : next++;
      layer.port = port;
    }
  }
}

}  // namespace guss
