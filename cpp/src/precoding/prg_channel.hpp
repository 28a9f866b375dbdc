#pragma once

#include "precoding/layer_channels.hpp"
#include "simd/storage.hpp"

namespace guss {

// Neighbouring subcarriers that share one precoder, posed to the search as a single one. A stream's
// channel there is its strongest direction over them, and the rest counts as channel error. The
// combiners are those of the middle subcarrier.
class Bundle {
 public:
  Bundle(const Dimensions& size, Index width);

  // One problem that keeps the limits of all. It borrows from this object, which borrows them.
  Problem merge(const Problem* members, Index count);

  // Gives that problem, by stream, the bundle's channel and noise.
  void pose(Problem& by_stream, const Candidates& candidates, bool same_channel);

  // Measures what each stream of a result, by stream, receives of each on every subcarrier.
  void listen(const Output& result, const Candidates& candidates);
  [[nodiscard]] double sinr(Index member, Index place) const;

  // The factor on each stream's power since then.
  Reals factors;

  [[nodiscard]] Index size() const { return count_; }

  static double bytes(const Dimensions& size, Index width);

 private:
  template <class T, class Pick>
  void merge(Problem& merged, Values<T> Problem::* field, T* storage, Index length,
             const Pick& pick);
  void read(Index member, Index row, const Candidates& candidates, Row to) const;
  void find_direction(Index row, const Candidates& candidates);

  Dimensions size_;
  const Problem* members_ = nullptr;
  Index count_ = 0;
  Index streams_ = 0;
  Eigen::ArrayXXd numbers_;  // what is merged, a column each
  Eigen::Array<bool, Eigen::Dynamic, 3> masks_;
  Rows rows_;  // one stream's on each subcarrier, and its direction
  Rows beams_;
  Eigen::ArrayXcd directions_;  // by stream and antenna
  Reals errors_;                // by stream: the variance of what is left in each entry
  Reals noise_;
  Eigen::ArrayXXd received_;  // over the noise; a column for each subcarrier and stream
};

}  // namespace guss
