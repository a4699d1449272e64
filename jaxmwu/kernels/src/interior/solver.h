// Runs the interior-point method on one group of LPs: decides when each member stops, and what it
// offers to the certificate.
#pragma once

#include "common/stall.h"
#include "interior/incumbent.h"
#include "interior/mehrotra.h"
#include "interior/rays.h"

namespace jaxmwu::interior {

template <class Lanes>
class Solver {
 public:
  using Values = std::vector<Lanes>;

  // `steps` only lends its memory.
  Solver(const Batch& batch, const Matrix<Lanes>& matrix, Mehrotra<Lanes>& steps, Members members,
         Poller& poller)
      : batch_(batch),
        matrix_(matrix),
        poller_(poller),
        incumbent_(batch, members, poller),
        lp_(batch, members),
        presolve_(lp_, matrix, poller),
        certifier_(lp_, matrix, batch),
        rays_(lp_, matrix, batch.is_single()),
        steps_(steps),
        margin_(batch.is_single() ? kSingleMargin : kDoubleMargin),
        x_(batch.cols),
        y_(batch.rows()),
        best_x_(x_),
        best_y_(y_),
        early_y_(y_) {}

  void solve() {
    incumbent_.finish_trivial(lp_, matrix_.max_row_size);
    refute_by_empty_rows();
    if (any(incumbent_.open)) iterate(incumbent_.open, lp_.cost);
    // With a ray, only a point is left to find.
    if (const Mask<Lanes> lanes = incumbent_.open & has_ray_; any(lanes)) {
      incumbent_.least_error = lanes ? kInfinity<Lanes> : incumbent_.least_error;
      iterate(lanes, Values(batch_.cols));
    }
    finish(incumbent_.open);
  }

 private:
  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  // The error to go on to whatever eps is, and its fall whenever the certificate wants more.
  static constexpr double kGoal = 1e-8, kTightening = 1e-2, kMinGoal = 1e-15;
  static constexpr double kEarlyShare = 0.1, kPreciseSingle = 1e-5;
  // Beyond the goal, up to this many steps sharpen the duals of rows that are nearly tight.
  static constexpr double kSharpening = 2, kOverlap = 1e-6;
  // A member has stalled after this many steps without progress: near the end, and before that.
  static constexpr double kNearPatience = 5, kPatience = 30, kNear = 1e-6, kProgress = 0.9;
  // Steps are refined once the error is below the second, unless it falls by the first.
  static constexpr double kFastFall = 0.05, kRefineBelow = 1e-4;
  static constexpr double kMaxSteps = 300;
  // Beyond this size in the equilibrated units, the iterate is tested as a ray.
  static constexpr double kDiverging = 1e6;
  // The shares of a reduced cost's terms that rounding the duals cannot undo.
  static constexpr double kSingleMargin = 4e-7, kDoubleMargin = 1e-15;
  static constexpr int kCorrections = 4;
  // An answer without a finite bound counts as only just within eps, so that one with it wins.
  static constexpr double kUnproved = 0.999;

  const Batch& batch_;
  const Matrix<Lanes>& matrix_;
  Poller& poller_;
  Incumbent<Lanes> incumbent_;
  Lp<Lanes> lp_;
  Presolve<Lanes> presolve_;
  Certifier<Lanes> certifier_;
  Rays<Lanes> rays_;
  Mehrotra<Lanes>& steps_;
  double margin_;
  // The iterate with the least residuals, and duals that are still well inside their cone.
  Values x_, y_, best_x_, best_y_, early_y_;
  Mask<Lanes> has_ray_{}, has_answer_{};

  // Ends the lanes in which `y_` is a Farkas certificate. Returns all that have ended.
  Mask<Lanes> refute(Mask<Lanes> lanes) {
    lanes &= incumbent_.open & certifier_.is_farkas(y_, incumbent_.x);
    copy_lanes(lanes, y_, incumbent_.y);
    incumbent_.finish(lanes, Outcome::kInfeasible);
    return !incumbent_.open;
  }

  void refute_by_empty_rows() {
    Mask<Lanes> has_any{};
    for (Index row = 0; row < y_.size(); ++row) {
      const Lanes missed = matrix_.rows.size[row] == 0 ? lp_.rows[row].nearest(Lanes{}) : Lanes{};
      y_[row] = missed > 0 ? kOne : missed < 0 ? -kOne : Lanes{};
      has_any |= missed != 0;
    }
    if (any(has_any)) refute(has_any);
  }

