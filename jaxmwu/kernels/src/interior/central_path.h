// Follows the central path to a given barrier weight, like `interior/central_path.py`. It minimises
//
//     cost.x + quadratic.x^2 / 2 - barrier * sum(log(slack))    with A x = s,
//
// over the columns' x and the rows' s, which always stay strictly within their bounds. The rows are
// a stiff quadratic penalty, so that an LP without an interior has such a point too.
#pragma once

#include "interior/kkt.h"
#include "interior/variable.h"

namespace jaxmwu::interior {

template <class Lanes>
struct Goal {
  Lanes barrier;
  Lanes penalty;    // as a share of each row's diagonal in A W A'
  Lanes softness;   // and as a share of its terms squared, for where that diagonal vanishes
  Lanes tolerance;  // rows that stay violated by this share make a member infeasible
  double rate;      // a step that changes no slack or dual by more than this share is the last
};

template <class Lanes>
class CentralPath {
 public:
  using Values = std::vector<Lanes>;
  std::vector<Variable<Lanes>> variables;
  Values quadratic, y;
  Kkt<Lanes> kkt;
  Lanes steps{}, barrier{};
  Mask<Lanes> converged{}, infeasible{};

  CentralPath(const Symbolic& symbolic, Poller& poller)
      : variables(symbolic.nodes),
        quadratic(symbolic.nodes),
        y(symbolic.nodes - symbolic.cols),
        kkt(symbolic, poller),
        cols_(symbolic.cols),
        activity_(y),
        scale_(y) {}

  // Sets a variable's bounds and its size, and clears its costs.
  void load(Index at, Bounds<Lanes> bounds, Lanes size) {
    Variable<Lanes>& variable = variables[at] = Variable<Lanes>{};
    const Mask<Lanes> moves = bounds.high - bounds.low > kNarrow * bounds.largest_finite();
    variable.unit = size;
    variable.moves = moves ? kOne : Lanes{};
    variable.value = moves ? Lanes{} : (bounds.low + bounds.high) / 2;
    variable.lower.exists = moves & bounds.has_low() ? kOne : Lanes{};
    variable.upper.exists = moves & bounds.has_high() ? kOne : Lanes{};
    variable.lower.bound = variable.lower.exists != 0 ? bounds.low : Lanes{};
    variable.upper.bound = variable.upper.exists != 0 ? bounds.high : Lanes{};
    variable.lower.slack = variable.upper.slack = kOne;
    variable.has_lower = any(variable.lower.exists != 0);
    variable.has_upper = any(variable.upper.exists != 0);
    quadratic[at] = Lanes{};
  }

  // Starts near `guess(col)`, inside the bounds by `share` of each size.
  template <class Guess>
  void start(const Matrix<Lanes>& matrix, Guess guess, double share, Lanes first_barrier) {
    matrix_ = &matrix;
    for (Index at = 0; at < variables.size(); ++at) {
      Variable<Lanes>& variable = variables[at];
      const auto [low, high] = variable.bounds();
      const Lanes wanted = clamp(at < cols_ ? guess(at) : activity_of(at - cols_), low, high);
      const Lanes push = smaller(share * (variable.unit + magnitude(wanted)), (high - low) / 2);
      variable.value = clamp(wanted, low + push, high - push);
      variable.for_each_side([&](BoundSide<Lanes>& side, double sign) {
        side.slack = side.exists != 0 ? sign * (variable.value - side.bound) : kOne;
        side.dual = side.exists * first_barrier / side.slack;
      });
    }
    std::ranges::fill(y, Lanes{});
  }

  // Starts from another path's point, with its duals times `factor`.
  void start_from(const CentralPath& other, Lanes factor) {
    matrix_ = other.matrix_;
    variables = other.variables;
    quadratic = other.quadratic;
    for (Index row = 0; row < y.size(); ++row) y[row] = factor * other.y[row];
    for (Variable<Lanes>& variable : variables) {
      variable.for_each_side([&](BoundSide<Lanes>& side, double) { side.dual *= factor; });
    }
  }

  // `goal_at` gets the largest |x|. With `in_step`, the primal and the dual go equally far.
  template <class GoalAt>
  void follow(Mask<Lanes> lanes, Lanes max_steps, bool in_step, GoalAt goal_at) {
    steps = Lanes{};
    converged = infeasible = Mask<Lanes>{};
    for (lanes &= max_steps > 0; any(lanes); lanes &= (!converged) & (steps < max_steps)) {
      const Goal<Lanes> goal = goal_at(measure_rows());
      barrier = lanes ? goal.barrier : barrier;
      const Lanes mean = measure_variables();
      factorise(goal.penalty, [&](Index row) { return goal.softness * scale_[row] * scale_[row]; });
      infeasible |= lanes & is_violated(goal.tolerance);
      lanes &= !infeasible;
      const Direction first = find_direction(goal.barrier, Lanes{}, Mask<Lanes>{}, in_step);
      const Lanes excess = larger(mean - goal.barrier, Lanes{});
      const Lanes fall = clamp((first.mean - goal.barrier) / (excess + kTiny), Lanes{}, kOne);
      const Direction full =
          find_direction(goal.barrier + excess * fall * fall * fall, first.primal * first.dual,
                         lanes & (first.rate < kRefineBelow * goal.rate), in_step);
      lanes &= full.rate < kInfinity<Lanes>;
      move(lanes, full);
      steps += lanes ? kOne : Lanes{};
      converged |= lanes & (first.rate < goal.rate);
    }
  }

