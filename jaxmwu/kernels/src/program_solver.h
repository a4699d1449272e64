// One group of LPs of any sign: blocks of steps, the best answer so far, and the witnesses.
#pragma once

#include "program_answers.h"
#include "program_rays.h"
#include "program_steps.h"

namespace jaxmwu {

template <class Lanes, class Matrix>
class ProgramSolver {
 public:
  // For the members from `first` to `end`. If they are more than the lanes, they share the matrix.
  ProgramSolver(const ProgramBatch& batch, const Matrix& matrix, std::size_t first, std::size_t end,
                Pace& pace)
      : batch_(batch),
        matrix_(matrix),
        next_(first),
        end_(end),
        pace_(pace),
        answers_(batch, members_from(first, end), pace),
        lp_(batch, answers_.members),
        judge_(lp_, matrix, batch),
        rays_(lp_, matrix, batch.is_single()),
        steps_(lp_, matrix),
        x_(batch.cols),
        y_(batch.rows.rows) {}

  void solve() {
    while (refill()) {
      const int count = next_block();
      steps_.take(count, pace_);
      answers_.steps += count, answers_.blocks += 1;
      offer(answers_.open);
      const Mask<Lanes> due = steps_.is_due() & answers_.open & (answers_.least_error > lp_.eps);
      if (any(due)) restart(due);
      close_finished();
    }
  }

 private:
  using Numbers = std::vector<Lanes>;
  static constexpr double kLeastBlock = 20, kMostBlock = 160, kBlocksPerDoubling = 16;
  // The share of eps by which costs move, so that the multipliers end up proving a bound.
  static constexpr double kMargin = 0.6;
  // A side that has shrunk this far may be zero at the optimum, which no relative error shows.
  static constexpr double kVanishing = 1e-3;
  static constexpr double kFirstRoundingTest = 1000;  // steps
  // A variable is tried as zero if it is within this many moves of it, and this share of eps.
  static constexpr double kNoiseMoves = 4, kNoiseShare = 0.1;
  // Margins against rounding: their share of a reduced cost's terms, and of the allowed gap.
  static constexpr double kSingleMargin = 5e-7, kDoubleMargin = 4e-15, kRoundingBudget = 0.2;

  const ProgramBatch& batch_;
  const Matrix& matrix_;
  std::size_t next_, end_;
  Pace& pace_;
  ProgramAnswers<Lanes> answers_;
  Programs<Lanes> lp_;
  Judge<Lanes, Matrix> judge_;
  Rays<Lanes, Matrix> rays_;
  Steps<Lanes, Matrix> steps_;
  Numbers x_, y_;
  Figures<Lanes> latest_{};
  Lanes widest_x_{}, widest_y_{}, next_rounding_test_{};
  Mask<Lanes> has_ray_{}, tries_zero_{}, had_arrived_{};

  // Gives idle lanes the next members, and says whether any lane has work.
  bool refill() {
    while (next_ < end_ && any(!answers_.open)) {
      Lanes is_new{};
      for (std::size_t index = 0; index < kWidth<Lanes> && next_ < end_; ++index) {
        if (!lane(answers_.open, index))
          answers_.members[index] = next_++, set_lane(is_new, index, 1);
      }
      lp_ = Programs<Lanes>(batch_, answers_.members);
      begin(is_new > 0);
    }
    return any(answers_.open);
  }

  void begin(Mask<Lanes> lanes) {
    answers_.open |= lanes, has_ray_ &= !lanes, tries_zero_ &= !lanes, had_arrived_ &= !lanes;
    next_rounding_test_ = lanes ? all_lanes<Lanes>(kFirstRoundingTest) : next_rounding_test_;
    for (Lanes* figure : {&widest_x_, &widest_y_, &answers_.steps, &answers_.blocks})
      *figure = lanes ? Lanes{} : *figure;
    std::ranges::fill(x_, Lanes{}), std::ranges::fill(y_, Lanes{});
    copy_lanes(lanes, x_, answers_.x), copy_lanes(lanes, y_, answers_.y);
    answers_.finish(!(lp_.is_valid & (matrix_.most + Lanes{} <= batch_.most())),
                    Outcome::kStartAgain);
    answers_.finish(lp_.is_crossed, Outcome::kInfeasible);
    refute_empty_rows(lanes);
    take_start();
    for (Index col = 0; col < batch_.cols; ++col) {
      const Lanes cost = lp_.cost[col];
      const Lanes margin = rounding_margin(col, x_[col], magnitude(cost), lp_.dearest);
      steps_.cost[col] = lanes ? cost - margin : steps_.cost[col];
    }
    start_steps(lanes);
    offer(lanes & answers_.open);
    close_finished();
  }

