#pragma once

#include "link/mcs_table.hpp"
#include "scheduler/band.hpp"

namespace guss {

// Gives each user of a planned slot one MCS, and just the power that it takes. A user's streams are
// turned up or down together. First everybody steps down to a threshold. Then the power that this
// frees buys steps up, the best value first, until no step fits.
//
// In bundles the streams disturb each other, so no step up is safe.
class Adaptation {
 public:
  Adaptation(Band& band, const McsTable& ladder, Index subcarriers);

  // The band's results are Shannon rates with the ladder's gap, and become those of the MCSs.
  void adapt(const Problem* problems, const Values<double>& backlog);

 private:
  struct Stream {
    Index carrier;
    Index place;      // in its result
    Index member;     // of the bundle
    double db;        // its SINR as planned
    double power;     // likewise, as a share of the budget
    double headroom;  // the factor that takes it to the ceiling
  };

  struct User {
    Stream* begin = nullptr;
    Stream* end = nullptr;
    double weight = 0.0;  // summed over the streams
    Index lowest = 0;
    Index highest = 0;
    Index rung = kNone;
    double gain = 0.0;       // on the planned powers, for that rung
    double next_gain = 0.0;  // for the one above
    double bargain = 0.0;    // what that step gains for its power; 0 if it cannot be taken
    bool required = false;
  };

  void collect(const Problem* problems, const Values<double>& backlog);
  [[nodiscard]] std::pair<double, double> information(const User& user, const double* curve,
                                                      double shift_db) const;
  [[nodiscard]] double gain_for(const User& user, Index rung) const;
  [[nodiscard]] Index next_rung(const User& user) const {
    return ladder_.at_its_best(std::max(user.rung + 1, user.lowest), user.highest);
  }
  void step_down(User& user);
  void quote(User& user);
  bool book(const Stream& stream, double factor);
  bool spend(const User& user, double from, double to, bool stepping_down);
  void step_up();
  void step_down_in_bundles();
  void write(Index carrier, const Problem& problem) const;

  Band& band_;
  const McsTable& ladder_;
  double ceiling_db_;  // no stream gets more than the highest MCS needs
  std::vector<Stream> streams_;
  std::vector<const Stream*> placed_;  // by carrier and place
  std::vector<User> users_;
  Indices counts_;
  Reals unspent_;                     // by subcarrier, as a share
  Eigen::ArrayXXd unspent_by_group_;  // and subcarrier, as a power
};

}  // namespace guss
