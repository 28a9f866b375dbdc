#pragma once

#include "batch.hpp"

namespace guss::python {

// Cuts a batch into calls: a subband each, or as many channels as are tied together. A call has all
// the cells.
class Cuts {
 public:
  struct Call {
    // Of the call's problem i. They are by cell and then subcarrier.
    [[nodiscard]] Index item(Index i) const {
      return batch->cells == 1 ? first + i : batch->item(i / count, first + (i % count));
    }

    // Calls body(i, item(i)).
    template <class Body>
    void each(const Body& body) const {
      for (Index i = 0; i < batch->cells * count; ++i) body(i, item(i));
    }

    const Batch* batch;
    Index first;
    Index count;
  };

  // `tied` is that number: the whole batch, a row of its last axis, or 1; 0 for a subband.
  Cuts(const Batch& batch, Index subband, Index tied)
      : row(batch.row), width(std::clamp<Index>(subband, 1, row)), batch_(&batch) {
    // Cells take many subbands in a call, since neighbours may share the cache lines of a large H.
    constexpr Index kTogether = 32;
    const Index places = batch.items / batch.cells;
    const Index untied =
        batch.cells > 1 ? std::min(std::max<Index>(kTogether / width, 1) * width, row) : width;
    longest = tied > 0 ? std::max(std::min(tied, places), width) : untied;
    span_ = std::max(longest, row);
    per_span_ = (span_ + longest - 1) / longest;
    calls = places / span_ * per_span_;
    subbands = places / row * ((row + width - 1) / width);
  }

  Call operator[](Index call) const {
    if (longest == 1) return {batch_, call, 1};
    const Index within = call % per_span_ * longest;
    return {batch_, (call / per_span_ * span_) + within, std::min(longest, span_ - within)};
  }

  Index row;
  Index width;
  Index longest;
  Index calls;
  Index subbands;

 private:
  const Batch* batch_;
  Index span_;
  Index per_span_;
};

}  // namespace guss::python
