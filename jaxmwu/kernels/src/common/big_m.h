// Recognises big-M costs, which only forbid a variable, by the rule of `linalg/big_m.py`.
#pragma once

#include "common/lanes.h"

namespace jaxmwu {

inline constexpr double kLargeCost = 1e3, kBigMGap = 1e3, kBigMGapIfLarge = 20;

// `scaled` is the cost times its variable's size, and `ordinary` the largest of those that are not.
template <class Lanes>
Mask<Lanes> is_big_m(Lanes cost, Lanes scaled, Lanes ordinary) {
  const Lanes gap = cost < all_lanes<Lanes>(kLargeCost) ? all_lanes<Lanes>(kBigMGap)
                                                        : all_lanes<Lanes>(kBigMGapIfLarge);
  return !(scaled <= gap * ordinary);
}

// Sorts a group's costs into ordinary and big-M ones. Each of the `variables` has a `gain` and a
// `size`, and gets `counted`, which says that its cost is ordinary.
template <class Lanes>
class OrdinaryCosts {
 public:
  // Counts from the largest gain on, or else from the least cost that is not large.
  template <class Variables>
  void count(Variables& variables) {
    Lanes best{}, least = kInfinity<Lanes>;
    for (const auto& each : variables) {
      const Lanes scaled_gain = each.gain * each.size;
      best = larger(scaled_gain, best);
      least = (scaled_gain < 0) & (each.gain > -kLargeCost) ? smaller(-scaled_gain, least) : least;
    }
    count_up_to(variables, (best > 0) | (least == kInfinity<Lanes>) ? best : least);
  }

  // Counts the least big-M costs of these lanes too. Returns whether there were any.
  template <class Variables>
  bool count_more(Variables& variables, Mask<Lanes> lanes) {
    Lanes least = kInfinity<Lanes>;
    for (const auto& each : variables) {
      least = each.counted ? least : smaller(least, -each.gain * each.size);
    }
    lanes = lanes & (least < kInfinity<Lanes>);
    if (any(lanes)) count_up_to(variables, lanes ? least : reach_);
    return any(lanes);
  }

 private:
  Lanes reach_{};

  // Counts every cost that is no big-M beside `reach`, and then beside those.
  template <class Variables>
  void count_up_to(Variables& variables, Lanes reach) {
    do {
      reach_ = reach;
      for (auto& each : variables) {
        const Lanes cost = -each.gain * each.size;
        each.counted = !is_big_m(-each.gain, cost, reach);
        reach = each.counted ? larger(cost, reach) : reach;
      }
    } while (any(reach > reach_));
  }
};

}  // namespace jaxmwu
