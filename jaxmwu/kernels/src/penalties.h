// How hard each row pushes back, and how boldly the variables move. Both adapt between blocks.
#pragma once

#include <cmath>

#include "guess.h"
#include "sweep.h"

namespace jaxmwu {

template <class Lanes, class Value>
class Penalties {
 public:
  using Real = RealOf<Lanes>;

  Lanes relaxation{};  // the share of its exact move that a variable makes

  Penalties(const Group<Lanes, Value>& group, const Guess<Lanes, Value>& guess)
      : group_(group), guess_(guess) {}

  void clear() {
    relaxation = all_lanes<Lanes>(kFirstRelaxation);
    balance_ = all_lanes<Lanes>(1);
    last_error_ = kInfinity<Lanes>;
  }

  // In proportion to a row's price, now and as first guessed, so that a penalty has no units.
  void set(Sweeps<Lanes, Value>& sweeps) const {
    const Index stretched = group_.kind == Kind::kStretch ? group_.pack_rows : 0;
    const Lanes stretch = larger(sweeps.stretch, Real(1e-3) * guess_.stretch);
    for (Index row = 0; row < group_.rows; ++row) {
      const Lanes scale = 1 / (row < stretched ? stretch * group_.limit[row] : group_.limit[row]);
      const Lanes usual =
          kOfPrice * magnitude(sweeps.price[row]) + kOfGuess * guess_.stake[row] * scale;
      sweeps.penalty[row] = guess_.stake[row] > 0 ? balance_ * usual * scale : Lanes{};
    }
  }

  // A little way toward penalties under which the point and the prices move alike.
  void rebalance(const Sweeps<Lanes, Value>& sweeps) {
    const Lanes ratio = Real(1.4) * sweeps.price_moved / sweeps.x_moved;
    const Lanes factor = each_lane(ratio, [](Real own) { return std::pow(own, Real(1) / 6); });
    scale_balance(ratio > 0, clamp(factor, all_lanes<Lanes>(0.2), all_lanes<Lanes>(5)));
  }

  // Bold moves can circle for ever, which shows as an error that grows. And prices creep where a
  // row stays exceeded by little, which shows as a violation that stands still.
  void react(Lanes gap, Lanes violation) {
    const Lanes error = larger(violation, gap);
    relaxation = error > Real(1.4) * last_error_ ? all_lanes<Lanes>(kCalmRelaxation) : relaxation;
    scale_balance((violation > 2 * gap) & (violation > Real(0.9) * last_error_),
                  all_lanes<Lanes>(3));
    last_error_ = error;
  }

 private:
  static constexpr double kFirstRelaxation = 0.92, kCalmRelaxation = 0.55;
  static constexpr Real kOfPrice = Real(0.5), kOfGuess = Real(1.4);
  static constexpr Lanes kLeastBalance = all_lanes<Lanes>(0.1), kMostBalance = all_lanes<Lanes>(20);

  const Group<Lanes, Value>& group_;
  const Guess<Lanes, Value>& guess_;
  Lanes balance_{}, last_error_{};

  void scale_balance(Mask<Lanes> where, Lanes factor) {
    balance_ = where ? clamp(balance_ * factor, kLeastBalance, kMostBalance) : balance_;
  }
};

}  // namespace jaxmwu