  // No step size suits them.
  void refute_empty_rows(Mask<Lanes> lanes) {
    Mask<Lanes> is_missed{};
    for (Index row = 0; row < y_.size(); ++row) {
      const Lanes missed = lp_.rows[row].nearest(Lanes{});
      const Mask<Lanes> counts = (matrix_.rows.size[row] + Lanes{} == 0) & (missed != 0);
      y_[row] = counts ? missed / magnitude(missed) : Lanes{};
      is_missed |= y_[row] != 0;
    }
    if (any(is_missed)) refute(lanes);
  }

  // Where `y_` proves that there is no point.
  void refute(Mask<Lanes> lanes) {
    lanes &= judge_.is_farkas(y_, answers_.x);
    copy_lanes(lanes, y_, answers_.y);
    answers_.finish(lanes, Outcome::kInfeasible);
  }

  // From `x_` and `y_`.
  void start_steps(Mask<Lanes> lanes) {
    copy_lanes(lanes, x_, steps_.x.latest), copy_lanes(lanes, y_, steps_.y.latest);
    answers_.least_error = lanes ? kInfinity<Lanes> : answers_.least_error;
    steps_.start(lanes);
  }

  void take_start() {
    read_start(batch_, answers_.members, x_, y_);
    for (Index col = 0; col < batch_.cols; ++col) {
      // No step size suits a variable that is in no row.
      const Lanes alone = lp_.cols[col].leaned_on(lp_.cost[col]);
      const Mask<Lanes> is_plain =
          (matrix_.cols.size[col] + Lanes{} == 0) & (magnitude(alone) < kInfinity<Lanes>);
      x_[col] = lp_.cols[col].nearest(is_plain ? alone : x_[col]);
    }
    for (Index row = 0; row < y_.size(); ++row) {
      y_[row] = lp_.rows[row].of_multiplier().nearest(y_[row]);
    }
  }

  int next_block() const {
    double count = kMostBlock;
    const Lanes wanted = larger(answers_.steps / kBlocksPerDoubling, all_lanes<Lanes>(kLeastBlock));
    const Lanes left =
        answers_.open ? smaller(wanted, lp_.max_steps - answers_.steps) : kInfinity<Lanes>;
    for (std::size_t index = 0; index < kWidth<Lanes>; ++index)
      count = std::min(count, lane(left, index));
    return static_cast<int>(count);
  }

  // After every other block, a side that is vanishing is tried as zero.
  void propose(const Numbers& latest, Lanes& widest, Mask<Lanes> is_idle, Numbers& into) const {
    Lanes now{};
    for (const Lanes value : latest) now = larger(magnitude(value), now);
    widest = larger(now, widest);
    is_idle |= tries_zero_ & (now < kVanishing * widest);
    for (Index at = 0; at < latest.size(); ++at) into[at] = is_idle ? Lanes{} : latest[at];
  }

  // Variables that may be zero at the optimum, since a row of only those never holds by itself.
  // Sizes are squared, in the metric of the steps.
  void drop_noise(Mask<Lanes> lanes) {
    const Orbit<Lanes>& x = steps_.x;
    Lanes longest_move{}, largest{};
    for (Index col = 0; col < batch_.cols; ++col) {
      const Lanes move = x.latest[col] - x.anchor[col], weight = 1 / x.rate[col];
      longest_move = larger(move * move * weight, longest_move);
      largest = larger(x.latest[col] * x.latest[col] * weight, largest);
    }
    const Lanes share = kNoiseShare * lp_.eps;
    const Lanes noise = smaller(kNoiseMoves * kNoiseMoves * longest_move, share * share * largest);
    for (Index col = 0; col < batch_.cols; ++col) {
      x_[col] = lanes & (x_[col] * x_[col] <= noise * x.rate[col]) ? Lanes{} : x_[col];
    }
  }

  void offer(Mask<Lanes> lanes) {
    propose(steps_.x.latest, widest_x_, Mask<Lanes>{}, x_);
    if (any(lanes & tries_zero_)) drop_noise(tries_zero_);
    propose(steps_.y.latest, widest_y_, has_ray_ | (lp_.dearest == 0), y_);
    latest_ = judge_.figures(x_, y_);
    const Lanes error = has_ray_ ? latest_.violation : judge_.error(latest_);
    const Mask<Lanes> better = lanes & ((answers_.steps == 0) | (error < answers_.least_error));
    tries_zero_ ^= lanes;
    answers_.keep(better, x_, y_, latest_, error);
  }

