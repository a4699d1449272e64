// The interior-point method for one group of LPs: when each member stops, and what it offers to the
// certificate.
#pragma once

#include "../program_answers.h"
#include "../program_rays.h"
#include "mehrotra.h"

namespace jaxmwu {

template <class Lanes, class Matrix>
class InteriorSolver {
 public:
  using Numbers = std::vector<Lanes>;

  // `steps` only lends its memory. `entries` are the matrix's stored ones.
  InteriorSolver(const ProgramBatch& batch, const Matrix& matrix, const Numbers& entries,
                 Mehrotra<Lanes, Matrix>& steps, std::size_t first, Pace& pace)
      : batch_(batch),
        matrix_(matrix),
        entries_(entries),
        pace_(pace),
        answers_(batch, members_from(first, batch.members), pace),
        lp_(batch, answers_.members),
        presolve_(lp_, matrix, pace),
        judge_(lp_, matrix, batch),
        rays_(lp_, matrix, batch.is_single()),
        steps_(steps),
        margin_(batch.is_single() ? kSingleMargin : kDoubleMargin),
        x_(batch.cols),
        y_(batch.rows.rows),
        best_x_(x_),
        best_y_(y_),
        early_y_(y_) {
    Lanes index{};
    for (std::size_t at = 0; at < kWidth<Lanes>; ++at) set_lane(index, at, first + at);
    answers_.open = index < static_cast<double>(batch.members);
  }

  void solve() {
    answers_.finish(!(lp_.is_valid & (matrix_.most <= batch_.most())), Outcome::kInvalid);
    answers_.finish(lp_.is_crossed, Outcome::kInfeasible);
    try_start();
    if (any(answers_.open)) iterate(answers_.open, lp_.cost);
    // With a ray, only a point is left to find.
    if (const Mask<Lanes> lanes = answers_.open & has_ray_; any(lanes)) {
      answers_.least_error = lanes ? kInfinity<Lanes> : answers_.least_error;
      iterate(lanes, Numbers(batch_.cols));
    }
    finish(answers_.open);
  }

 private:
  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  // The error to go on to whatever eps is, and its fall whenever the certificate wants more.
  static constexpr double kGoal = 1e-8, kTightening = 1e-2, kLeastGoal = 1e-15;
  // Beyond the goal, up to this many steps sharpen the duals of rows that are nearly tight.
  static constexpr double kSharpening = 2, kOverlap = 1e-6;
  // A member has stalled after this many steps without progress: near the end, and before that.
  static constexpr double kNearPatience = 5, kPatience = 30, kNear = 1e-6, kProgress = 0.9;
  static constexpr double kFastFall = 0.05;  // of the error, which needs no refinement
  static constexpr double kMostSteps = 300;
  // Beyond this size in the equilibrated units, the iterate is tested as a ray.
  static constexpr double kDiverging = 1e6;
  // The shares of a reduced cost's terms that rounding the duals cannot undo.
  static constexpr double kSingleMargin = 4e-7, kDoubleMargin = 1e-15;
  static constexpr int kCorrections = 4;
  // An answer without a finite bound counts as only just within eps, so that one with it wins.
  static constexpr double kUnproved = 0.999;

  const ProgramBatch& batch_;
  const Matrix& matrix_;
  const Numbers& entries_;
  Pace& pace_;
  ProgramAnswers<Lanes> answers_;
  Programs<Lanes> lp_;
  Presolve<Lanes, Matrix> presolve_;
  Judge<Lanes, Matrix> judge_;
  Rays<Lanes, Matrix> rays_;
  Mehrotra<Lanes, Matrix>& steps_;
  double margin_;
  // The iterate with the least residuals, and duals that are still well inside their cone.
  Numbers x_, y_, best_x_, best_y_, early_y_;
  Mask<Lanes> has_ray_{}, has_answer_{};

  void try_start() {
    if (!batch_.start) return;
    read_start(batch_, answers_.members, x_, y_);
    offer(answers_.open);
    answers_.note_history(answers_.open);
    finish(answers_.least_error <= lp_.eps);
  }

