// Newton's method on a smoothed LP's duals with a falling temperature, like `diff/newton.py`.
#pragma once

#include "layer/farkas.h"
#include "layer/hessian.h"
#include "layer/screening.h"
#include "layer/soft_clip.h"

namespace jaxmwu::layer {

template <class Lanes, class Value>
class Newton {
 public:
  using Flags = Mask<Lanes>;
  using Vectors = std::vector<Lanes>;

  Vectors y, reduced, x;
  Lanes steps{};
  Flags converged{}, infeasible{};

  Newton(const Smoothed<Lanes, Value>& lp, Members members, Poller& poller)
      : y(lp.matrix.rows),
        reduced(lp.matrix.cols),
        x(reduced),
        lp_(lp),
        batch_(lp.batch),
        matrix_(lp.matrix),
        poller_(poller),
        hessian_(lp.matrix, poller),
        screen_(lp),
        slope_(x),
        moved_(x),
        change_(x),
        gradient_(y),
        kept_(y),
        diagonal_(y),
        target_(y),
        direction_(y) {
    const Farkas farkas(lp);
    const Lanes max_steps = gather<Lanes>(members, batch_.max_steps);
    start(members);
    infeasible = farkas.has_uncoverable_row;
    screen();
    respond(Lanes{}, x);
    for (;;) {
      const Flags running = lp.valid & !converged & !infeasible & (steps < max_steps);
      if (!any(running)) break;
      if (batch_.is_mixed()) infeasible = infeasible | (running & farkas.is_ray(y));
      step(running);
    }
    screen_.for_each_far([&](Index col) { update_reduced(col); });
    respond(matrix_.all, kLongestTail * kOne, Lanes{}, x);  // a user may take its logarithm
  }

 private:
  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  static constexpr double kCooling = 0.3, kDamping = 1e-3;
  static constexpr double kFirstTemperature = 0.03, kFirstTemperatureMixed = 0.1, kWarmEnough = 0.3;
  static constexpr double kInnerTolerance = 0.1, kMaxShrink = 0.9, kMaxGrowth = 5;
  static constexpr int kInnerSteps = 300, kMaxTries = 25;
  static constexpr double kBarrierWeight = 0.1, kToleranceSingle = 3e-5, kToleranceDouble = 1e-11;
  // Softplus tails are cut at log(cols) plus this: while cooling, and at the end in each precision.
  static constexpr double kTailWarm = 4, kTailSingle = 13, kTailDouble = 28;
  // A smaller share of the steepest slope changes no step. Equality rows are far flatter.
  static constexpr double kMinSlope = 1e-2, kMinSlopeMixed = 1e-7;
  // The line search shortens a step that overshoots by more than the first, by a factor in range.
  static constexpr double kMaxOvershoot = 1.3, kMinBacktrack = 0.3, kMaxBacktrack = 0.8;

  const Smoothed<Lanes, Value>& lp_;
  const Batch& batch_;
  const Matrix<Value>& matrix_;
  Poller& poller_;
  Hessian<Lanes, Value> hessian_;
  Screen<Lanes, Value> screen_;
  SoftClips<Lanes> clips_;
  Vectors slope_, moved_, change_;
  Vectors gradient_, kept_, diagonal_, target_, direction_, load_;
  Lanes temperature_{}, last_error_ = kInfinity<Lanes>;

  // Where to cut the softplus tails. All beyond it move no row by a tenth of its tolerance.
  Lanes reach() const {
    const double at_last = batch_.is_single ? kTailSingle : kTailDouble;
    return std::log(matrix_.cols) +
           (temperature_ > lp_.temperature ? kTailWarm * kOne : at_last * kOne);
  }
  Lanes barrier() const { return kBarrierWeight * temperature_ * lp_.unit; }

  void start(Members members) {
    Lanes count{}, use{}, warmth{};
    for (const auto& each : lp_.variables) {
      const Lanes size = each.counted ? each.size : Lanes{};
      count += size > 0 ? kOne : Lanes{};
      use += each.use * size;
    }
    const Lanes even = use > 0 ? count / use : kOne;
    const Vectors given =
        batch_.start ? read_lanes<Lanes>(*batch_.start, members, matrix_.rows) : y;
    for (Index row = 0; row < matrix_.rows; ++row) {
      const Flags is_given = (given[row] > 0) & (given[row] < kInfinity<Lanes>);
      y[row] = ratio((is_given ? given[row] : even) * lp_.unit, lp_.b[row]);
      warmth = is_given ? kOne : warmth;
    }
    const double first = batch_.is_mixed() ? kFirstTemperatureMixed : kFirstTemperature;
    temperature_ = warmth > 0 ? lp_.temperature : larger(lp_.temperature, first * kOne);
  }

  void update_reduced(Index col) { reduced[col] = lp_.variables[col].gain - matrix_.dot(col, y); }

  void screen() {
    screen_.renew(y, direction_, reach() * temperature_ * lp_.unit, [&](Index col, bool is_near) {
      if (is_near) return update_reduced(col);
      x[col] = moved_[col] = slope_[col] = Lanes{};
    });
    poller_.after(matrix_.work());
  }

  // Computes `x` and its slopes after a step of this length.
  void respond(Lanes length, Vectors& into) { respond(screen_.near, reach(), length, into); }

