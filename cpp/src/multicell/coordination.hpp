#pragma once

#include <memory>

#include "guss/wmmse.hpp"
#include "link/mcs_table.hpp"
#include "model/allocation.hpp"
#include "precoding/mode_finder.hpp"
#include "threads/stop_check.hpp"

namespace guss {

// WMMSE on one subcarrier, from one of its starting points. It works at unit noise and budgets.
class Coordination {
 public:
  enum class Start : std::uint8_t {
    kPublished,  // matched filters of equal power, and the plain iteration
    kMatched,    // the same among cells; in one, with powers as the gains
    kSeeded,     // a plan, with a little power on all other streams, or they would stay off
  };

  // `ladder` may be null.
  Coordination(Index cells, const Dimensions& size, const McsTable* ladder);

  // False if it had to stop after so many seconds.
  bool run(const Scene& scene, Index f, Start start, const Broadcast& searched, Broadcast& sent,
           double seconds, const Poll& poll);

  static double bytes(Index cells, const Dimensions& size);

 private:
  static NetworkSize reduced(Index cells, const Dimensions& size);

  void read_channels(const Scene& scene, Index f);
  void reduce(Index cell);
  void read_terms(const Scene& scene, Index f);
  [[nodiscard]] double highest_rate(double max_rate, double backlog) const;
  void match_filters(const Scene& scene, bool equal);
  void seed(const Scene& scene, Index f, const Broadcast& searched);
  void write(const Scene& scene, Index f, Broadcast& sent);

  Dimensions size_;
  NetworkSize inner_;
  const McsTable* ladder_;
  Wmmse wmmse_;
  ModeFinder eigenmodes_;  // with several receive antennas
  StopCheck stop_check_;
  // A column for each row of a channel, or for each stream.
  Eigen::MatrixXcd channels_;  // by cell, user and receive antenna
  Eigen::MatrixXcd whole_;     // one cell's before they are reduced
  Eigen::MatrixXcd bases_;     // of what each cell's channels span, if that is much less than all
  Eigen::MatrixXcd own_;       // each user's from its own cell
  Eigen::MatrixXcd precoder_;
  Eigen::MatrixXcd combiners_;
  Eigen::VectorXcd beam_;
  Reals sinr_;
  Reals gains_;
  Reals weights_;  // by user
  Reals max_rates_;
  std::vector<std::int64_t> serving_;
  std::vector<std::int64_t> max_streams_;  // by cell
};

}  // namespace guss