  // The reduced cost to aim for, so that a rounded one still points to the nearer bound.
  Lanes rounding_margin(Index col, Lanes x, Lanes terms, Lanes objective_size) const {
    const Lanes above = x - lp_.cols[col].low, below = lp_.cols[col].high - x;
    const Lanes budget = kRoundingBudget * lp_.eps * objective_size / batch_.cols;
    const Lanes wanted = (batch_.is_single() ? kSingleMargin : kDoubleMargin) * terms;
    const Lanes margin = smaller(budget / smaller(above, below), wanted);
    return lp_.cols[col].nearer_side(x) * margin;
  }

  // Tests the movement since the restart as a witness. Gives where it is a new ray.
  Mask<Lanes> test_drift(Mask<Lanes> lanes) {
    steps_.y.movement(y_);
    rays_.try_farkas(y_, lanes, [&](Mask<Lanes> likely) {
      refute(likely);
      return !answers_.open;
    });
    Mask<Lanes> found{};
    steps_.x.movement(x_);
    rays_.try_ray(x_, lanes & answers_.open & !has_ray_, [&](Mask<Lanes> likely) {
      likely &= judge_.is_ray(x_);
      copy_lanes(likely, x_, answers_.ray);
      return found |= likely;
    });
    has_ray_ |= found;
    return found;
  }

  void restart(Mask<Lanes> due) {
    const Mask<Lanes> steady = due & steps_.is_steady();
    const Mask<Lanes> found_ray = any(steady) ? test_drift(steady) : Mask<Lanes>{};
    const Lanes margin = lp_.has_free ? Lanes{} : kMargin * lp_.eps * latest_.room;
    for (Index col = 0; col < batch_.cols; ++col) {
      const Limits<Lanes> limits = lp_.cols[col];
      const Lanes shift = margin * judge_.cost_size[col];
      const Lanes cost =
          lp_.cost[col] + (limits.has_low() ? Lanes{} : shift) -
          (limits.has_high() ? Lanes{} : shift) -
          rounding_margin(col, steps_.x.latest[col], judge_.cost_terms[col], latest_.size);
      steps_.cost[col] = has_ray_ ? Lanes{} : due ? cost : steps_.cost[col];
    }
    const Lanes rest = larger(latest_.gap, latest_.dual_residual);
    steps_.rebalance_and_restart(due, (rest <= lp_.eps) & (latest_.violation > lp_.eps));
    if (any(found_ray)) look_for_a_point(found_ray);
  }

  // With a ray, that is all that is left to find.
  void look_for_a_point(Mask<Lanes> lanes) {
    for (Index col = 0; col < batch_.cols; ++col) x_[col] = lp_.cols[col].nearest(Lanes{});
    std::ranges::fill(y_, Lanes{});
    start_steps(lanes);
  }

  // Whether only the rounding of the results keeps the iterate from eps, so that steps are in vain.
  Mask<Lanes> is_held_by_rounding() {
    const Mask<Lanes> is_due = answers_.open & (answers_.steps >= next_rounding_test_);
    if (!batch_.is_single() || !any(is_due)) return Mask<Lanes>{};
    next_rounding_test_ = is_due ? 2 * answers_.steps : next_rounding_test_;
    x_ = steps_.x.latest;
    y_ = steps_.y.latest;
    const Figures<Lanes> exact = Judge<Lanes, Matrix>(lp_, matrix_, false, 0).figures(x_, y_);
    const Mask<Lanes> has_arrived = is_due & (judge_.error(exact) <= lp_.eps);
    const Mask<Lanes> is_held = has_arrived & had_arrived_;
    had_arrived_ = is_due ? has_arrived : had_arrived_;
    return is_held;
  }

  void close_finished() {
    const Mask<Lanes> reached = answers_.least_error <= lp_.eps;
    answers_.finish(reached & has_ray_, Outcome::kUnbounded);
    answers_.finish(reached, Outcome::kSolved);
    const Mask<Lanes> ends = (lp_.max_steps <= answers_.steps) | is_held_by_rounding();
    answers_.finish(pace_.crew().hurried() ? answers_.open : ends, Outcome::kStepLimit);
    answers_.note_history(answers_.open);
    for (std::size_t index = 0; index < kWidth<Lanes>; ++index) {
      if (lane(answers_.open, index)) pace_.crew().note_gap(lane(answers_.least_error, index));
    }
  }
};

}  // namespace jaxmwu
