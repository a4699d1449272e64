// One group of LPs of any sign: blocks of steps, the best answer so far, and the witnesses.
#pragma once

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
        members_(members_from(first, end)),
        lp_(batch, members_),
        judge_(lp_, matrix, batch),
        rays_(lp_, matrix, batch.is_single()),
        steps_(lp_, matrix),
        x_(batch.cols),
        y_(batch.rows.rows),
        best_x_(x_),
        best_y_(y_),
        ray_(x_) {}

  void solve() {
    while (refill()) {
      const int count = next_block();
      steps_.take(count, pace_);
      taken_ += count, blocks_ += 1;
      offer(open_);
      const Mask<Lanes> due = steps_.is_due() & open_ & (least_error_ > lp_.eps);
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
  // A variable is tried as zero if it is within this many moves of it, and this share of eps.
  static constexpr double kNoiseMoves = 4, kNoiseShare = 0.1;
  // Margins against rounding: their share of a reduced cost's terms, and of the allowed gap.
  static constexpr double kSingleMargin = 5e-7, kDoubleMargin = 4e-15, kRoundingBudget = 0.2;

  const ProgramBatch& batch_;
  const Matrix& matrix_;
  std::size_t next_, end_;
  Pace& pace_;
  Members members_;
  Programs<Lanes> lp_;
  Judge<Lanes, Matrix> judge_;
  Rays<Lanes, Matrix> rays_;
  Steps<Lanes, Matrix> steps_;
  Numbers x_, y_, best_x_, best_y_, ray_;
  Figures<Lanes> latest_{}, best_{};
  Lanes least_error_{}, widest_x_{}, widest_y_{}, taken_{}, blocks_{};
  Mask<Lanes> open_{}, has_ray_{}, tries_zero_{};

  static void copy(Mask<Lanes> lanes, const Numbers& from, Numbers& into) {
    for (Index at = 0; at < from.size(); ++at) into[at] = lanes ? from[at] : into[at];
  }

  // Gives idle lanes the next members, and says whether any lane has work.
  bool refill() {
    while (next_ < end_ && any(!open_)) {
      Lanes is_new{};
      for (std::size_t index = 0; index < kWidth<Lanes> && next_ < end_; ++index) {
        if (!lane(open_, index)) members_[index] = next_++, set_lane(is_new, index, 1);
      }
      lp_ = Programs<Lanes>(batch_, members_);
      begin(is_new > 0);
    }
    return any(open_);
  }

  void begin(Mask<Lanes> lanes) {
    open_ |= lanes, has_ray_ &= !lanes, tries_zero_ &= !lanes;
    for (Lanes* figure : {&widest_x_, &widest_y_, &taken_, &blocks_})
      *figure = lanes ? Lanes{} : *figure;
    std::ranges::fill(x_, Lanes{}), std::ranges::fill(y_, Lanes{});
    copy(lanes, x_, best_x_), copy(lanes, y_, best_y_);
    finish(!(lp_.is_valid & (matrix_.most + Lanes{} <= batch_.most())), Outcome::kStartAgain);
    finish(lp_.is_crossed, Outcome::kInfeasible);
    refute_empty_rows(lanes);
    read_start();
    for (Index col = 0; col < batch_.cols; ++col) {
      const Lanes cost = lp_.cost[col];
      const Lanes margin = rounding_margin(col, x_[col], magnitude(cost), lp_.dearest);
      steps_.cost[col] = lanes ? cost - margin : steps_.cost[col];
    }
    start_steps(lanes);
    offer(lanes & open_);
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
    lanes &= judge_.is_farkas(y_, best_x_);
    copy(lanes, y_, best_y_);
    finish(lanes, Outcome::kInfeasible);
  }

  // From `x_` and `y_`.
  void start_steps(Mask<Lanes> lanes) {
    copy(lanes, x_, steps_.x.latest), copy(lanes, y_, steps_.y.latest);
    least_error_ = lanes ? kInfinity<Lanes> : least_error_;
    steps_.start(lanes);
  }

  void read_start() {
    const auto read = [&](auto side, Index at, double sign) {
      if (!batch_.start) return Lanes{};
      const Lanes value = of_members<Lanes>(
          members_, [&](auto member) { return number_at(*batch_.start.*side, member, at); });
      return magnitude(value) < 1e25 ? sign * value : Lanes{};
    };
    for (Index col = 0; col < batch_.cols; ++col) {
      // No step size suits a variable that is in no row.
      const Lanes alone = lp_.cols[col].leaned_on(lp_.cost[col]);
      const Mask<Lanes> is_plain =
          (matrix_.cols.size[col] + Lanes{} == 0) & (magnitude(alone) < kInfinity<Lanes>);
      x_[col] = lp_.cols[col].nearest(is_plain ? alone : read(&Start::x, col, 1));
    }
    for (Index row = 0; row < y_.size(); ++row) {
      y_[row] =
          lp_.rows[row].of_multiplier().nearest(read(&Start::y, row, batch_.maximize ? -1 : 1));
    }
  }

  int next_block() const {
    double count = kMostBlock;
    const Lanes wanted = larger(taken_ / kBlocksPerDoubling, all_lanes<Lanes>(kLeastBlock));
    const Lanes left = open_ ? smaller(wanted, lp_.max_steps - taken_) : kInfinity<Lanes>;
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
    const Mask<Lanes> better = lanes & ((taken_ == 0) | (error < least_error_));
    tries_zero_ ^= lanes;
    if (!any(better)) return;
    copy(better, x_, best_x_), copy(better, y_, best_y_);
    least_error_ = better ? error : least_error_;
    for (const auto figure :
         {&Figures<Lanes>::objective, &Figures<Lanes>::bound, &Figures<Lanes>::gap,
          &Figures<Lanes>::violation, &Figures<Lanes>::dual_residual}) {
      best_.*figure = better ? latest_.*figure : best_.*figure;
    }
  }

  // The reduced cost to aim for, so that a rounded one still points to the nearer bound.
  Lanes rounding_margin(Index col, Lanes x, Lanes terms, Lanes objective_size) const {
    const Lanes above = x - lp_.cols[col].low, below = lp_.cols[col].high - x;
    const Lanes budget = kRoundingBudget * lp_.eps * objective_size / batch_.cols;
    const Lanes wanted = (batch_.is_single() ? kSingleMargin : kDoubleMargin) * terms;
    const Lanes margin = smaller(budget / smaller(above, below), wanted);
    return 10 * above < below ? margin : 10 * below < above ? -margin : Lanes{};
  }

  // Tests the movement since the restart as a witness. Gives where it is a new ray.
  Mask<Lanes> test_drift(Mask<Lanes> lanes) {
    steps_.y.movement(y_);
    rays_.try_farkas(y_, lanes, [&](Mask<Lanes> likely) {
      refute(likely);
      return !open_;
    });
    Mask<Lanes> found{};
    steps_.x.movement(x_);
    rays_.try_ray(x_, lanes & open_ & !has_ray_, [&](Mask<Lanes> likely) {
      likely &= judge_.is_ray(x_);
      copy(likely, x_, ray_);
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

  void close_finished() {
    const Mask<Lanes> reached = least_error_ <= lp_.eps;
    finish(reached & has_ray_, Outcome::kUnbounded);
    finish(reached, Outcome::kSolved);
    finish(pace_.crew().hurried() ? open_ : lp_.max_steps <= taken_, Outcome::kStepLimit);
    for_each_open(open_, [&](const auto& results, std::size_t index) {
      note_history(results, index);
      pace_.crew().note_gap(lane(least_error_, index));
    });
  }

  template <class Use>
  void for_each_open(Mask<Lanes> lanes, Use use) const {
    for (std::size_t index = 0; index < kWidth<Lanes>; ++index) {
      if (!lane(lanes, index) || !lane(open_, index)) continue;
      std::visit([&](const auto& results) { use(results, index); }, batch_.results);
    }
  }

  void finish(Mask<Lanes> lanes, Outcome outcome) {
    for_each_open(lanes, [&](const auto& results, std::size_t index) {
      write(results, index, outcome);
      note_history(results, index);
      pace_.crew().note_done();
    });
    open_ &= !lanes;
  }

  template <class Real>
  Real as_posed(Lanes value, std::size_t index) const {
    return static_cast<Real>(batch_.maximize ? 0 - lane(value, index) : lane(value, index));
  }

  template <class Real>
  void note_history(const ProgramResults<Real>& results, std::size_t index) const {
    if (!results.history) return;
    results.history->note(
        members_[index], thinned(lane(blocks_, index)), static_cast<int>(lane(taken_, index)),
        as_posed<Real>(best_.objective, index), as_posed<Real>(best_.bound, index),
        static_cast<Real>(lane(open_gap(), index)));
  }

  // The gap to show before eps is reached. That of an infeasible point can be zero.
  Lanes open_gap() const { return larger(best_.gap, least_error_); }

  template <class Real>
  void write(const ProgramResults<Real>& results, std::size_t index, Outcome outcome) const {
    const std::size_t member = members_[index];
    const auto real = [&](Lanes value) { return static_cast<Real>(lane(value, index)); };
    const bool has_no_point = outcome == Outcome::kInfeasible,
               has_no_end = outcome == Outcome::kUnbounded;
    const Lanes limit = has_no_point ? kInfinity<Lanes> : -kInfinity<Lanes>;
    Figures<Lanes> figures = best_;
    if (has_no_point || has_no_end) {
      figures = {limit, limit, kInfinity<Lanes>, Lanes{}, Lanes{}, Lanes{}, Lanes{}};
    }
    if (outcome == Outcome::kStepLimit) figures.gap = open_gap();
    Lanes longest{};
    for (Index col = 0; col < batch_.cols && has_no_end; ++col) {
      longest = larger(magnitude(ray_[col]), longest);
    }
    results.outcome(member) = static_cast<std::int32_t>(outcome);
    results.steps(member) = static_cast<std::int32_t>(lane(taken_, index));
    results.objective(member) = as_posed<Real>(figures.objective, index);
    results.bound(member) = as_posed<Real>(figures.bound, index);
    results.gap(member) = real(figures.gap);
    results.violation(member) = real(figures.violation);
    results.dual_residual(member) = real(figures.dual_residual);
    for (Index col = 0; col < batch_.cols; ++col) {
      results.x(member, col) = real(best_x_[col]);
      if (has_no_end) results.ray(member, col) = real(ray_[col] / longest);
    }
    for (Index row = 0; row < y_.size(); ++row)
      results.y(member, row) = as_posed<Real>(best_y_[row], index);
  }
};

}  // namespace jaxmwu
