#pragma once

#include "state/correlations.hpp"
#include "state/heartbeat.hpp"
#include "state/remaining_set.hpp"
#include "state/selected_set.hpp"
#include "state/sketch.hpp"

namespace guss {

// One channel's selected and remaining sets, kept in step and kept accurate.
class ChannelState {
 public:
  ChannelState(const Dimensions& size, Heartbeat& heartbeat);

  // With `correlations`, rows are read from the problem only when they are needed.
  void load(const Problem& problem, double power, Correlations* correlations);

  // False if the user depends on the members. commit() completes the add, and needs a free slot.
  bool stage(Index user);
  void commit(Index user);
  void remove(Index slot);

  // All these users into the empty set, if that is safe to do at once.
  bool fill(const Index* users, Index count);
  void clear() { selected_.clear(); }  // undoes that

  // The costs by slot if the member in `out` left and user `in` joined; either may be kNobody.
  // The newcomer takes the freed slot, or the next one. False if it would be dependent.
  // Writes whole packs; what lies past the last slot means nothing.
  bool costs_after(Index out, Index in, double* costs);

  // Following moves is most of a search's work, so each form of the remaining set does so only
  // from the first time it is asked for, until the next load.
  const RemainingSet& remaining() {
    if (!has_remaining_) begin_remaining();
    return remaining_;
  }
  const Sketch& sketch() {
    if (!has_sketch_) begin_sketch();
    return sketch_;
  }
  void drop_sketch() { has_sketch_ = false; }

  // For a run of removals that need only a few digits: nothing follows them, and the errors that
  // they leave are mended once, by refresh().
  void coast() {
    has_remaining_ = has_sketch_ = false;
    coasting_ = true;
  }
  void refresh();

  // The sketch's errors grow with the size, until following it costs more than it rules out.
  [[nodiscard]] bool has_outgrown_sketch() const {
    return has_remaining_ && has_sketch_ && is_large();
  }

  BlockView<Lanes> g(Index first) { return remaining_.g(channels_, selected_, first); }

  SelectedSet& selected() { return selected_; }
  [[nodiscard]] const SelectedSet& selected() const { return selected_; }
  [[nodiscard]] const Channels& channels() const { return channels_; }

 private:
  static constexpr Index kSplitsPerAdd = 4;  // not tuned; it moves only the time

  [[nodiscard]] bool is_large() const {
    return channels_.antennas() > 600 && selected_.size() > 150;
  }
  void begin_remaining();
  void begin_sketch();
  void rebuild();
  void copy_coordinates(Index user);
  double split(Index user);

  Channels channels_;
  SelectedSet selected_;
  RemainingSet remaining_;
  Sketch sketch_;
  Heartbeat* heartbeat_;
  Indices members_;
  Floats scratch_;
  double wear_ = 0.0;  // rounding errors gathered since the last rebuild, in units of one rounding
  Index staged_ = kNobody;
  Index splits_left_ = 0;
  bool staged_fits_ = false;
  bool has_remaining_ = false;
  bool has_sketch_ = false;
  bool coasting_ = false;
};

}  // namespace guss
