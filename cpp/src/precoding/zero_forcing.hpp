#pragma once

#include "guss/result.hpp"
#include "power/subcarrier.hpp"

namespace guss {

// What one subcarrier sends, by the members' positions, in units of the power budget and the noise.
struct Transmission {
  explicit Transmission(Index capacity)
      : scale(capacity), power(capacity), sinr(Reals::Zero(padded(capacity))), rate(sinr) {}

  RowsView<const double> beams{};  // conjugated, as in SelectedSet
  Reals scale;                     // a stream's column is its beam times the root of this
  Reals power;
  Reals sinr;
  Reals rate;  // scratch for write_output()
};

// (53), for `subcarrier.served`.
void zero_force(const Subcarrier& subcarrier, Transmission& sent);

// Writes users, precoder, rates and powers, and their sums. `positions` lists the members'
// positions by ascending user.
void write_output(const Subcarrier& subcarrier, Transmission& sent, const Problem& problem,
                  const Indices& positions, const Output& output);

}  // namespace guss
