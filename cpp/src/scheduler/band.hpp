#pragma once

#include <memory>
#include <vector>

#include "guss/slot.hpp"
#include "precoding/prg_channel.hpp"
#include "scheduler/subband_solver.hpp"
#include "threads/thread_pool.hpp"

namespace guss {

// The subcarriers of a call, their subbands, and the threads that work on those. Problems and
// results are by candidate stream here, and stream `row` belongs to user_of(row). With bundles,
// each of those is a carrier to all that is built on this.
class Band {
 public:
  struct Span {
    Index first;
    Index end;

    [[nodiscard]] Index size() const { return end - first; }
  };

  // Lends a band the arguments of one call.
  class Call {
   public:
    Call(Band& band, const Problem* problems, const Output* outputs, Index carriers,
         const Slot& slot, const Poll& poll);
    Call(const Call&) = delete;
    Call& operator=(const Call&) = delete;
    ~Call() {
      if (!band_.keep_awake_ && band_.pool_.size() > 1) band_.pool_.dismiss();
    }

   private:
    Band& band_;
  };

  Band(const Dimensions& size, const Settings& settings, const SlotSettings& slot_settings);

  // The call's problems, by stream.
  const Problem* pose();

  // The method on every subband, on all threads, or on one subband until `end`.
  void solve(const Problem* problems);
  void solve(Index subband, const Problem* problems, double end);

  // No search: see SubbandSolver.
  void serve(SubbandSolver& solver, Index subband, const Problem* problems, const UserList& users);
  Subband& load(SubbandSolver& solver, Index subband, const Problem* problems);
  Correlations* correlations(Index subband) { return &correlations_[span(subband).first]; }

  // Calls body(subband, solver) for every subband. A thread takes the same ones each time, so that
  // their state stays in its cache.
  template <class Body>
  void each_subband(const Body& body) {
    constexpr Index kWorthAThread = 256;  // streams times subcarriers: two microseconds of a scan
    const Index shares =
        std::clamp<Index>(carriers_ * rows() / kWorthAThread, 1, std::min(pool_.size(), subbands_));
    const auto task = [&](Index share, Index thread, const Poll& poll) {
      SubbandSolver& own = solver(thread, poll);
      const Index end = (share + 1) * subbands_ / shares;
      for (Index subband = share * subbands_ / shares; subband < end; ++subband) body(subband, own);
    };
    pool_.run(shares, std::cref(task), *poll_);
  }

  SubbandSolver& solver() { return solver(0, *poll_); }  // of the caller's thread

  // The bundle that a carrier stands for, and the results of its subcarriers.
  [[nodiscard]] bool bundled() const { return bundle_ > 1; }
  [[nodiscard]] Index bundle_width() const { return bundle_; }
  [[nodiscard]] Index subcarriers_of(Index carrier) const {
    return bundled() ? bundles_[carrier].size() : 1;
  }
  Bundle& bundle(Index carrier) { return bundles_[carrier]; }
  [[nodiscard]] const Output* bundle_results(Index carrier) const {
    return given_ + (carrier * bundle_);
  }
  [[nodiscard]] Index subcarriers() const { return subcarriers_; }
  [[nodiscard]] const AntennaGroups& antennas(Index carrier) const {
    return candidates_[carrier].antennas();
  }
  void listen(Index carrier) { bundles_[carrier].listen(results_[carrier], candidates_[carrier]); }

  // Words the results by user and by subcarrier again.
  void finish();

  // Whether the deadline is closer than `reserve`. Ask only where a yes cuts work short.
  bool late(double reserve = 0.0);
  [[nodiscard]] double now() const { return deadline_ == Problem::kUnlimited ? 0.0 : clock_(); }
  [[nodiscard]] TimeShare share_time(Index threads) const {
    return {clock_, deadline_, subbands_, threads};
  }

  // The results are no longer those of the posed problems alone.
  void mark_as_planned() { planned_ = true; }

