// Detects that a member's error has stopped falling.
#pragma once

#include "common/lanes.h"

namespace jaxmwu {

// A member makes progress when its error falls below a share of its error at the last progress.
template <class Lanes>
class StallDetector {
 public:
  explicit StallDetector(double share, double first_error = kInf)
      : share_(all_lanes<Lanes>(share)), error_(all_lanes<Lanes>(first_error)) {}

  void observe(Lanes error, Lanes steps) {
    const Mask<Lanes> has_progressed = error < share_ * error_;
    error_ = has_progressed ? error : error_;
    progressed_at_ = has_progressed ? steps : progressed_at_;
  }

  Lanes idle_steps(Lanes steps) const { return steps - progressed_at_; }

  // First-order methods slow down as they go, so their patience grows with the steps taken.
  Mask<Lanes> has_stalled(Lanes steps, double min_steps) const {
    return steps >= larger(kPatience * progressed_at_, all_lanes<Lanes>(min_steps));
  }

 private:
  static constexpr RealOf<Lanes> kPatience = 8;
  Lanes share_, error_, progressed_at_{};
};

}  // namespace jaxmwu
