#pragma once

#include <complex>
#include <vector>

#include "model/limits.hpp"
#include "model/slot_input.hpp"

namespace guss {

// What all cells send on one subcarrier.
class Broadcast {
 public:
  using Entry = std::complex<double>;

  struct Stream {
    Index cell;
    Index user;
    Index number;  // among its user's streams
    double sinr = 0.0;
    double rate = 0.0;
    Index mcs = kNone;
    Index port = kNone;
    double share = 1.0;  // of its beam's power, until apply_shares(); 0 drops the stream
  };

  Broadcast(Index cells, const Dimensions& size)
      : summaries(cells), antennas_(size.antennas), receivers_(size.receive_antennas) {}

  void clear();

  // By rising cell and then user. Without a combiner the first antenna is used.
  Stream& add(Index cell, Index user, const Entry* beam, const Entry* combiner);

  // A cell's streams, whose users are numbered by `members` if that is given.
  void add(const Scene& scene, Index cell, const Output& output, const Index* members = nullptr);

  void apply_shares();
  void write(const Scene& scene, Index cell, Index f, const Output& output) const;

  [[nodiscard]] Index size() const { return static_cast<Index>(streams.size()); }
  [[nodiscard]] Index first_of(Index cell) const;  // its streams end where the next cell's begin
  [[nodiscard]] const Entry* beam(Index stream) const { return &beams_[stream * antennas_]; }
  [[nodiscard]] const Entry* combiner(Index stream) const {
    return &combiners_[stream * receivers_];
  }

  std::vector<Stream> streams;
  std::vector<Summary> summaries;  // by cell: what its search reported
  bool as_searched = true;         // the sums in those still hold
  double weighted_rate = 0.0;      // the objective without padding; see Delivery
  Index starved = kNone;           // a required user below its floor

 private:
  Index antennas_;
  Index receivers_;
  std::vector<Entry> beams_;
  std::vector<Entry> combiners_;
};

using Plan = std::vector<Broadcast>;  // by subcarrier

}  // namespace guss
