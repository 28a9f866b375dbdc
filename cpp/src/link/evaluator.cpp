#include <cmath>
#include <optional>
#include <stdexcept>

#include "link/codeword.hpp"
#include "link/sinr.hpp"

namespace guss {

class Evaluator::Workspace {
 public:
  Workspace(Index cells, const Dimensions& size, const Link& link)
      : scene_(cells, size, {}),
        plan_(size.carriers, Broadcast(cells, size)),
        measurement_(size, 1),
        serving_(size.users) {
    if (!link.empty()) ladder_.emplace(link);
  }

  void evaluate(const Problem* problems, const Output* outputs, Index carriers, const Poll& poll) {
    read(problems, outputs, carriers);
    measurement_.take(scene_, plan_, false, pool_, poll);
    if (ladder_) codewords_.assign(scene_.size.users, Codeword(*ladder_));
    for (Index f = 0; f < carriers; ++f) {
      for (const Broadcast::Stream& stream : plan_[f].streams) {
        if (!std::isfinite(stream.sinr)) {
          throw Unsolvable(Unsolvable::Cause::kBadChannel, "a received power overflows",
                           stream.user, (stream.cell * carriers) + f);
        }
        if (ladder_) codewords_[stream.user].add(stream.sinr);
      }
    }
    for (Index i = 0; i < scene_.cells * carriers; ++i)
      std::fill_n(outputs[i].rates, scene_.size.users, 0.0);
    for (Index f = 0; f < carriers; ++f) {
      for (const Broadcast::Stream& stream : plan_[f].streams)
        outputs[(stream.cell * carriers) + f].rates[stream.user] += rate_of(stream);
    }
  }

 private:
  void read(const Problem* problems, const Output* outputs, Index carriers) {
    std::fill(serving_.begin(), serving_.end(), 0);
    for (Index i = 0; i < scene_.cells * carriers; ++i) {
      for (Index stream = 0; stream < outputs[i].summary->streams; ++stream) {
        const Index user = outputs[i].users[stream];
        if (user >= 0 && user < scene_.size.users) serving_[user] = i / carriers;
      }
    }
    scene_.pose(problems, carriers, {Values<std::int64_t>::array(serving_.data())},
                {Problem::kUnlimited});
    for (Index f = 0; f < carriers; ++f) {
      plan_[f].clear();
      for (Index cell = 0; cell < scene_.cells; ++cell)
        plan_[f].add(scene_, cell, outputs[(cell * carriers) + f]);
    }
  }

  [[nodiscard]] double rate_of(const Broadcast::Stream& stream) const {
    if (!ladder_) return rate_at(stream.sinr);
    for (Index rung = 0; rung < ladder_->size(); ++rung) {
      if ((*ladder_)[rung].mcs == stream.mcs && codewords_[stream.user].carries(rung))
        return (*ladder_)[rung].efficiency;
    }
    return 0.0;
  }

  Scene scene_;
  Plan plan_;
  Measurement measurement_;
  ThreadPool pool_{1};
  std::optional<McsTable> ladder_;
  std::vector<Codeword> codewords_;  // by user
  std::vector<std::int64_t> serving_;
};

Evaluator::Evaluator(Index cells, const Dimensions& size, const Link& link)
    : workspace_(std::make_unique<Workspace>(cells, size, link)) {}
Evaluator::Evaluator(Evaluator&&) noexcept = default;
Evaluator& Evaluator::operator=(Evaluator&&) noexcept = default;
Evaluator::~Evaluator() = default;

void Evaluator::evaluate(const Problem* problems, const Output* plan, Index carriers,
                         const Poll& poll) {
  workspace_->evaluate(problems, plan, carriers, poll);
}

}  // namespace guss
