// The pipeline from the caller's beams to their SINRs, with the MCSs left as the caller has them.
#include <cmath>
#include <optional>

#include "link/codeword.hpp"
#include "link/sinr.hpp"
#include "model/limits.hpp"

namespace guss {

class Evaluator::Workspace {
 public:
  Workspace(Index cells, const Dimensions& size, const Link& link)
      : input_(cells, size, {}),
        plan_(size.carriers, Allocation(cells, size)),
        sinr_(size, 1),
        serving_(size.users) {
    if (!link.empty()) table_.emplace(link);
  }

  void evaluate(const Problem* problems, const Output* outputs, Index subcarriers,
                const Poll& poll) {
    read(problems, outputs, subcarriers);
    sinr_.evaluate(input_, plan_, false, pool_, poll);
    if (table_) codewords_.assign(input_.size.users, Codeword(*table_));
    for (Index f = 0; f < subcarriers; ++f) {
      for (const Layer& layer : plan_[f].layers) {
        if (!std::isfinite(layer.sinr)) {
          throw Unsolvable(Unsolvable::Cause::kBadChannel, "a received power overflows", layer.user,
                           (layer.cell * subcarriers) + f);
        }
        if (table_) codewords_[layer.user].add(layer.sinr);
      }
    }
    for (Index i = 0; i < input_.cells * subcarriers; ++i)
      std::fill_n(outputs[i].rates, input_.size.users, 0.0);
    for (Index f = 0; f < subcarriers; ++f) {
      for (const Layer& layer : plan_[f].layers)
        outputs[(layer.cell * subcarriers) + f].rates[layer.user] += delivered_rate(layer);
    }
  }

 private:
  // A user's serving cell is the one that sends to it.
  void read(const Problem* problems, const Output* outputs, Index subcarriers) {
    std::fill(serving_.begin(), serving_.end(), 0);
    for (Index i = 0; i < input_.cells * subcarriers; ++i) {
      for (Index position = 0; position < outputs[i].summary->streams; ++position) {
        const Index user = outputs[i].users[position];
        if (user >= 0 && user < input_.size.users) serving_[user] = i / subcarriers;
      }
    }
    input_.load(problems, subcarriers, {}, {Values<std::int64_t>::array(serving_.data())});
    read_plan(input_, outputs, plan_);
  }

  [[nodiscard]] double delivered_rate(const Layer& layer) const {
    if (!table_) return rate_at(layer.sinr);
    for (Index entry = 0; entry < table_->size(); ++entry) {
      if ((*table_)[entry].mcs == layer.mcs && codewords_[layer.user].is_decoded(entry))
        return (*table_)[entry].efficiency;
    }
    return 0.0;
  }

  SlotInput input_;
  Plan plan_;
  SlotSinr sinr_;
  ThreadPool pool_{1};
  std::optional<McsTable> table_;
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
