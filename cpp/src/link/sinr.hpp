#pragma once

#include "model/allocation.hpp"
#include "threads/thread_pool.hpp"

namespace guss {

// What every stream's receiver hears of every stream on one subcarrier, over its noise. The other
// cells' streams count with the user's margin.
class Reception {
 public:
  // With `everybody`, users without a stream listen too, on each of their antennas.
  void seat(const Scene& scene, Index f, const Broadcast& sent, bool everybody);

  // For the block of listeners from `first`. `storage` has room for their rows.
  void listen(const Scene& scene, Index cell, Index f, Index first, const Broadcast& sent,
              double* storage);

  // Sets the streams' SINRs, at their shares of the power.
  void add_up(Broadcast& sent);

  // After that, by stream.
  [[nodiscard]] double signal(Index stream) const { return signals_[stream]; }  // at a share of 1
  [[nodiscard]] double disturbance(Index stream) const { return 1.0 + all_[lanes_[stream]]; }
  [[nodiscard]] double coupling(Index to, Index from) const {
    return couplings_[(from * width_) + lanes_[to]];
  }

  // And by user: the other cells' part, on its worst stream or as the mean over its antennas.
  void outside_interference(double* by_user) const;

  [[nodiscard]] Index listeners() const { return static_cast<Index>(listeners_.size()); }

 private:
  struct Listener {
    Index user;
    Index stream;   // or kNone
    Index antenna;  // without a stream
  };

  void gather(const Scene& scene, const ChannelView& channel, Index first, const Broadcast& sent,
              double* storage) const;

  std::vector<Listener> listeners_;  // by rising user, which keeps subcarriers in step in memory
  std::vector<Index> firsts_;        // by user: its first stream
  std::vector<Index> edges_;         // by cell: likewise
  std::vector<Index> lanes_;         // by stream: its listener
  std::vector<double> signals_;
  Index width_ = 0;  // the listeners, padded
  Index receivers_ = 1;
  std::vector<double> couplings_;  // by stream and listener; 0 for its own
  // By listener.
  std::vector<double> cells_;
  std::vector<double> scales_;
  std::vector<double> margins_;
  std::vector<double> all_;
  std::vector<double> outside_;
};

// The one measurement of a plan, on all its subcarriers.
class Measurement {
 public:
  Measurement(const Dimensions& size, Index threads);

  void take(const Scene& scene, Plan& plan, bool everybody, ThreadPool& pool, const Poll& poll);

  Reception& operator[](Index f) { return receptions_[f]; }

  // So many neighbours are read together, since they may share cache lines.
  static constexpr Index kCarriersAtOnce = 8;

 private:
  std::vector<Reception> receptions_;
  std::vector<Reals> blocks_;  // by thread
};

// Runs task(item, thread, poll) for all items, and asks the poll before each.
template <class Body>
void for_each(ThreadPool& pool, Index count, const Poll& poll, const Body& body) {
  const auto task = [&body](Index item, Index thread, const Poll& own) {
    if (own && own()) throw Cancelled();
    body(item, thread, own);
  };
  pool.run(count, std::cref(task), poll);
}

}  // namespace guss
