#pragma once

#include "scheduler/port_update.hpp"

namespace guss {

// GUSS across the band. Filling each port once is the greedy search, and going round again makes
// the swaps and deletes. The grid keeps every rule after every move, so a deadline only stops it.
class GridSearch {
 public:
  GridSearch(Band& band, ResourceGrid& grid, Terms& terms);

  // From the grid's required streams, and with at most so many passes after the first. Leaves the
  // caps that keep the queues in the terms. False, with those as they were, where single precision
  // cannot hold the slot.
  bool run(Index passes);

  [[nodiscard]] const SubbandDraft& operator[](Index subband) const { return *parts_[subband]; }

  static double bytes(const Dimensions& size, Index width);

 private:
  bool load();
  void load(Index subband, SubbandSolver& solver);
  void fill(Index& port, bool only_starters);
  void go_round(Index passes, bool only_adds);
  void trade_between_ports(bool afresh);
  float refill(Index port, bool only_adds = false);
  [[nodiscard]] bool is_empty(Index port) const;
  [[nodiscard]] float score() const;
  [[nodiscard]] int auctions() const { return Refill::kMostAuctions - (thorough_ ? 0 : 1); }

  Band& band_;
  ResourceGrid& grid_;
  Terms& terms_;
  SubbandDrafts parts_;
  Pacing pacing_;
  Refill refill_;
  Refill::Saved saved_;
  Index layers_ = 0;
  Index candidates_ = 0;  // users who could be admitted
  double reserve_ = 0.0;  // seconds to leave for the beams
  bool has_start_ = false;
  bool thorough_ = false;
};

}  // namespace guss
