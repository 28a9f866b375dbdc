#include "model/resource_grid.hpp"

#include <algorithm>

namespace guss {
namespace {

[[noreturn]] void reject_for_rules(const char* why) {
  throw Unsolvable(Unsolvable::Cause::kRules, why);
}

}  // namespace

ResourceGrid::ResourceGrid(const Band& band, Index most_ports)
    : band_(band),
      rows_(band.most_subbands(), most_ports),
      pinned_(rows_.rows(), most_ports),
      required_(rows_.rows(), band.size().users),
      order_(band.size().users),
      by_row_(band.rows()),
      by_user_(band.size().users),
      ports_(band.rows()) {}

void ResourceGrid::set(Index port, Index subband, Index row) {
  if (const Index old = at(port, subband); old != kNone) {
    --by_row_[old];
    users_ -= --by_user_[band_.user_of(old)] == 0 ? 1 : 0;
  }
  rows_(subband, port) = row;
  if (row == kNone) return;
  ports_[row] = port;
  ++by_row_[row];
  users_ += by_user_[band_.user_of(row)]++ == 0 ? 1 : 0;
}

Index ResourceGrid::find(Index subband, Index row) const {
  for (Index port = 0; port < rules_.ports; ++port) {
    if (at(port, subband) == row) return port;
  }
  return kNone;
}

void ResourceGrid::evict(Index subband, Index user) {
  const auto each_square = [&](Index first, Index end, const auto& body) {
    for (Index port = 0; port < rules_.ports; ++port) {
      for (Index b = first; b < end; ++b) {
        if (at(port, b) != kNone && band_.user_of(at(port, b)) == user) body(port, b);
      }
    }
  };
  Index pinned_at = kNone;
  Index above = 0;
  each_square(0, band_.subbands(), [&](Index port, Index b) {
    if (pinned(port, b)) pinned_at = b;
    above += b > subband ? 1 : b < subband ? -1 : 0;
  });
  const auto vacate = [this](Index port, Index b) {
    if (!pinned(port, b)) set(port, b, kNone);
  };
  const bool stays_pinned = pinned_at != kNone;
  if (stays_pinned && required_(subband, user)) {
    each_square(0, band_.subbands(), [&](Index port, Index b) {
      if (at(port, b) % band_.modes() > 0) vacate(port, b);  // it keeps a single stream
    });
  } else if (!rules_.contiguous) {
    each_square(subband, subband + 1, vacate);
  } else if (stays_pinned ? pinned_at > subband : above > 0) {
    each_square(0, subband + 1, vacate);
  } else {
    each_square(subband, band_.subbands(), vacate);
  }
}

void ResourceGrid::list(Index subband, UserList& list) const {
  list.size = 0;
  for (Index port = 0; port < rules_.ports; ++port) {
    if (at(port, subband) != kNone) list.users[list.size++] = at(port, subband);
  }
}

// Fills `required_` and `order_`, and returns how many users that lists.
Index ResourceGrid::find_required(const Problem* problems) {
  const auto requires_none = [](const Problem& problem) { return problem.required.all(false); };
  if (std::all_of(problems, problems + band_.carriers(), requires_none)) return 0;
  required_.setConstant(false);
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    for (auto [f, end] = band_.span(subband); f < end; ++f) {
      for (Index user = 0; user < required_.cols(); ++user)
        required_(subband, user) |= problems[f].required[user * band_.modes()];
    }
    if (required_.row(subband).count() > band_.size().capacity()) {
      throw Unsolvable(Unsolvable::Cause::kRequired, "the required users cannot be served together",
                       kNone, band_.span(subband).first);
    }
  }
  Index count = 0;
  for (Index user = 0; user < required_.cols(); ++user) {
    Index runs = 0;
    for (Index subband = 0; subband < band_.subbands(); ++subband)
      runs += required_(subband, user) && (subband == 0 || !required_(subband - 1, user)) ? 1 : 0;
    if (runs > 0) order_[count++] = user;
    if (runs > 1 && rules_.contiguous)
      reject_for_rules("a user is required on subcarriers that are not contiguous");
  }
  if (count > rules_.most_users) reject_for_rules("more users are required than max_scheduled");
  return count;
}

bool ResourceGrid::fits(Index user, Index port) const {
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    if (required_(subband, user) && at(port, subband) != kNone) return false;
  }
  return true;
}

// For kNone, on whatever port is free in each subband.
void ResourceGrid::pin(Index user, Index port, bool wanted) {
  for (Index subband = 0; subband < band_.subbands(); ++subband) {
    if (!required_(subband, user)) continue;
    const Index place = port == kNone ? find(subband, kNone) : port;
    set(place, subband, wanted ? user * band_.modes() : kNone);
    pinned_(subband, place) = wanted;
  }
}

// A graph colouring, by backtracking. In this order, contiguous users never need a step back.
void ResourceGrid::find_ports(Index count) {
  constexpr Index kMostSteps = 200'000;  // some tens of milliseconds
  const auto place = [this](Index user) {
    const auto column = required_.col(user).head(band_.subbands());
    return std::tuple(std::find(column.begin(), column.end(), true) - column.begin(),
                      -column.count(), user);
  };
  std::sort(order_.data(), order_.data() + count,
            [&](Index a, Index b) { return place(a) < place(b); });
  Index port = 0;
  for (Index done = 0, steps = 0; done < count; ++steps) {
    while (port < rules_.ports && !fits(order_[done], port)) ++port;
    if (port < rules_.ports) {
      pin(order_[done++], port, true);
      port = 0;
      continue;
    }
    if (done == 0 || steps > kMostSteps) reject_for_rules("no ports fit the required users");
    port = port_of(order_[--done] * band_.modes());
    pin(order_[done], port++, false);
  }
}

void ResourceGrid::begin(const Rules& rules, const Problem* problems) {
  rules_ = rules;
  rows_.setConstant(kNone);
  pinned_.setConstant(false);
  by_row_.setZero();
  by_user_.setZero();
  users_ = 0;
  const Index count = find_required(problems);
  if (rules.one_port) {
    find_ports(count);
  } else {
    for (Index i = 0; i < count; ++i) pin(order_[i], kNone, true);
  }
}

}  // namespace guss
