#pragma once

#include <optional>

#include "link/sinr.hpp"
#include "precoding/rzf.hpp"
#include "selection/method.hpp"

namespace guss {

// What the stages of one cell's pipeline read and write.
struct SlotData {
  SlotData(const Dimensions& size, const SlotSettings& settings, bool has_rzf);

  // Until link adaptation, a PRG's allocation is that of its first subcarrier.
  Allocation& allocation(Index prg) { return plan[prg * input.band.prg_size()]; }

  SlotInput input;
  LayerTable table;
  Plan plan;
  Plan rzf_plan;  // with RZF: the same layers and powers on its beams; otherwise empty
  const Output* outputs = nullptr;  // if not null, the plan keeps its beams in these
};

// Selects and precodes one subband at a time, from the LayerTable to the plan. Each thread has one.
class SubbandSolver {
 public:
  // What a deadline does not interrupt.
  enum class Protected : std::uint8_t { kNothing, kStartSet, kSearch };

  SubbandSolver(SlotData& slot, const Settings& settings, double snr_gap);
  SubbandSolver(const SubbandSolver&) = delete;
  SubbandSolver& operator=(const SubbandSolver&) = delete;

  // Runs the method until the time `end`. `correlations` is by PRG, and may be null.
  void solve(Index subband, Correlations* correlations, double end, Protected always_finished);

  // No search: precodes the required layers, and as many of `layers` as fit.
  void serve(Index subband, Correlations* correlations, const UserList& layers);

  // Only loads the subband, with its required layers. The result is valid until the next call.
  Subband& load(Index subband, Correlations* correlations);

  [[nodiscard]] const Method& method() const { return method_; }

  StopCheck stop_check;
  Floats scratch;  // for Correlations::load()

 private:
  template <class Work>
  void with_callers_indices(Index subband, const Work& work);
  void begin(Index subband, Correlations* correlations, const Needs& needs);
  void precode(Index subband);
  void measure_rates(Index f);

  SlotData& slot_;
  Method method_;
  double time_limit_;
  Search search_;
  Precoder precoder_;
  std::optional<Rzf> rzf_;
  double snr_gap_;
  SubcarrierSinr sinr_;
  Reals sinr_scratch_;
};

}  // namespace guss