  // Sets the bounds' duals and the inverse curvatures from the slacks alone, as a derivative does.
  void centre_duals() {
    for (Variable<Lanes>& variable : variables) {
      variable.for_each_side(
          [&](BoundSide<Lanes>& side, double) { side.dual = side.exists * barrier / side.slack; });
    }
    measure_variables();
  }

  void factorise_here() {
    centre_duals();
    factorise(kPenalty * kOne, [](Index) { return Lanes{}; });
  }

  Lanes dual_product(Index col) const {
    return matrix_->cols.of_line(col).template sum<Lanes>(
        [&](Index row, Lanes entry) { return entry * y[row]; });
  }

  // The largest |x| over its size.
  Lanes reach() const {
    Lanes most{};
    for (Index col = 0; col < cols_; ++col) {
      most = larger(magnitude(variables[col].value) / variables[col].unit, most);
    }
    return most;
  }

  // The largest residual of a row, as a share of its terms.
  Lanes violation() {
    measure_rows();
    Lanes most{};
    for (Index row = 0; row < y.size(); ++row) {
      most = larger(magnitude(variables[cols_ + row].value - activity_[row]) / scale_[row], most);
    }
    return most;
  }

 private:
  struct Direction {
    Lanes primal, dual;  // how far it can be followed
    Lanes mean;          // of the products there
    Lanes rate;          // the largest relative change of a slack or a dual; NaN if any is
  };

  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  static constexpr double kTiny = 1e-300;
  static constexpr double kNarrow = 1e-13;  // a width, over the bounds, that fixes a variable
  static constexpr double kStepShare = 0.99, kRefineBelow = 10;
  // A row that allows zero is measured against this share of its size too, times the iterate's
  // reach, since all of its terms may vanish.
  static constexpr double kLeastScale = 1e-5, kLeastReach = 1e-3;

  const Index cols_;
  const Matrix<Lanes>* matrix_ = nullptr;
  Values activity_, scale_;
  Lanes sides_{};

  Lanes activity_of(Index row) const {
    return matrix_->rows.of_line(row).template sum<Lanes>(
        [&](Index col, Lanes entry) { return entry * variables[col].value; });
  }

  // Sets each row's activity and scale, and returns the largest |x|.
  Lanes measure_rows() {
    const Lanes least = kLeastScale * (reach() + kLeastReach);
    for (Index row = 0; row < y.size(); ++row) {
      const Variable<Lanes>& variable = variables[cols_ + row];
      Lanes sum{}, terms = magnitude(variable.value);
      for (auto [col, entry] : matrix_->rows.of_line(row)) {
        const Lanes term = entry * variables[col].value;
        sum += term;
        terms += magnitude(term);
      }
      const Mask<Lanes> allows_zero = variable.bounds().nearest(Lanes{}) == 0;
      activity_[row] = sum;
      scale_[row] = terms + (allows_zero ? least * variable.unit : Lanes{});
    }
    Lanes largest{};
    for (Index col = 0; col < cols_; ++col) {
      largest = larger(magnitude(variables[col].value), largest);
    }
    return largest;
  }

  // Sets the inverse curvatures, and returns the mean product of a slack and its dual.
  Lanes measure_variables() {
    Lanes products{};
    sides_ = all_lanes<Lanes>(kTiny);
    for (Index at = 0; at < variables.size(); ++at) {
      Variable<Lanes>& variable = variables[at];
      Lanes curvature = quadratic[at] + 1 / kHugeWeight;
      variable.for_each_side([&](BoundSide<Lanes>& side, double) {
        side.inverse_slack = side.exists / side.slack;
        curvature += side.dual * side.inverse_slack;
        products += side.slack * side.dual;
        sides_ += side.exists;
      });
      variable.inverse_curvature = variable.moves / curvature;
      variable.dual_residual =
          at < cols_ ? variable.cost + quadratic[at] * variable.value - dual_product(at)
                     : y[at - cols_];
    }
    return products / sides_;
  }

  template <class Least>
  void factorise(Lanes share, Least least) {
    kkt.factorise(
        *matrix_, [&](Index at) { return variables[at].inverse_curvature; }, share, least);
  }

