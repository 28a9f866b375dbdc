#pragma once

#include <complex>
#include <memory>
#include <vector>

#include "guss/problem.hpp"

namespace guss {

// The zero-forcing state of the GUSS paper, for building other searches. It copies the channel,
// each row divided by its noise amplitude, and reads only channel, power and noise of the problem.
// A move that cannot be made throws std::invalid_argument and changes nothing.
class UserSet {
 public:
  UserSet(Index users, Index antennas, const Problem& problem);
  UserSet(UserSet&& other) noexcept;
  UserSet& operator=(UserSet&& other) noexcept;
  ~UserSet();

  void add(Index user);
  void remove(Index user);
  void swap_users(Index out, Index in);

  [[nodiscard]] std::vector<Index> users() const;              // ascending
  [[nodiscard]] std::vector<double> gains() const;             // in the order of users()
  [[nodiscard]] std::vector<std::complex<double>> nu() const;  // members x antennas, row-major
  [[nodiscard]] std::vector<std::complex<double>> g() const;   // users x antennas, row-major
  [[nodiscard]] double sum_rate() const;                       // bit/s/Hz

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace guss
