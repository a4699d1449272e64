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

}  // namespace jaxmwu
