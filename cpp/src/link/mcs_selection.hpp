#pragma once

#include "link/codeword.hpp"
#include "model/allocation.hpp"

namespace guss {

// Where a user is on one subcarrier of a plan.
struct Place {
  Index carrier;
  Index first;  // of its streams
  Index rank;
};

// Gives a user the rank, the subbands and the MCS that deliver most at its real SINRs. It only
// takes streams away, by whole subbands and from the ends of a run, so the slot's rules still hold.
class Trimming {
 public:
  struct Outcome {
    bool trimmed = false;   // a stream has left
    double failure = -1.0;  // if not negative, it reaches no MCS, and this is how near it comes
  };

  // Sets the streams' rates and MCSs, and the shares of those that leave to 0. `places` ascend. A
  // user who reaches no MCS stays as it is, unless `finally`.
  Outcome fit(const Scene& scene, const McsTable& ladder, Index user,
              const std::vector<Place>& places, bool finally, Plan& plan);

 private:
  struct Subband {
    Index first;  // subcarrier
    Codeword codeword;
    double keenness;  // infinite where the user is required
  };

  struct Choice {
    double delivered = 0.0;
    double sent = 0.0;  // with padding
    Index rung = kNone;
    Index rank = 1;
    Index subbands = 0;
    double nearness = -1.0;  // of its best subband to the lowest MCS; negative if it has none
  };

  void rank_subbands(const Scene& scene, Index user, const std::vector<Place>& places,
                     const Plan& plan, Index rank);
  Choice choose(const Scene& scene, Index user, const std::vector<Place>& places, const Plan& plan);

  const McsTable* ladder_ = nullptr;
  std::vector<Subband> subbands_;  // the last to leave comes first
  std::vector<Subband> run_;
  Index ranked_for_ = 0;
  Index required_ = 0;  // so many of the first must stay
};

}  // namespace guss
