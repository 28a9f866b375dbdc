#pragma once

#include <memory>

#include "guss/errors.hpp"
#include "guss/problem.hpp"
#include "guss/result.hpp"
#include "guss/settings.hpp"
#include "guss/slot.hpp"

namespace guss {

// Chooses users, precoder and powers. It takes all its memory at construction, so keep it and
// call it again. Use one per thread.
//
// For a user set of your own, mark it in Problem::required and use the method "given". For beams of
// your own, see Cells::given in network.hpp.
class Selector {
 public:
  explicit Selector(const Dimensions& size, const Settings& settings = {});
  Selector(const Dimensions& size, const Settings& settings, const SlotSettings& slot_settings);
  Selector(Selector&& other) noexcept;
  Selector& operator=(Selector&& other) noexcept;
  ~Selector();

  // `result` must have been built for the same dimensions.
  void select(const Problem& problem, Result& result);

  // For `carriers` subcarriers, at most Dimensions::carriers. By default they share one user set.
  void select(const Problem* problems, const Output* outputs, Index carriers,
              const Poll& poll = {});
  void schedule(const Problem* problems, const Output* outputs, Index carriers, const Slot& slot,
                const Poll& poll = {});

  // An upper bound on the memory that construction takes. The first form has default SlotSettings.
  static double workspace_bytes(const Dimensions& size, const Settings& settings);
  static double workspace_bytes(const Dimensions& size, const Settings& settings,
                                const SlotSettings& slot_settings);

 private:
  class Workspace;
  std::unique_ptr<Workspace> workspace_;
};

}  // namespace guss