  void respond(std::span<const Index> cols, Lanes tails, Lanes length, std::span<Lanes> into) {
    const Lanes sharpness = 1 / (temperature_ * lp_.unit);
    const Lanes least = batch_.is_mixed() ? kMinSlopeMixed * kOne
                                          : kMinSlope * smaller(temperature_, kMinSlope * kOne);
    const auto read = [&](Index col) {
      const auto& each = lp_.variables[col];
      const Lanes gain = reduced[col] - length * change_[col];
      return typename SoftClips<Lanes>::Argument{gain * each.size * sharpness, each.room};
    };
    clips_.each(cols, tails, read, [&](Index col, Lanes value, Lanes slope) {
      const Lanes size = lp_.variables[col].size;
      into[col] = size * value;
      slope_[col] = slope > least ? size * size * sharpness * slope : Lanes{};
    });
    poller_.after(matrix_.work());
  }

  void step(Flags running) {
    const Lanes error = measure();
    const double tight = batch_.is_single ? kToleranceSingle : kToleranceDouble;
    const Flags stalled = (error < 3 * tight) & (error > 0.5 * last_error_);
    converged =
        converged | (running & (temperature_ <= lp_.temperature) & ((error <= tight) | stalled));
    steps += running ? kOne : Lanes{};
    const Flags moving = running & !converged;
    if (!any(moving)) return;

    for (Index row = 0; row < matrix_.rows; ++row) {
      gradient_[row] = moving ? gradient_[row] : Lanes{};
      target_[row] = -gradient_[row];
    }
    hessian_.solve(screen_.near, slope_, diagonal_, target_, kInnerTolerance, kInnerSteps,
                   direction_);
    const Lanes fall = keep_positive(moving);
    if (!screen_.holds_for(y, direction_)) screen();
    for (const Index col : screen_.near) change_[col] = matrix_.dot(col, direction_);
    const Lanes length = search(fall);
    for (Index row = 0; row < matrix_.rows; ++row) y[row] += length * direction_[row];
    for (const Index col : screen_.near) reduced[col] -= length * change_[col];
    x.swap(moved_);

    const Flags cools = moving & (temperature_ > lp_.temperature) & (error < kWarmEnough);
    last_error_ = cools ? kInfinity<Lanes> : error;
    temperature_ = cools ? larger(temperature_ * kCooling, lp_.temperature) : temperature_;
    if (!any(cools)) return;
    std::ranges::fill(direction_, Lanes{});
    screen();
    respond(Lanes{}, x);
  }

  // Computes the gradient and the barrier's curvature. Returns the worst row's error.
  Lanes measure() {
    matrix_.load(screen_.near, x, load_);
    const Lanes damping = batch_.is_mixed() ? kDamping / (temperature_ * lp_.unit) : Lanes{};
    Lanes error{};
    for (Index row = 0; row < matrix_.rows; ++row) {
      const Lanes b = lp_.b[row], slack = lp_.sign(row) * b - load_[row];
      const Lanes inverse = ratio(kOne, y[row]);
      kept_[row] = barrier() * inverse;
      gradient_[row] = b > 0 ? slack - kept_[row] : Lanes{};
      const Lanes miss = magnitude(gradient_[row]);
      error = larger(error, ratio(miss, b + kept_[row]) + 0 * error);  // NaN stays
      // The larger of the actual and the kept slack lets a loose row's multiplier fall at once.
      diagonal_[row] = larger(slack, kept_[row]) * inverse + damping * miss * b;
    }
    return error;
  }

  // Clips or scales the direction, whichever falls faster. Returns that slope.
  Lanes keep_positive(Flags moving) {
    const auto clipped = [&](Index row) {
      return clamp(direction_[row], -kMaxShrink * y[row], kMaxGrowth * y[row]);
    };
    Lanes excess = kOne, of_clipped{}, of_whole{};
    for (Index row = 0; row < matrix_.rows; ++row) {
      const Lanes move = ratio(direction_[row], y[row]);
      excess = larger(larger(move * (-1 / kMaxShrink), move * (1 / kMaxGrowth)), excess);
      of_clipped += gradient_[row] * clipped(row);
      of_whole += gradient_[row] * direction_[row];
    }
    const Lanes scale = 1 / excess;
    const Flags clips = of_clipped < 0.5 * of_whole * scale;
    for (Index row = 0; row < matrix_.rows; ++row) {
      direction_[row] = moving ? (clips ? clipped(row) : direction_[row] * scale) : Lanes{};
    }
    return moving ? (clips ? of_clipped : of_whole * scale) : Lanes{};
  }

  // Backtracking line search. `moved_` is then the new `x`.
  Lanes search(Lanes fall) {
    Lanes length = kOne;
    for (int tries = 1;; ++tries) {
      respond(length, moved_);
      Lanes rise{};
      for (Index row = 0; row < matrix_.rows; ++row) {
        const Lanes kept = ratio(barrier(), y[row] + length * direction_[row]);
        rise += direction_[row] * (kept_[row] - kept);
      }
      for (const Index col : screen_.near) rise -= change_[col] * (moved_[col] - x[col]);
      const Flags overshoots = (rise > -kMaxOvershoot * fall) & (fall < 0);
      if (!any(overshoots) || tries == kMaxTries) return length;
      length *= overshoots ? clamp(-fall / rise, kMinBacktrack * kOne, kMaxBacktrack * kOne) : kOne;
    }
  }
};

}  // namespace jaxmwu::layer
