#include "guss/selector.hpp"

#include <stdexcept>
#include <vector>

#include "beams/candidates.hpp"
#include "solver.hpp"
#include "state/limits.hpp"

namespace guss {

class Selector::Workspace {
 public:
  Workspace(const Dimensions& size, const Settings& settings)
      : size_(checked(size)),
        solver_(Candidates::by_stream(size), settings),
        problems_(size.carriers),
        outputs_(size.carriers) {
    candidates_.reserve(size.carriers);
    for (Index f = 0; f < size.carriers; ++f) candidates_.emplace_back(size);
  }

  void select(const Problem* problems, const Output* outputs, Index carriers, const Poll& poll) {
    if (carriers < 1 || carriers > size_.carriers) {
      throw std::invalid_argument(
          "carriers must be from 1 to the number the selector was built for");
    }
    solver_.heartbeat.listen_to(poll);
    for (Index f = 0; f < carriers; ++f) {
      problems_[f] = candidates_[f].by_stream(problems[f], solver_.heartbeat);
      outputs_[f] = candidates_[f].by_stream(outputs[f]);
    }
    try {
      solver_.solve(problems_.data(), outputs_.data(), carriers);
    } catch (Unsolvable& error) {
      if (error.user > 0) error.user /= size_.modes();
      throw;
    }
    for (Index f = 0; f < carriers; ++f) candidates_[f].sum_by_user(outputs[f]);
  }

  [[nodiscard]] bool fits(const Result& result) const {
    const auto holds = [](const auto& vector, Index size) {
      return static_cast<Index>(vector.size()) == size;
    };
    return holds(result.users, size_.capacity()) && holds(result.rates, size_.users) &&
           holds(result.powers, size_.users) &&
           holds(result.precoder, size_.capacity() * size_.antennas) &&
           holds(result.combiner, size_.capacity() * size_.receive_antennas);
  }

 private:
  Dimensions size_;
  Solver solver_;
  std::vector<Candidates> candidates_;  // these three by subcarrier
  std::vector<Problem> problems_;
  std::vector<Output> outputs_;
};

Selector::Selector(const Dimensions& size, const Settings& settings)
    : workspace_(std::make_unique<Workspace>(size, settings)) {}

Selector::Selector(Selector&&) noexcept = default;
Selector& Selector::operator=(Selector&&) noexcept = default;
Selector::~Selector() = default;

void Selector::select(const Problem& problem, Result& result) {
  if (!workspace_->fits(result)) {
    throw std::invalid_argument("the result was built for other dimensions than the selector");
  }
  const Output output = result.output();
  select(&problem, &output, 1);
}

void Selector::select(const Problem* problems, const Output* outputs, Index carriers,
                      const Poll& poll) {
  workspace_->select(problems, outputs, carriers, poll);
}

double Selector::workspace_bytes(const Dimensions& size, const Settings& settings) {
  const double by_carrier = Candidates::bytes(size) + sizeof(Problem) + sizeof(Output);
  return Solver::bytes(Candidates::by_stream(size), settings) +
         (static_cast<double>(size.carriers) * by_carrier);
}

}  // namespace guss
