// The state of one variable in an interior-point method: a column's x, or a row's s.
#pragma once

#include "interior/lp.h"

namespace jaxmwu::interior {

// One side of a variable: its distance from a bound, and that bound's multiplier.
template <class Lanes>
struct BoundSide {
  Lanes exists, bound;  // 1 and the bound, or zeros
  Lanes slack, dual, residual;
  Lanes inverse_slack, slack_step, dual_step;
};

template <class Lanes>
struct Variable {
  Lanes cost, moves, unit;  // `moves` is 0 if it is fixed, and otherwise 1
  Lanes value, step, dual_residual;
  Lanes inverse_curvature;
  bool has_lower, has_upper;  // in any lane
  BoundSide<Lanes> lower, upper;

  // Those of a fixed variable are its value.
  Bounds<Lanes> bounds() const {
    const Lanes low = lower.exists != 0 ? lower.bound : -kInfinity<Lanes>;
    const Lanes high = upper.exists != 0 ? upper.bound : kInfinity<Lanes>;
    return {moves != 0 ? low : value, moves != 0 ? high : value};
  }

  // Calls `visit(side, sign)` for the sides that exist. `sign` is the slack's slope in the value.
  template <class Visit>
  [[gnu::always_inline]] void for_each_side(Visit visit) {
    if (has_lower) visit(lower, 1.0);
    if (has_upper) visit(upper, -1.0);
  }
};

}  // namespace jaxmwu::interior