  void finish(Mask<Lanes> lanes) {
    const Mask<Lanes> reached = lanes & (answers_.least_error <= lp_.eps);
    answers_.finish(reached & has_ray_, Outcome::kUnbounded);
    answers_.finish(reached, Outcome::kSolved);
    answers_.finish(lanes, Outcome::kStepLimit);
  }

  Mask<Lanes> is_proved() const {
    return (answers_.least_error <= lp_.eps) &
           (has_ray_ | (answers_.best.bound > -kInfinity<Lanes>));
  }

  // A lane that has reached its goal waits for the others, so that all are certified at once.
  void iterate(Mask<Lanes> lanes, const Numbers& cost) {
    const Mask<Lanes> had_ray = has_ray_;
    Lanes goal = smaller(lp_.eps / 2, kGoal * kOne), least = kInfinity<Lanes>, mark = least, idle{};
    const Lanes first_goal = goal;
    Lanes beyond{};
    Mask<Lanes> has_early{}, is_slow{};
    steps_.start(matrix_, entries_, presolve_, cost);
    for (Mask<Lanes> moved = lanes; any(lanes);) {
      const Residuals<Lanes> residuals = steps_.measure();
      const Lanes error = residuals.error();
      const Mask<Lanes> is_better = moved & (error < least);
      const Mask<Lanes> is_early = moved & !has_early & (error <= lp_.eps / 10);
      steps_.point(x_);
      copy_lanes(is_better, x_, best_x_);
      copy_lanes(is_better, steps_.y, best_y_);
      copy_lanes(is_early, steps_.y, early_y_);
      has_early |= is_early;
      is_slow = moved ? error > kFastFall * least : is_slow;
      least = is_better ? error : least;
      idle = moved ? (error < kProgress * mark ? Lanes{} : idle + 1) : idle;
      mark = idle == 0 ? smaller(error, mark) : mark;
      if (answers_.keeps_history() && any(moved)) {
        offer_restored(moved, steps_.y);
        answers_.note_history(moved);
      }
      test_divergence(moved & (idle > 0), idle >= kNearPatience, residuals);
      lanes &= answers_.open & (has_ray_ == had_ray);
      for (std::size_t at = 0; at < kWidth<Lanes>; ++at) {
        if (lane(lanes, at)) pace_.crew().note_gap(lane(least, at));
      }
      const Lanes patience = least < kNear ? kNearPatience * kOne : kPatience * kOne;
      Mask<Lanes> ends = (idle >= patience) | !(error < kInfinity<Lanes>) |
                         (answers_.steps >= smaller(lp_.max_steps, kMostSteps * kOne));
      if (pace_.crew().hurried()) ends = lanes;
      const Mask<Lanes> is_blurred =
          moved & (residuals.overlap > kOverlap) & (beyond < kSharpening);
      beyond += moved & (error <= goal) ? kOne : Lanes{};
      moved = lanes & !ends & ((error > goal) | is_blurred);
      if (!any(moved) && any(lanes)) {
        certify(lanes, ends);
        // Going on makes the duals' residuals smaller, but not their rounding to float32.
        const bool has_hope = !batch_.is_single();
        const Mask<Lanes> is_solved = answers_.least_error <= lp_.eps;
        lanes &=
            !(ends | is_proved() | (goal <= kLeastGoal) | (has_hope ? Mask<Lanes>{} : is_solved));
        goal *= kTightening;
        moved = lanes;
        if (any(lanes)) steps_.measure();
      }
      if (!any(moved)) continue;
      steps_.step(moved, (idle > 0) | (is_slow & (least < kNear * 100)) | (goal < first_goal),
                  least);
      answers_.steps += moved ? kOne : Lanes{};
      answers_.blocks = answers_.steps;
    }
    if (const Mask<Lanes> blank = answers_.open & !has_answer_; any(blank)) {
      x_ = best_x_;
      offer_restored(blank, best_y_);
    }
  }