  void finish(Mask<Lanes> lanes) {
    const Mask<Lanes> reached = lanes & (incumbent_.least_error <= lp_.eps);
    incumbent_.finish(reached & has_ray_, Outcome::kUnbounded);
    incumbent_.finish(reached, Outcome::kSolved);
    incumbent_.finish(lanes, Outcome::kStepLimit);
  }

  Mask<Lanes> is_proved() const {
    return (incumbent_.least_error <= lp_.eps) &
           (has_ray_ | (incumbent_.best.bound > -kInfinity<Lanes>));
  }

  // A lane that has reached its goal waits for the others, so that all are certified at once.
  void iterate(Mask<Lanes> lanes, const Values& cost) {
    const Mask<Lanes> had_ray = has_ray_;
    Lanes goal = smaller(lp_.eps / 2, kGoal * kOne), least = kInfinity<Lanes>;
    StallDetector<Lanes> progress(kProgress);
    const Lanes first_goal = goal;
    Lanes beyond{};
    Mask<Lanes> has_early{}, is_slow{};
    steps_.start(matrix_, presolve_, cost);
    for (Mask<Lanes> moved = lanes; any(lanes);) {
      const Residuals<Lanes> residuals = steps_.measure();
      const Lanes error = residuals.error();
      const Mask<Lanes> is_better = moved & (error < least);
      const Mask<Lanes> is_early = moved & !has_early & (error <= kEarlyShare * lp_.eps);
      steps_.point(x_);
      copy_lanes(is_better, x_, best_x_);
      copy_lanes(is_better, steps_.y, best_y_);
      copy_lanes(is_early, steps_.y, early_y_);
      has_early |= is_early;
      is_slow = moved ? error > kFastFall * least : is_slow;
      least = is_better ? error : least;
      progress.observe(error, incumbent_.steps);
      const Lanes idle = progress.idle_steps(incumbent_.steps);
      if (incumbent_.keeps_history() && any(moved)) {
        offer_restored(moved, steps_.y);
        incumbent_.note_history(moved);
      }
      test_divergence(moved & (idle > 0), idle >= kNearPatience, residuals);
      lanes &= incumbent_.open & (has_ray_ == had_ray);
      for (std::size_t at = 0; at < kWidth<Lanes>; ++at) {
        if (lane(lanes, at)) poller_.report_gap(lane(least, at));
      }
      const Lanes patience = least < kNear ? kNearPatience * kOne : kPatience * kOne;
      Mask<Lanes> ends = (idle >= patience) | !(error < kInfinity<Lanes>) |
                         (incumbent_.steps >= smaller(lp_.max_steps, kMaxSteps * kOne));
      if (poller_.stop_requested()) ends = lanes;
      const Mask<Lanes> is_blurred =
          moved & (residuals.overlap > kOverlap) & (beyond < kSharpening);
      beyond += moved & (error <= goal) ? kOne : Lanes{};
      moved = lanes & !ends & ((error > goal) | is_blurred);
      if (!any(moved) && any(lanes)) {
        certify(lanes, ends);
        // Going on makes the duals' residuals smaller, but not their rounding to float32.
        const bool may_improve = !batch_.is_single();
        const Mask<Lanes> is_solved = incumbent_.least_error <= lp_.eps;
        lanes &=
            !(ends | is_proved() | (goal <= kMinGoal) | (may_improve ? Mask<Lanes>{} : is_solved));
        goal *= kTightening;
        moved = lanes;
        if (any(lanes)) steps_.measure();
      }
      if (!any(moved)) continue;
      steps_.step(moved, (idle > 0) | (is_slow & (least < kRefineBelow)) | (goal < first_goal),
                  least);
      incumbent_.steps += moved ? kOne : Lanes{};
    }
    if (const Mask<Lanes> blank = incumbent_.open & !has_answer_; any(blank)) {
      x_ = best_x_;
      offer_restored(blank, best_y_);
    }
  }

