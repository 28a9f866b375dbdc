#pragma once

#include <memory>
#include <optional>

#include "guss/settings.hpp"
#include "selection/search.hpp"

namespace guss {

// Asked for more passes than by default, the fast searches take no short cuts.
inline constexpr Index kUsualPasses = 4;

// Which moves are tried. A method owns whatever scratch memory it needs.
class Method {
 public:
  Method() = default;
  Method(const Method&) = delete;
  Method& operator=(const Method&) = delete;
  virtual ~Method() = default;

  // Leaves the chosen set in the search. True if that set is proven to be the best.
  virtual bool run(Search& search) = 0;

  // Where a position's rules tie its subbands: how often the position's search may go round the
  // ports once they are filled. A baseline has no number, and takes the subbands in turn instead.
  [[nodiscard]] virtual std::optional<Index> slot_passes() const {
    constexpr Index kUntilSettled = 12;  // a bound; the search ends once nothing gains
    return needs().scores ? std::optional(kUntilSettled) : std::nullopt;
  }

  [[nodiscard]] virtual Needs needs() const { return {}; }
};

// Throws std::invalid_argument for an unknown name.
std::unique_ptr<Method> make_method(const Dimensions& size, const Settings& settings);

using MethodFactory = std::unique_ptr<Method>(const Dimensions&, const Settings&);
MethodFactory make_guss, make_gus_ns, make_zfs, make_swf, make_sus, make_determinant,
    make_decremental, make_correlation, make_tabu, make_exhaustive, make_given, make_in_turn,
    make_fast_guss;

// Steps that methods share.
void run_zfs(Search& search);
void run_gus_ns(Search& search);
void run_guss(Search& search);

}  // namespace guss