  // Whether the penalty, stiff as it is, accounts for a row's violation beyond the tolerance.
  Mask<Lanes> is_violated(Lanes tolerance) const {
    Mask<Lanes> found{};
    for (Index row = 0; row < y.size(); ++row) {
      const Lanes missed = variables[cols_ + row].value - activity_[row];
      const Lanes penalised = kkt.penalty[row] * y[row];
      found |= (missed * penalised > 0) &
               (smaller(magnitude(missed), magnitude(penalised)) > tolerance * scale_[row]);
    }
    return found;
  }

  // The Newton direction toward products of `target`, with `weight` of the last one's square.
  Direction find_direction(Lanes target, Lanes weight, Mask<Lanes> careful, bool in_step) {
    for (Index at = 0; at < variables.size(); ++at) {
      Variable<Lanes>& variable = variables[at];
      Lanes force = -variable.dual_residual;
      variable.for_each_side([&](BoundSide<Lanes>& side, double sign) {
        // Far from the path, a correction beyond the product itself would jam the steps.
        const Lanes product = side.slack * side.dual;
        const Lanes square =
            weight > 0 ? clamp(weight * side.slack_step * side.dual_step, -product, product)
                       : Lanes{};
        side.dual_step = (target - square) * side.inverse_slack;
        force += sign * side.dual_step;
      });
      variable.step = force *= variable.moves;
      kkt.solution[at] =
          at < cols_ ? -force : row_residual(at) + force * variable.inverse_curvature;
    }
    kkt.solve(careful);
    Lanes primal_rate{}, dual_rate{}, rate{}, sum{}, product{}, by_primal{}, by_dual{}, by_both{};
    for (Index at = 0; at < variables.size(); ++at) {
      Variable<Lanes>& variable = variables[at];
      const Lanes found = kkt.solution[at];
      variable.step = at < cols_ ? variable.moves * found
                                 : (variable.step - found) * variable.inverse_curvature;
      sum += found;
      variable.for_each_side([&](BoundSide<Lanes>& side, double sign) {
        side.slack_step = sign * side.exists * variable.step;
        const Lanes growth = side.slack_step * side.inverse_slack;
        side.dual_step -= side.dual * (1 + growth);
        const Lanes dual_growth = side.dual_step / (side.dual + kTiny);
        primal_rate = larger(-growth, primal_rate);
        dual_rate = larger(-dual_growth, dual_rate);
        rate = larger(larger(growth, dual_growth), rate);
        product += side.slack * side.dual;
        by_primal += side.slack_step * side.dual;
        by_dual += side.slack * side.dual_step;
        by_both += side.slack_step * side.dual_step;
      });
    }
    const Lanes either = larger(primal_rate, dual_rate), share = kStepShare * kOne;
    const Lanes primal = share / larger(in_step ? either : primal_rate, share);
    const Lanes dual = share / larger(in_step ? either : dual_rate, share);
    product += primal * by_primal + dual * by_dual + primal * dual * by_both;
    return {primal, dual, product / sides_, larger(rate, either) + 0 * sum};
  }

  Lanes row_residual(Index at) const {
    const Index row = at - cols_;
    return variables[at].value - activity_[row] - kkt.penalty[row] * y[row];
  }

  void move(Mask<Lanes> lanes, const Direction& direction) {
    const auto moved = [&](Lanes value, Lanes length, Lanes change) {
      return lanes ? value + length * change : value;
    };
    for (Variable<Lanes>& variable : variables) {
      variable.value = moved(variable.value, direction.primal, variable.step);
      variable.for_each_side([&](BoundSide<Lanes>& side, double) {
        side.slack = moved(side.slack, direction.primal, side.slack_step);
        side.dual = moved(side.dual, direction.dual, side.dual_step);
      });
      reconcile(lanes, variable);
    }
    for (Index row = 0; row < y.size(); ++row) {
      y[row] = moved(y[row], direction.dual, kkt.solution[cols_ + row]);
    }
  }

  // The least of the value and its two slacks has the least rounding error, and sets the others.
  static void reconcile(Mask<Lanes> lanes, Variable<Lanes>& variable) {
    BoundSide<Lanes>&lower = variable.lower, &upper = variable.upper;
    const Mask<Lanes> has_low = lanes & (lower.exists != 0), has_high = lanes & (upper.exists != 0);
    const Lanes size = magnitude(variable.value), width = upper.bound - lower.bound;
    const Mask<Lanes> by_high =
        has_high & (upper.slack <= size) & !(has_low & (lower.slack <= upper.slack));
    const Mask<Lanes> by_low = has_low & (lower.slack <= size) & !by_high;
    variable.value = by_low    ? lower.bound + lower.slack
                     : by_high ? upper.bound - upper.slack
                               : variable.value;
    const Lanes above = by_high ? width - upper.slack : variable.value - lower.bound;
    const Lanes below = by_low ? width - lower.slack : upper.bound - variable.value;
    lower.slack = has_low & !by_low ? above : lower.slack;
    upper.slack = has_high & !by_high ? below : upper.slack;
  }
};

}  // namespace jaxmwu::interior
