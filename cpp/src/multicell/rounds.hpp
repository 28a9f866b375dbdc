#pragma once

#include <atomic>
#include <optional>

#include "link/rate_control.hpp"
#include "multicell/cell_searches.hpp"
#include "multicell/coordination.hpp"

namespace guss {

inline bool coordinates(const Settings& settings) {
  return settings.precoding == Precoding::kWmmse || settings.method == "wmmse";
}

// A network's plan is made in rounds. Each proposes a plan, measures it and delivers it, and the
// better one is kept. A round that is still running at the deadline is abandoned.
class NetworkSelector::Rounds {
 public:
  Rounds(Index cells, const Dimensions& size, const Settings& settings, const SlotSettings& rules);

  void schedule(const Problem* problems, const Output* outputs, Index carriers, const Cells& cells,
                const Slot& slot, const Poll& poll);

 private:
  using Start = Coordination::Start;

  template <class Work>
  bool before(double end, const Poll& poll, const Work& work);
  [[nodiscard]] double share_of_time(double share) const;
  void refuse_limits() const;
  void judge(Plan& plan, bool everybody, const Poll& poll);
  void keep_better();
  void search(Plan& plan, bool only_members, const Poll& poll);
  void keep_promises(const Poll& poll);
  void coordinate(Start start, double end, Plan& plan, const Poll& poll);
  void plan_first(const Output* given, const Poll& poll);
  void improve(bool searches, const Poll& poll);

  Settings settings_;
  bool keep_awake_;
  Scene scene_;
  ThreadPool pool_;
  Searches searches_;
  Measurement measurement_;
  Delivery delivery_;
  std::vector<std::optional<Coordination>> coordinations_;  // by thread
  Plan best_;
  Plan proposed_;
  // The other cells' interference over the noise, by user and subcarrier.
  Eigen::ArrayXXd assumed_;
  Eigen::ArrayXXd heard_;
  Eigen::ArrayXXd first_heard_;
  // By a group's first subcarrier.
  Reals gains_;
  Eigen::Array<bool, Eigen::Dynamic, 1> open_;  // the proposal may replace its plan
  double deadline_ = Problem::kUnlimited;
  double judging_ = 0.0;  // the seconds that it last took
  std::atomic<bool> timed_out_{false};
};

}  // namespace guss
