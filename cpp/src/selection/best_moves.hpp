#pragma once

#include <algorithm>
#include <tuple>

#include "zf/channel_state.hpp"

namespace guss {

// Scores this close, relative to their size, are a tie. It is a hundred times the rounding that
// the updates leave, and a hundredth of the accuracy that rates are reported to.
inline constexpr double kTie = 1e-11;

// Whether one power is less than another by more than rounding.
inline constexpr double kPowerTie = 1.0 - 1e-9;
inline bool spends_less(double spent, double other) { return spent < other * kPowerTie; }

// An add (no `out`), a delete (no `in`) or a swap, by user.
struct Move {
  Index out = kNone;
  Index in = kNone;
  double metric = 0.0;   // rises with the objective, and is 0 for no change
  double noise = 0.0;    // metrics this close are a tie
  double spent = 0.0;    // afterwards, in budgets; it breaks ties
  bool thrifty = false;  // it keeps the objective, on less power

  [[nodiscard]] bool exists() const { return out != kNone || in != kNone; }
};

// Collects the best move, or the best few, from scans that run in any order.
class BestMoves {
 public:
  // Only moves with a metric above `minimum` take part, and thrifty ones unless that is above 0.
  explicit BestMoves(double minimum) : BestMoves(minimum, &winner_, 1) {}
  BestMoves(double minimum, Move* places, Index count)
      : minimum_(minimum), bar_(minimum), places_(count), moves_(places) {}
  BestMoves(const BestMoves&) = delete;
  BestMoves& operator=(const BestMoves&) = delete;

  // A user with frozen_until[user] > now moves only for a metric above `exception`.
  void freeze(const Index* frozen_until, Index now, double exception) {
    frozen_until_ = frozen_until;
    now_ = now;
    exception_ = exception;
  }

  // The newcomer of the last best move. Whatever takes it out again lost to that move.
  Index proven = kNone;

  // No move with a lower metric can place.
  [[nodiscard]] double bar() const { return bar_; }

  // Could a move with at most this metric, and at least this power, place?
  [[nodiscard]] bool wants(Index out, Index in, double bound, double spent) const {
    return bound > minimum_for(out, in) &&
           (size_ < places_ || beats({out, in, bound, 0.0, spent}, moves_[size_ - 1]));
  }

  void offer(const Move& move) {
    const double minimum = minimum_for(move.out, move.in);
    if (move.metric - move.noise <= minimum && !(move.thrifty && minimum <= 0.0)) return;
    Index place = size_;
    for (; place > 0 && beats(move, moves_[place - 1]); --place) {
      if (place < places_) moves_[place] = moves_[place - 1];
    }
    if (place == places_) return;
    moves_[place] = move;
    size_ = std::min(size_ + 1, places_);
    if (size_ == places_) bar_ = std::max(minimum_, last().metric - last().noise);
  }

  // A promising move was turned down only for leaving a member without power.
  bool refused_for_idling = false;

  [[nodiscard]] Move winner() const { return size_ > 0 ? moves_[0] : Move{}; }
  [[nodiscard]] const Move* begin() const { return moves_; }
  [[nodiscard]] const Move* end() const { return moves_ + size_; }

 private:
  static bool beats(const Move& challenger, const Move& holder) {
    const double noise = std::max(challenger.noise, holder.noise);
    if (challenger.metric > holder.metric + noise) return true;
    if (challenger.metric < holder.metric - noise) return false;
    if (spends_less(challenger.spent, holder.spent)) return true;
    return !spends_less(holder.spent, challenger.spent) &&
           std::tie(challenger.in, challenger.out) < std::tie(holder.in, holder.out);
  }

  [[nodiscard]] const Move& last() const { return moves_[size_ - 1]; }

  [[nodiscard]] double minimum_for(Index out, Index in) const {
    const auto frozen = [this](Index user) { return user != kNone && frozen_until_[user] > now_; };
    return frozen_until_ != nullptr && (frozen(out) || frozen(in)) ? exception_ : minimum_;
  }

  double minimum_;
  double bar_;
  Index places_;
  Index size_ = 0;
  Move winner_;
  Move* moves_;
  const Index* frozen_until_ = nullptr;
  Index now_ = 0;
  double exception_ = 0.0;
};

}  // namespace guss
