// Linear precoding for the weighted sum rate of one cell or of several, by weighted minimum mean
// square error (Shi, Razaviyayn, Luo and He), with a linear receiver for each stream.
#pragma once

#include <complex>
#include <cstdint>
#include <memory>

#include "guss/clock.hpp"
#include "guss/errors.hpp"

namespace guss {

struct NetworkSize {
  Index cells = 1;
  Index users = 0;
  Index antennas = 0;
  Index receive_antennas = 1;
  Index streams = 1;  // of each user
};

// One subcarrier. The channel is from the first cell to all users.
struct Network {
  ChannelView channel;
  Index cell_stride = 0;            // bytes
  Values<std::int64_t> serving{0};  // by user
  Values<double> noise{1.0};
  Values<double> weights{1.0};
  Values<double> power{1.0};  // by cell
  Values<std::int64_t> max_streams{kMaxUsers};
  // By user: a stream's rate counts only so far. The result may exceed it.
  Values<double> max_rate{Problem::kUnlimited};
};

struct WmmseSettings {
  bool plain = false;  // as published: without momentum, and dropping no stream before the end
  Index most_iterations = 300;
  double tolerance = 1e-5;                // it ends when an iteration gains less than this share
  double deadline = Problem::kUnlimited;  // by steady_seconds()
};

// Memory the caller owns, by user and stream. A stream without power stays without.
struct Beams {
  std::complex<double>* precoder = nullptr;  // x antennas: the start, and then the result
  std::complex<double>* combiner = nullptr;  // x receive antennas, of unit norm
  double* sinr = nullptr;
};

// It takes all its memory at construction. Use one per thread.
class Wmmse {
 public:
  explicit Wmmse(const NetworkSize& size);
  Wmmse(Wmmse&& other) noexcept;
  Wmmse& operator=(Wmmse&& other) noexcept;
  ~Wmmse();

  // False if the deadline cut it short. Throws Unsolvable for a channel that is out of range.
  bool improve(const Network& network, const WmmseSettings& settings, const Beams& beams,
               const Poll& poll = {});

  static double workspace_bytes(const NetworkSize& size);

 private:
  class Iteration;
  std::unique_ptr<Iteration> iteration_;
};

}  // namespace guss
