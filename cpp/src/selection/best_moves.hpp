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
  double metric = 0.0;       // rises with the objective, and is 0 for no change
  double noise = 0.0;        // metrics this close are a tie
  double spent = 0.0;        // the power after the move, in budgets; it breaks ties
  bool saves_power = false;  // it keeps the objective, on less power

  [[nodiscard]] bool exists() const { return out != kNone || in != kNone; }
};

// Collects the best move, or the best few, from scans that run in any order.
class BestMoves {
 public:
  // Accepts moves with a metric above `minimum`. If `minimum` is at most 0, it also accepts moves
  // that only save power.
  explicit BestMoves(double minimum) : BestMoves(minimum, &best_, 1) {}
  BestMoves(double minimum, Move* storage, Index count)
      : minimum_(minimum), threshold_(minimum), capacity_(count), moves_(storage) {}
  BestMoves(const BestMoves&) = delete;
  BestMoves& operator=(const BestMoves&) = delete;

  // A user with tabu_until[user] > now moves only for a metric above `aspiration`.
  void set_tabu(const Index* tabu_until, Index now, double aspiration) {
    tabu_until_ = tabu_until;
    now_ = now;
    aspiration_ = aspiration;
  }

  // The user that the last best move added. Removing it again gives only sets that lost to that
  // move.
  Index last_added = kNone;

  // A move with a lower metric cannot be among the best.
  [[nodiscard]] double threshold() const { return threshold_; }

  // Could a move with at most this metric, and at least this power, be among the best?
  [[nodiscard]] bool wants(Index out, Index in, double bound, double spent) const {
    return bound > minimum_for(out, in) &&
           (size_ < capacity_ || beats({out, in, bound, 0.0, spent}, moves_[size_ - 1]));
  }

  void offer(const Move& move) {
    const double minimum = minimum_for(move.out, move.in);
    if (move.metric - move.noise <= minimum && !(move.saves_power && minimum <= 0.0)) return;
    Index rank = size_;
    for (; rank > 0 && beats(move, moves_[rank - 1]); --rank) {
      if (rank < capacity_) moves_[rank] = moves_[rank - 1];
    }
    if (rank == capacity_) return;
    moves_[rank] = move;
    size_ = std::min(size_ + 1, capacity_);
    if (size_ == capacity_) threshold_ = std::max(minimum_, last().metric - last().noise);
  }

  // A promising move was turned down only for leaving a member without power.
  bool refused_as_idle = false;

  [[nodiscard]] Move best() const { return size_ > 0 ? moves_[0] : Move{}; }
  [[nodiscard]] const Move* begin() const { return moves_; }
  [[nodiscard]] const Move* end() const { return moves_ + size_; }

 private:
  static bool beats(const Move& move, const Move& other) {
    const double noise = std::max(move.noise, other.noise);
    if (move.metric > other.metric + noise) return true;
    if (move.metric < other.metric - noise) return false;
    if (spends_less(move.spent, other.spent)) return true;
    return !spends_less(other.spent, move.spent) &&
           std::tie(move.in, move.out) < std::tie(other.in, other.out);
  }

  [[nodiscard]] const Move& last() const { return moves_[size_ - 1]; }

  [[nodiscard]] double minimum_for(Index out, Index in) const {
    const auto is_tabu = [this](Index user) { return user != kNone && tabu_until_[user] > now_; };
    return tabu_until_ != nullptr && (is_tabu(out) || is_tabu(in)) ? aspiration_ : minimum_;
  }

  double minimum_;
  double threshold_;
  Index capacity_;
  Index size_ = 0;
  Move best_;
  Move* moves_;
  const Index* tabu_until_ = nullptr;
  Index now_ = 0;
  double aspiration_ = 0.0;
};

}  // namespace guss
