// Section V of the paper: GUSS, and the two algorithms that it contains.
#include "selection/antenna_refinement.hpp"
#include "selection/method.hpp"

namespace guss {

// Step 2.
void run_zfs(Search& search) {
  while (search.add_if_it_helps()) {
  }
}

// Steps 2 and 3, in turn until neither helps.
void run_gus_ns(Search& search) {
  run_zfs(search);
  while (search.delete_if_it_helps()) {
    while (search.delete_if_it_helps()) {
    }
    run_zfs(search);
  }
}

// Step 4: one swap, and from the top.
void run_guss(Search& search) {
  run_gus_ns(search);
  while (search.swap_if_it_helps()) run_gus_ns(search);
}

namespace {

class Guss final : public Method {
 public:
  explicit Guss(const Dimensions& size) : refinement_(size) {}

  bool run(Search& search) override {
    run_guss(search);
    refinement_.run(search);
    return false;
  }

 private:
  AntennaRefinement refinement_;
};

template <void (*Steps)(Search&)>
struct Part final : Method {
  explicit Part(const Dimensions& size) : refinement(size) {}

  bool run(Search& search) override {
    Steps(search);
    refinement.run(search, /*only_deletes=*/true);
    return false;
  }

  [[nodiscard]] std::optional<Index> slot_passes() const override { return 0; }

  AntennaRefinement refinement;
};

}  // namespace

std::unique_ptr<Method> make_guss(const Dimensions& size, const Settings& /*settings*/) {
  return std::make_unique<Guss>(size);
}

std::unique_ptr<Method> make_gus_ns(const Dimensions& size, const Settings& /*settings*/) {
  return std::make_unique<Part<run_gus_ns>>(size);
}

std::unique_ptr<Method> make_zfs(const Dimensions& size, const Settings& /*settings*/) {
  return std::make_unique<Part<run_zfs>>(size);
}

}  // namespace guss
