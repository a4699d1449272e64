// Adapts the rows' penalty parameters and the relaxation factor between blocks of sweeps.
#pragma once

#include "coordinate/initial_point.h"
#include "coordinate/sweeps.h"

namespace jaxmwu::coordinate {

template <class Lanes, class Value>
class Penalties {
 public:
  using Real = RealOf<Lanes>;

  Lanes relaxation{};      // the share of its exact move that a variable makes
  Mask<Lanes> is_stuck{};  // whether some block has hardly lowered the error

  Penalties(const Lp<Lanes, Value>& lp, const InitialPoint<Lanes, Value>& initial)
      : lp_(lp), initial_(initial) {}

  void clear() {
    relaxation = all_lanes<Lanes>(kFirstRelaxation);
    balance_ = all_lanes<Lanes>(1);
    last_error_ = kInfinity<Lanes>;
    is_stuck = Mask<Lanes>{};
  }

  // Sets each penalty in proportion to the row's present and initial dual, so it has no units.
  void set(Sweeps<Lanes, Value>& sweeps) const {
    const Index stretched = lp_.kind == Kind::kStretch ? lp_.pack_rows : 0;
    const Lanes stretch = larger(sweeps.stretch, kMinStretch * initial_.stretch);
    for (Index row = 0; row < lp_.rows; ++row) {
      const Lanes scale = 1 / (row < stretched ? stretch * lp_.limit[row] : lp_.limit[row]);
      const Lanes usual =
          kOfDual * magnitude(sweeps.dual[row]) + kOfInitial * initial_.dual_value[row] * scale;
      sweeps.penalty[row] = initial_.dual_value[row] > 0 ? balance_ * usual * scale : Lanes{};
    }
  }

  // Moves the penalties a little toward those under which `x` and the duals move alike.
  void rebalance(const Sweeps<Lanes, Value>& sweeps) {
    const Lanes ratio = kTargetRatio * sweeps.dual_moved / sweeps.x_moved;
    const Lanes factor =
        each_lane(ratio, [](Real value) { return std::pow(value, kRebalancingPower); });
    scale_balance(ratio > 0, clamp(factor, 1 / kMaxRebalancing, kMaxRebalancing));
  }

  // Damps the moves if the error grows, since they may be cycling. Raises the penalties if the
  // violation stands still, since duals creep where a row is exceeded by little.
  void react(Lanes gap, Lanes violation) {
    const Lanes error = larger(violation, gap);
    relaxation =
        error > kErrorGrowth * last_error_ ? all_lanes<Lanes>(kCalmRelaxation) : relaxation;
    scale_balance((violation > kViolationLead * gap) & (violation > kSlowFall * last_error_),
                  kBoost);
    is_stuck |= error > kStuck * last_error_;
    last_error_ = error;
  }

 private:
  static constexpr double kFirstRelaxation = 0.92, kCalmRelaxation = 0.55;
  static constexpr Real kOfDual = Real(0.5), kOfInitial = Real(1.4);
  static constexpr Real kStuck = Real(0.7);
  static constexpr Real kMinStretch = Real(1e-3);  // as a share of the first
  static constexpr Real kTargetRatio = Real(1.4), kRebalancingPower = Real(1) / 6;
  static constexpr Real kErrorGrowth = Real(1.4), kViolationLead = 2, kSlowFall = Real(0.9);
  static constexpr Lanes kMaxRebalancing = all_lanes<Lanes>(5), kBoost = all_lanes<Lanes>(3);
  static constexpr Lanes kMinBalance = all_lanes<Lanes>(0.1), kMaxBalance = all_lanes<Lanes>(20);

  const Lp<Lanes, Value>& lp_;
  const InitialPoint<Lanes, Value>& initial_;
  Lanes balance_{}, last_error_{};

  void scale_balance(Mask<Lanes> where, Lanes factor) {
    balance_ = where ? clamp(balance_ * factor, kMinBalance, kMaxBalance) : balance_;
  }
};

}  // namespace jaxmwu::coordinate