  void certify(Mask<Lanes> lanes, Mask<Lanes> ends) {
    // Rounded to float32, no correction keeps a free variable's reduced cost at zero.
    const Mask<Lanes> is_hopeless = batch_.is_single() ? lp_.has_free : Mask<Lanes>{};
    const auto wanting = [&] {
      return lanes & !is_proved() & !(is_hopeless & (answers_.least_error <= lp_.eps));
    };
    steps_.snapped_point(x_);
    offer_restored(lanes, steps_.y);
    if (!any(lanes & !(is_proved() & (answers_.least_error <= precise())))) return;
    const Mask<Lanes> rough = lanes & !(is_proved() & (answers_.least_error <= precise()));
    steps_.point(x_);
    offer_restored(rough, steps_.y);
    if (any(wanting() & ends)) {
      x_ = best_x_;
      offer_restored(wanting() & ends, best_y_);
    }
    if (!any(wanting())) return;
    Numbers duals = steps_.y;
    steps_.snapped_point(x_), steps_.snap_duals(duals);
    offer_restored(wanting(), duals);
    if (!any(wanting())) return;
    steps_.factorise_at_iterate();
    for (const bool snaps : {false, true}) {
      duals = steps_.y;
      for (int round = 0; round < kCorrections && any(wanting()); ++round) {
        if (snaps && round == 0) steps_.snap_duals(duals);
        steps_.correct_duals(duals, margin_);
        if (snaps) steps_.snap_duals(duals);
        x_ = answers_.x;
        offer_restored(wanting(), duals);
      }
    }
    x_ = answers_.x;
    if (any(wanting())) offer_restored(wanting(), early_y_);
  }

  // The least error that the results' precision can usually show.
  Lanes precise() const { return (batch_.is_single() ? 1e-5 : 10 * kGoal) * kOne; }

  void offer_restored(Mask<Lanes> lanes, const Numbers& duals) {
    y_ = duals;
    presolve_.restore_duals(&lp_.cost, margin_, y_);
    offer(lanes);
  }

  // Offers `x_` and `y_`.
  void offer(Mask<Lanes> lanes) {
    const Mask<Lanes> needs_no_duals = has_ray_ | (lp_.dearest == 0);
    for (Lanes& value : x_) value = magnitude(value) < kInfinity<Lanes> ? value : Lanes{};
    for (Lanes& dual : y_)
      dual = (magnitude(dual) < kInfinity<Lanes>)&!needs_no_duals ? dual : Lanes{};
    const Figures<Lanes> found = judge_.figures(x_, y_);
    const Lanes least = found.bound > -kInfinity<Lanes> ? Lanes{} : kUnproved * lp_.eps;
    const Lanes error = has_ray_ ? found.violation : larger(least, judge_.error(found));
    answers_.keep(lanes & ((!has_answer_) | (error < answers_.least_error)), x_, y_, found, error);
    has_answer_ |= lanes;
  }

  // The duals of an infeasible LP grow along a Farkas certificate, and an unbounded x along a ray.
  void test_divergence(Mask<Lanes> lanes, Mask<Lanes> is_stuck, const Residuals<Lanes>& residuals) {
    const Mask<Lanes> may_be_infeasible = lanes & (is_stuck | (residuals.largest_y > kDiverging));
    const auto refute = [&](Mask<Lanes> likely) {
      likely &= answers_.open & judge_.is_farkas(y_, answers_.x);
      copy_lanes(likely, y_, answers_.y);
      answers_.finish(likely, Outcome::kInfeasible);
      return !answers_.open;
    };
    for (const Numbers* duals : {&steps_.y_step, &steps_.y}) {
      if (!any(may_be_infeasible & answers_.open)) break;
      y_ = *duals;
      presolve_.restore_duals(nullptr, margin_, y_);
      rays_.try_farkas(y_, may_be_infeasible & answers_.open, refute);
    }
    const Mask<Lanes> may_be_unbounded = lanes & (residuals.largest_x > kDiverging);
    const auto keep_ray = [&](Mask<Lanes> likely) {
      likely &= (!has_ray_) & judge_.is_ray(x_);
      copy_lanes(likely, x_, answers_.ray);
      return has_ray_ |= likely;
    };
    for (const bool by_step : {true, false}) {
      if (!any(may_be_unbounded & answers_.open & !has_ray_)) break;
      by_step ? steps_.direction(x_) : steps_.point(x_);
      rays_.try_ray(x_, may_be_unbounded & answers_.open & !has_ray_, keep_ray);
    }
  }
};

}  // namespace jaxmwu
