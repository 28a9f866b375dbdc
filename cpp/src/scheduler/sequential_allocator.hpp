#pragma once

#include "model/resource_grid.hpp"
#include "scheduler/search_limits.hpp"

namespace guss {

// The simple way to keep a slot's rules, for the baselines and for slots beyond single precision.
// The users who would send most alone are admitted. The method then takes the subbands in turn,
// each with what the earlier ones left: of the queues, of the ranks and of the ports. Where ports
// are kept, it starts from the users of the subband before, and one who drops out stays out.
class Turns {
 public:
  Turns(Band& band, ResourceGrid& grid, Terms& terms);

  // From the grid's required streams, to the band's results.
  // With `admits_first`, the slot's users are chosen before any subband's.
  void run(bool admits_first);

 private:
  Index admit();
  [[nodiscard]] double alone(Index subband, Index user) const;
  void visit(Index subband, Index previous, double end);
  void pose(Index subband, Index previous);
  [[nodiscard]] bool may_join(Index subband, Index previous, Index row) const;
  bool is_needed(Band::Span span, Index row);
  bool seat(Index subband, bool may_complete);
  bool fit_queues(Index subband);
  void tally(Index subband);

  Band& band_;
  ResourceGrid& grid_;
  Terms& terms_;
  UserList list_;
  Index carriers_left_ = 0;
  // By user.
  Indices order_;
  Reals claims_;  // to be admitted; negative for those who are not
  Reals left_;
  Reals taken_;
};

}  // namespace guss
