#pragma once

#include <memory>
#include <vector>

#include "beams/candidates.hpp"
#include "guss/slot.hpp"
#include "solver.hpp"
#include "team.hpp"

namespace guss {

// The subcarriers of a call, solved a subband at a time. What ties them together is built on top:
// it solves, reads the results, changes the problems and solves again. Problems and results are by
// candidate stream here, and stream `row` belongs to user row / modes().
class Band {
 public:
  struct Span {
    Index first;
    Index end;
  };

  // Lends a band the arguments of one call.
  class Call {
   public:
    Call(Band& band, const Problem* problems, const Output* outputs, Index carriers,
         const Slot& slot, const Poll& poll);
    Call(const Call&) = delete;
    Call& operator=(const Call&) = delete;
    ~Call() {
      if (!band_.keep_awake_ && band_.team_.size() > 1) band_.team_.dismiss();
    }

   private:
    Band& band_;
  };

  Band(const Dimensions& size, const Settings& settings, const SlotSettings& slot_settings);

  // The call's problems, by stream.
  const Problem* pose();

  // Every subband, on all threads, in at most this share of the time that is left.
  void solve(const Problem* problems, Effort effort, double share = 1.0);

  // One subband, on the caller's thread.
  void solve_one(Index subband, const Problem* problems, Effort effort, double share);

  // Makes the whole band one subband, or undoes that. It takes a method that chooses by the
  // objective, and a selector built with max_scheduled.
  [[nodiscard]] bool can_use_one_set() const {
    return method_scores() && (wide_solver_ || subbands_ == 1);
  }
  void use_one_set(bool wanted);

  // Words the results by user again.
  void finish();

  // Ask only where a yes cuts work short.
  bool late();
  [[nodiscard]] bool has_deadline() const { return deadline_ != Problem::kUnlimited; }

  // The results are no longer those of the posed problems alone.
  void mark_as_planned() { planned_ = true; }

  [[nodiscard]] double objective() const;  // by the posed weights
  [[nodiscard]] const Output& result(Index carrier) const { return results_[carrier]; }
  [[nodiscard]] const Dimensions& size() const { return size_; }
  [[nodiscard]] Index modes() const { return modes_; }
  [[nodiscard]] Index rows() const { return size_.users * modes_; }
  [[nodiscard]] Index carriers() const { return carriers_; }
  [[nodiscard]] Index subbands() const { return subbands_; }
  [[nodiscard]] Span span(Index subband) const;
  [[nodiscard]] double squared_norm(Index carrier, Index row) const;  // once it is solved
  [[nodiscard]] bool method_scores() const { return solvers_[0]->needs().scores; }

  static double bytes(const Dimensions& size, const Settings& settings,
                      const SlotSettings& slot_settings);

 private:
  [[nodiscard]] double end_of(double share) const;
  [[nodiscard]] double objective(Index carrier) const;
  void solve_on(Solver& solver, Index subband, const Problem* problems, Effort effort, double end);

  Dimensions size_;
  Index modes_;
  Index width_;
  Index row_;
  Clock clock_;
  bool keep_awake_;
  Team team_;
  std::unique_ptr<Solver> wide_solver_;
  std::vector<std::unique_ptr<Solver>> solvers_;  // by thread; the rest are by subcarrier
  std::vector<Candidates> candidates_;
  std::vector<Correlations> correlations_;  // if the method works from them
  std::vector<Problem> by_stream_;
  std::vector<Output> outputs_by_stream_;
  Index known_carriers_ = 0;  // whose channels the last call worked through

  const Problem* problems_ = nullptr;
  const Output* outputs_ = nullptr;
  const Problem* posed_ = nullptr;  // these two are the call's own if that is by stream already
  const Output* results_ = nullptr;
  const Poll* poll_ = nullptr;
  Index carriers_ = 0;
  Index subbands_ = 0;
  double deadline_ = Problem::kUnlimited;
  bool same_channel_ = false;
  bool planned_ = false;
  bool one_set_ = false;
  std::atomic<bool> cut_short_{false};
};

}  // namespace guss
