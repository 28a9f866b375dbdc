#include "model/slot_input.hpp"

#include <cmath>
#include <stdexcept>

#include "model/antenna_groups.hpp"
#include "model/limits.hpp"

namespace guss {
namespace {

Index checked_cells(Index cells) {
  if (cells < 1) throw std::invalid_argument("there must be at least 1 cell");
  return cells;
}

}  // namespace

Scene::Scene(Index cell_count, const Dimensions& dimensions, const SlotSettings& settings)
    : cells(checked_cells(cell_count)),
      size(checked(dimensions)),
      contiguous(settings.contiguous),
      members(cells),
      serving(size.users),
      margins(size.users),
      backlogs(size.users),
      noise(size.users, size.carriers),
      powers(cells, size.carriers),
      row_(settings.row > 0 ? settings.row : size.carriers),
      width_(settings.subband > 0 ? std::max(settings.subband, settings.bundle) : row_),
      has_rules_(!settings.link.empty() || settings.max_scheduled < size.users) {}

void Scene::associate(const Cells& association, const Values<double>& backlog) {
  for (std::vector<Index>& list : members) list.clear();
  for (Index user = 0; user < size.users; ++user) {
    serving[user] = association.serving[user];
    margins[user] = association.margin[user];
    backlogs[user] = backlog[user];
    if (serving[user] < 0 || serving[user] >= cells || !(backlogs[user] >= 0.0) ||
        !(margins[user] > 0.0 && std::isfinite(margins[user]))) {
      throw std::invalid_argument("a user needs a cell, a positive margin and a backlog from 0");
    }
    members[serving[user]].push_back(user);
  }
  tied_ = has_rules_ || !backlog.all(Problem::kUnlimited);
  room = association.room < 0 ? size.capacity() : association.room;
}

void Scene::add_up_noise(Index f) {
  for (Index user = 0; user < size.users; ++user) noise(user, f) = own(user, f).noise[user];
  bool valid = (noise.col(f) > 0.0).all();
  for (Index cell = 0; cell < cells; ++cell) {
    const Problem& problem = at(cell, f);
    if (problem.channel.data == nullptr && size.users * size.antennas > 0)
      throw std::invalid_argument("the channel has no data");
    valid &= problem.power >= 0.0 && std::isfinite(problem.power);
    const auto is_eligible = [&problem](Index user) { return problem.eligible[user]; };
    const bool sends = std::any_of(members[cell].begin(), members[cell].end(), is_eligible);
    powers(cell, f) = sends ? spendable_power(problem, size.antennas) : 0.0;
    for (Index user = 0; user < size.users && !problem.csi_error.all(0.0); ++user) {
      valid &= problem.csi_error[user] >= 0.0;
      noise(user, f) += problem.csi_error[user] * powers(cell, f);
    }
  }
  if (!valid || !noise.col(f).allFinite()) {
    throw std::invalid_argument(
        "noise must be positive, power and csi_error at least 0, and csi_error * power finite");
  }
}

void Scene::pose(const Problem* problems, Index count, const Cells& association,
                 const Values<double>& backlog) {
  if (count < 1 || count > size.carriers)
    throw std::invalid_argument("carriers must be from 1 to the number that it was built for");
  problems_ = problems;
  carriers = count;
  associate(association, backlog);
  for (Index f = 0; f < carriers; ++f) add_up_noise(f);
}

}  // namespace guss