  // Start sets are now part of a plan, so no deadline cuts them.
  void keep_starts() { whole_ = std::max(whole_, SubbandSolver::Whole::kStart); }

  [[nodiscard]] const Output& result(Index carrier) const { return results_[carrier]; }
  [[nodiscard]] const Dimensions& size() const { return size_; }
  [[nodiscard]] Index modes() const { return modes_; }
  [[nodiscard]] Index rows() const { return size_.users * modes_; }
  [[nodiscard]] Index carriers() const { return carriers_; }
  [[nodiscard]] Index width() const { return width_; }  // of the widest subband
  [[nodiscard]] Index subbands() const { return subbands_; }
  [[nodiscard]] Index most_subbands() const { return edges_.size() - 1; }
  [[nodiscard]] Span span(Index subband) const {
    return {edges_[subband], std::min(edges_[subband + 1], carriers_)};
  }
  [[nodiscard]] Index user_of(Index row) const { return users_of_[row]; }  // a division is slow
  [[nodiscard]] const SubbandSolver& method() const { return *solvers_[0]; }

  // After measure(): the SNR that a row would get alone, to 1e-6.
  void measure();
  [[nodiscard]] double gain(const Problem& problem, Index carrier, Index row) const {
    const Correlations& known = correlations_[carrier];
    const double norm = known.usable() ? known.norms()[row] : squared_norm(problem.channel, row);
    return norm / problem.noise[row] * budgets_[carrier];
  }

  // False where a slot can only be one set of single streams on one subcarrier.
  static bool can_be_tied(const Dimensions& size) { return size.carriers * size.modes() > 1; }

  // With a carrier for each bundle.
  static Dimensions bundled(Dimensions size, const SlotSettings& settings);

  static double bytes(const Dimensions& subcarriers, const Settings& settings,
                      const SlotSettings& slot_settings);

 private:
  SubbandSolver& solver(Index thread, const Poll& poll) {
    solvers_[thread]->stop_check.use_poll(poll);
    return *solvers_[thread];
  }
  [[nodiscard]] double objective(Index carrier) const;
  [[nodiscard]] double squared_norm(const ChannelView& channel, Index row) const;
  template <class Work>
  void work_on(Index subband, const Problem* problems, bool with_correlations, const Work& work);
  void solve_on(SubbandSolver& solver, Index subband, const Problem* problems, double end);

  void copy_result(Index carrier, const Output& to) const;

  Index bundle_;
  Dimensions size_;
  Index modes_;
  Index width_;
  Indices users_of_;
  Indices edges_;  // of the subbands
  Clock clock_;
  bool keep_awake_;
  ThreadPool pool_;
  std::vector<std::unique_ptr<SubbandSolver>> solvers_;  // by thread; the rest are by subcarrier
  std::vector<Candidates> candidates_;
  std::vector<Correlations> correlations_;  // if the method or the slot's search may need them
  std::vector<Bundle> bundles_;
  std::vector<Problem> merged_;
  std::vector<Output> leading_;  // the results of each bundle's first subcarrier
  Reals budgets_;
  std::vector<Problem> by_stream_;
  std::vector<Output> outputs_by_stream_;
  Index known_carriers_ = 0;  // whose channels the last call worked through

  const Problem* problems_ = nullptr;
  const Output* outputs_ = nullptr;
  const Output* given_ = nullptr;
  const Problem* posed_ = nullptr;  // these two are the call's own if that is by stream already
  const Output* results_ = nullptr;
  const Poll* poll_ = nullptr;
  Index carriers_ = 0;
  Index subcarriers_ = 0;
  Index subbands_ = 0;
  double deadline_ = Problem::kUnlimited;
  bool same_channel_ = false;
  SubbandSolver::Whole whole_ = SubbandSolver::Whole::kNothing;
  bool measured_ = false;
  bool planned_ = false;
  std::atomic<bool> cut_short_{false};
};

}  // namespace guss