  void certify(Mask<Lanes> lanes, Mask<Lanes> ends) {
    // Rounded to float32, no correction keeps a free variable's reduced cost at zero.
    const Mask<Lanes> is_unprovable = batch_.is_single() ? lp_.has_free : Mask<Lanes>{};
    const auto wanting = [&] {
      return lanes & !is_proved() & !(is_unprovable & (incumbent_.least_error <= lp_.eps));
    };
    steps_.snapped_point(x_);
    offer_restored(lanes, steps_.y);
    if (!any(lanes & !(is_proved() & (incumbent_.least_error <= precise())))) return;
    const Mask<Lanes> rough = lanes & !(is_proved() & (incumbent_.least_error <= precise()));
    steps_.point(x_);
    offer_restored(rough, steps_.y);
    if (any(wanting() & ends)) {
      x_ = best_x_;
      offer_restored(wanting() & ends, best_y_);
    }
    if (!any(wanting())) return;
    Values duals = steps_.y;
    steps_.snapped_point(x_);
    steps_.snap_duals(duals);
    offer_restored(wanting(), duals);
    if (!any(wanting())) return;
    steps_.factorise_at_iterate();
    for (const bool snaps : {false, true}) {
      duals = steps_.y;
      for (int round = 0; round < kCorrections && any(wanting()); ++round) {
        if (snaps && round == 0) steps_.snap_duals(duals);
        steps_.correct_duals(duals, margin_);
        if (snaps) steps_.snap_duals(duals);
        x_ = incumbent_.x;
        offer_restored(wanting(), duals);
      }
    }
    x_ = incumbent_.x;
    if (any(wanting())) offer_restored(wanting(), early_y_);
  }

  // The least error that the results' precision can usually show.
  Lanes precise() const { return (batch_.is_single() ? kPreciseSingle : 10 * kGoal) * kOne; }

  void offer_restored(Mask<Lanes> lanes, const Values& duals) {
    y_ = duals;
    presolve_.restore_duals(&lp_.cost, margin_, y_);
    offer(lanes);
  }

  // Offers `x_` and `y_`.
  void offer(Mask<Lanes> lanes) {
    const Mask<Lanes> needs_no_duals = has_ray_ | (lp_.max_cost == 0);
    for (Lanes& value : x_) value = magnitude(value) < kInfinity<Lanes> ? value : Lanes{};
    for (Lanes& dual : y_)
      dual = (magnitude(dual) < kInfinity<Lanes>)&!needs_no_duals ? dual : Lanes{};
    const Figures<Lanes> found = certifier_.figures(x_, y_);
    const Lanes least = found.bound > -kInfinity<Lanes> ? Lanes{} : kUnproved * lp_.eps;
    const Lanes error = has_ray_ ? found.violation : larger(least, certifier_.error(found));
    incumbent_.keep(lanes & ((!has_answer_) | (error < incumbent_.least_error)), x_, y_, found,
                    error);
    has_answer_ |= lanes;
  }

  // The duals of an infeasible LP grow along a Farkas certificate, and an unbounded x along a ray.
  void test_divergence(Mask<Lanes> lanes, Mask<Lanes> is_stuck, const Residuals<Lanes>& residuals) {
    const Mask<Lanes> may_be_infeasible = lanes & (is_stuck | (residuals.largest_y > kDiverging));
    for (const Values* duals : {&steps_.y_step, &steps_.y}) {
      if (!any(may_be_infeasible & incumbent_.open)) break;
      y_ = *duals;
      presolve_.restore_duals(nullptr, margin_, y_);
      rays_.try_farkas(y_, may_be_infeasible & incumbent_.open,
                       [&](Mask<Lanes> likely) { return refute(likely); });
    }
    const Mask<Lanes> may_be_unbounded = lanes & (residuals.largest_x > kDiverging);
    const auto keep_ray = [&](Mask<Lanes> likely) {
      likely &= (!has_ray_) & certifier_.is_ray(x_);
      copy_lanes(likely, x_, incumbent_.ray);
      has_ray_ |= likely;
      return has_ray_;
    };
    for (const bool by_step : {true, false}) {
      if (!any(may_be_unbounded & incumbent_.open & !has_ray_)) break;
      if (by_step) steps_.direction(x_);
      if (!by_step) steps_.point(x_);
      rays_.try_ray(x_, may_be_unbounded & incumbent_.open & !has_ray_, keep_ray);
    }
  }
};

}  // namespace jaxmwu::interior
