#pragma once

#include "model/resource_grid.hpp"
#include "scheduler/port_assignment.hpp"
#include "scheduler/search_limits.hpp"
#include "scheduler/subband_search.hpp"

namespace guss {

// How each user's queue is shared among its squares. Rates are in nats, summed over subcarriers.
class Pacing {
 public:
  Pacing(const Band& band, const ResourceGrid& grid, Terms& terms, const SubbandDrafts& parts);

  // For the grid as it is.
  void begin();
  [[nodiscard]] PricedRanking::Queues queues() const {
    return {member_caps_.data(), newcomer_caps_.data(), left_.data()};
  }

  // Follows a change of the grid: a user's streams are capped at even shares of its queue.
  void follow(Index user, Index more_carriers);

  // Tells the auction and the rankings what each user has left to send on this port.
  void offer_remainders(Index port, const Indices& squares_on_port, Auction& auction);

  // Writes the final caps into the terms.
  void share_out();

 private:
  void set_pace(Index user, float nats);
  void tally();
  void make_up_for_weak_streams();

  const Band& band_;
  const ResourceGrid& grid_;
  Terms& terms_;
  const SubbandDrafts& parts_;
  // By user.
  Floats needs_;
  Floats paces_;  // the cap on each of its streams
  Indices carriers_;
  Reals carried_;
  Floats capped_;  // how many streams reach the pace
  // By stream.
  Floats member_caps_;
  Floats newcomer_caps_;
  Floats left_;
};

}  // namespace guss
