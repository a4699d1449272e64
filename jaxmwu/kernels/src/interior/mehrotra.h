// Mehrotra's predictor-corrector steps for min c.x with A x = s and bounds on both x and s.
//
// The variables are the columns' x and then the rows' s. The method works in the user's units. The
// equilibration only sets each variable's `unit`, for the start, the regularisation and the errors.
#pragma once

#include "interior/ldlt.h"
#include "interior/presolve.h"
#include "interior/variable.h"

namespace jaxmwu::interior {

// Relative errors of an iterate, and the sizes that show divergence.
template <class Lanes>
struct Residuals {
  Lanes primal, dual, gap, largest_x, largest_y;
  Lanes overlap;  // the most by which a slack and its multiplier both exceed zero

  // NaN if any is.
  Lanes error() const { return larger(larger(primal, dual), gap) + 0 * (primal + dual); }
};

template <class Lanes>
class Mehrotra {
 public:
  using Values = std::vector<Lanes>;
  Values y, y_step;

  Mehrotra(const Symbolic& symbolic, Poller& poller)
      : y(symbolic.nodes - symbolic.cols),
        y_step(y),
        cols_(symbolic.cols),
        dual_regularisation_(symbolic.has_rows_first ? kRowsFirstRegularisation
                                                     : kDualRegularisation),
        factor_(symbolic, poller),
        variables_(symbolic.nodes),
        diagonal_(symbolic.nodes),
        right_side_(diagonal_),
        solution_(diagonal_),
        correction_(diagonal_),
        x_(cols_),
        products_(cols_),
        activities_(y),
        row_work_(y),
        row_residual_(y) {}

  // Takes the LPs, and moves to Mehrotra's start: two least-squares solves, shifted inside.
  void start(const Matrix<Lanes>& matrix, const Presolve<Lanes>& lp, const Values& cost) {
    matrix_ = &matrix;
    load(lp, cost);
    factorise(kStartRegularisation, [&](const Variable<Lanes>& variable) {
      return variable.unit * variable.unit / cost_unit_;
    });
    std::ranges::fill(y, Lanes{});
    measure();
    solve([](Index) { return Lanes{}; }, true);
    for (Variable<Lanes>& variable : variables_) variable.value += variable.step;
    solve([&](Index at) { return -variables_[at].cost; }, false);
    y = y_step;
    for (Variable<Lanes>& variable : variables_) {
      const Lanes reduced = -variable.step * cost_unit_ / (variable.unit * variable.unit);
      const Lanes share = 1 - variable.lower.exists * variable.upper.exists / 2;
      variable.for_each_side([&](BoundSide<Lanes>& side, double sign) {
        side.slack = sign * (variable.value - side.bound);
        side.dual = sign * share * reduced;
      });
    }
    shift_inside();
  }

  // Computes the residuals, which a step needs.
  Residuals<Lanes> measure() {
    point(x_);
    matrix_->rows.multiply(x_, activities_);
    matrix_->cols.multiply(y, products_);
    Residuals<Lanes> found{};
    const Lanes per_cost = 1 / cost_unit_;
    Lanes objective{}, constant{}, infeasibility{}, complementarity{};
    for (Index at = 0; at < variables_.size(); ++at) {
      Variable<Lanes>& variable = variables_[at];
      Lanes reduced = at < cols_ ? variable.cost - products_[at] : y[at - cols_], missed{};
      Lanes overlap{};
      const Lanes natural = variable.unit * variable.unit * per_cost;
      variable.for_each_side([&](BoundSide<Lanes>& side, double sign) {
        reduced -= sign * side.dual;
        side.residual = residual_of(side, sign * (variable.value - side.bound));
        missed = larger(magnitude(side.residual), missed);
        complementarity += side.slack * side.dual;
        overlap = larger(smaller(side.slack, side.dual * natural), overlap);
      });
      variable.dual_residual = variable.moves * reduced;
      if (at >= cols_) {
        const Index row = at - cols_;
        row_residual_[row] = variable.value - activities_[row];
        missed = larger(magnitude(row_residual_[row]), missed);
        infeasibility += y[row] * row_residual_[row];
        found.largest_y = larger(magnitude(y[row]) * variable.unit, found.largest_y);
      }
      const Lanes size = magnitude(variable.value), per_size = 1 / (variable.unit + size);
      found.overlap = larger(overlap * per_size, found.overlap);
      found.primal = larger(missed * per_size, found.primal);
      found.dual = larger(magnitude(variable.dual_residual) * variable.unit, found.dual);
      found.largest_x = larger(size * per_size, found.largest_x);
      objective += variable.moves * variable.cost * variable.value;
      constant += (1 - variable.moves) * variable.cost * variable.value;
      infeasibility -= variable.dual_residual * variable.value;
    }
    complementarity_ = complementarity;
    // Fixed variables may cancel the objective, or swamp it.
    const Lanes size =
        smaller(magnitude(objective), magnitude(objective + constant)) + kMinObjective * cost_unit_;
    found.gap = (complementarity_ + magnitude(infeasibility)) / size;
    found.dual /= largest_cost_;
    found.largest_y /= largest_cost_;
    found.largest_x = 1 / (1 - found.largest_x);
    return found;
  }

  // One step in the `active` lanes, from the residuals of `measure`. The `careful` ones refine it.
  void step(Mask<Lanes> active, Mask<Lanes> careful, Lanes error) {
    factorise_at_iterate();
    const Lengths affine = find_direction<false>(Lanes{}, Mask<Lanes>{}, kOne);
    const Lanes fall = smaller(affine.complementarity / (complementarity_ + kTiny), kOne);
    const Lanes share = 1 - clamp(error, kMinMargin * kOne, kMaxMargin * kOne);
    const Lanes centring = larger(fall * fall * fall, kMinCentring * kOne);
    const Lengths full =
        find_direction<true>(centring * complementarity_ / sides_, careful & active, share);
    const auto moved = [&](Lanes value, Lanes length, Lanes change) {
      return active ? value + length * change : value;
    };
    for (Variable<Lanes>& variable : variables_) {
      variable.value = moved(variable.value, full.primal, variable.step);
      variable.for_each_side([&](BoundSide<Lanes>& side, double) {
        side.slack = moved(side.slack, full.primal, side.slack_step);
        side.dual = moved(side.dual, full.dual, side.dual_step);
      });
    }
    for (Index row = 0; row < y.size(); ++row) y[row] = moved(y[row], full.dual, y_step[row]);
  }

  void point(Values& x) const {
    for (Index col = 0; col < cols_; ++col) x[col] = variables_[col].value;
  }
  void direction(Values& x) const {
    for (Index col = 0; col < cols_; ++col) x[col] = variables_[col].step;
  }

  // The point with its variables exactly at their active bounds, and without noise around zero.
  void snapped_point(Values& x) const {
    Lanes largest = kOne;
    for (Index col = 0; col < cols_; ++col) {
      largest = larger(magnitude(variables_[col].value) / variables_[col].unit, largest);
    }
    for (Index col = 0; col < cols_; ++col) {
      const Variable<Lanes>& variable = variables_[col];
      const Mask<Lanes> is_noise = magnitude(variable.value) <= kNoise * largest * variable.unit;
      x[col] = is_active(variable, variable.lower)   ? variable.lower.bound
               : is_active(variable, variable.upper) ? variable.upper.bound
               : is_noise & (variable.moves != 0)    ? Lanes{}
                                                     : variable.value;
    }
  }

  // Sets the duals of slack rows to zero, and those that are noise.
  void snap_duals(Values& duals) const {
    for (Index row = 0; row < duals.size(); ++row) {
      const Variable<Lanes>& variable = variables_[cols_ + row];
      const Mask<Lanes> is_noise = magnitude(duals[row]) * variable.unit <= kNoise * cost_unit_;
      duals[row] = is_tight(variable) & !is_noise ? duals[row] : Lanes{};
    }
  }

  void factorise_at_iterate() {
    const Lanes least = kPrimalRegularisation * cost_unit_;
    factorise(dual_regularisation_, [&](Variable<Lanes>& variable) {
      Lanes barrier{};
      variable.for_each_side([&](BoundSide<Lanes>& side, double) {
        side.inverse_slack = 1 / side.slack;
        barrier += side.dual * side.inverse_slack;
      });
      // A large value needs a small regularisation, or it could not grow.
      const Lanes size = variable.unit + kGrowth * magnitude(variable.value);
      const Lanes squared = size * size;
      return squared / (barrier * squared + least);
    });
  }

  // Moves the duals so that each reduced cost points to the nearer bound, by `margin` of its terms,
  // or is zero. The iterate's factor weights the variables that are away from their bounds.
  void correct_duals(Values& duals, double margin) {
    matrix_->cols.multiply(duals, products_);
    matrix_->cols.terms(duals, x_);
    const auto wanted_change = [&](Index at) {
      const Variable<Lanes>& variable = variables_[at];
      const Lanes reduced = at < cols_ ? variable.cost - products_[at] : duals[at - cols_];
      const Lanes least = at < cols_ ? margin * (magnitude(variable.cost) + x_[at]) : Lanes{};
      const Bounds<Lanes> bounds{
          variable.lower.exists != 0 ? variable.lower.bound : -kInfinity<Lanes>,
          variable.upper.exists != 0 ? variable.upper.bound : kInfinity<Lanes>};
      const Lanes side = bounds.nearer_side(variable.value);
      return side * larger(side * reduced, least) - reduced;
    };
    solve(wanted_change, false);
    for (Index row = 0; row < duals.size(); ++row) duals[row] += y_step[row];
  }

 private:
  struct Lengths {
    Lanes primal, dual, complementarity;
  };

  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  static constexpr double kTiny = 1e-300;
  // In the equilibrated units.
  static constexpr double kPrimalRegularisation = 1e-10, kDualRegularisation = 1e-12;
  // Where rows are eliminated first, its inverse is added to the columns, and must not swamp them.
  static constexpr double kRowsFirstRegularisation = 1e-8;
  static constexpr double kStartRegularisation = 1e-8, kGrowth = 1e-5;
  static constexpr double kShiftFactor = 1.5, kMinShift = 1e-2, kMinObjective = 1e-3,
                          kNoise = 1e-12;
  static constexpr double kFixedInverseCurvature = 1e-40;
  // A bound this many times further than the start is large gets a smaller multiplier.
  static constexpr double kFarBound = 100;
  // The share of the way to the boundary that a step leaves follows the error.
  static constexpr double kMaxMargin = 5e-3, kMinMargin = 2e-4;
  static constexpr double kMinCentring = 1e-6;

  const Index cols_;
  const double dual_regularisation_;
  const Matrix<Lanes>* matrix_ = nullptr;
  Ldlt<Lanes> factor_;
  std::vector<Variable<Lanes>> variables_;
  Values diagonal_, right_side_, solution_, correction_;
  Values x_, products_, activities_, row_work_, row_residual_;
  Lanes cost_unit_{}, largest_cost_{}, sides_{}, complementarity_{};

  // The geometric mean of the sizes that are finite and not zero, to a power of two.
  class TypicalSize {
   public:
    void add(Lanes value) {
      const Lanes size = magnitude(value);
      const Mask<Lanes> counts = (size > 0) & (size < kInfinity<Lanes>);
      const auto exponent = [](double one) {
        return static_cast<double>(std::bit_cast<std::int64_t>(one) >> 52) - 1023;
      };
      exponents_ += counts ? each_lane(size, exponent) : Lanes{};
      count_ += counts ? kOne : Lanes{};
    }
    Lanes or_else(Lanes other) const {
      const auto power = [](double mean) { return std::exp2(mean); };
      return count_ > 0 ? each_lane(exponents_ / larger(count_, kOne), power) : other;
    }

   private:
    Lanes exponents_{}, count_{};
  };

  void load(const Presolve<Lanes>& lp, const Values& cost) {
    TypicalSize of_rows, of_bounds, of_costs;
    sides_ = all_lanes<Lanes>(kTiny);
    for (Index at = 0; at < variables_.size(); ++at) {
      Variable<Lanes>& variable = variables_[at] = Variable<Lanes>{};
      const Bounds<Lanes> limits = at < cols_ ? lp.cols[at] : lp.rows[at - cols_];
      variable.unit = at < cols_ ? square_root(matrix_->cols.step[at])
                                 : 1 / square_root(matrix_->rows.step[at - cols_]);
      variable.moves = limits.low < limits.high ? kOne : Lanes{};
      variable.cost = at < cols_ ? cost[at] : Lanes{};
      variable.value = limits.nearest(Lanes{});
      variable.lower.exists = limits.has_low() ? variable.moves : Lanes{};
      variable.upper.exists = limits.has_high() ? variable.moves : Lanes{};
      variable.lower.bound = variable.lower.exists != 0 ? limits.low : Lanes{};
      variable.upper.bound = variable.upper.exists != 0 ? limits.high : Lanes{};
      variable.has_lower = any(variable.lower.exists != 0);
      variable.has_upper = any(variable.upper.exists != 0);
      sides_ += variable.lower.exists + variable.upper.exists;
      const Lanes nearer = smaller(magnitude(limits.low), magnitude(limits.high));
      const Lanes further = larger(magnitude(limits.low), magnitude(limits.high));
      (at < cols_ ? of_bounds : of_rows).add((nearer > 0 ? nearer : further) / variable.unit);
      if (at < cols_) of_costs.add(variable.moves * variable.cost * variable.unit);
    }
    const Lanes unit = of_rows.or_else(of_bounds.or_else(kOne));
    largest_cost_ = cost_unit_ = of_costs.or_else(kOne) * unit;
    for (Variable<Lanes>& variable : variables_) {
      variable.unit *= unit;
      largest_cost_ =
          larger(variable.moves * magnitude(variable.cost) * variable.unit, largest_cost_);
    }
  }

  template <class Visit>
  void for_each_side(Visit visit) {
    for (Variable<Lanes>& variable : variables_) {
      variable.for_each_side([&](BoundSide<Lanes>& side, double) { visit(variable, side); });
    }
  }

  void shift_inside() {
    Lanes primal_shift = kMinShift * kOne, dual_shift = primal_shift, largest = kOne;
    for_each_side([&](const Variable<Lanes>& variable, BoundSide<Lanes>& side) {
      side.slack *= side.exists / variable.unit;
      side.dual *= side.exists * variable.unit / cost_unit_;
      primal_shift = larger(-kShiftFactor * side.slack, primal_shift);
      dual_shift = larger(-kShiftFactor * side.dual, dual_shift);
      largest = larger(magnitude(variable.value) / variable.unit, largest);
    });
    const Lanes far = kFarBound * (primal_shift + largest);
    Lanes product{}, slacks = kTiny * kOne, duals = slacks;
    for_each_side([&](const Variable<Lanes>&, BoundSide<Lanes>& side) {
      side.slack += primal_shift;
      side.dual = side.exists * (side.dual + dual_shift);
      product += smaller(side.slack, far) * side.dual;
      slacks += side.exists * smaller(side.slack, far);
      duals += side.dual;
    });
    for_each_side([&](const Variable<Lanes>& variable, BoundSide<Lanes>& side) {
      const Lanes slack = side.slack + product / (2 * duals);
      const Lanes dual = (side.dual + product / (2 * slacks)) * smaller(far / side.slack, kOne);
      side.slack = side.exists != 0 ? slack * variable.unit : kOne;
      side.dual = side.exists * dual * cost_unit_ / variable.unit;
    });
  }

  // The rounding of a far bound's distance is no residual.
  static Lanes residual_of(const BoundSide<Lanes>& side, Lanes distance) {
    const Lanes residual = side.exists * (distance - side.slack);
    return magnitude(residual) <= 4 * FloatRange<double>::kUlp * side.slack ? Lanes{} : residual;
  }

  Mask<Lanes> is_active(const Variable<Lanes>& variable, const BoundSide<Lanes>& side) const {
    return side.slack * cost_unit_ < side.dual * variable.unit * variable.unit;
  }
  Mask<Lanes> is_tight(const Variable<Lanes>& variable) const {
    return is_active(variable, variable.lower) | is_active(variable, variable.upper) |
           (variable.moves == 0);
  }

  template <class InverseCurvature>
  void factorise(double regularisation, InverseCurvature inverse_curvature) {
    const Lanes per_cost = 1 / cost_unit_;
    for (Index at = 0; at < variables_.size(); ++at) {
      Variable<Lanes>& variable = variables_[at];
      variable.inverse_curvature = variable.moves * inverse_curvature(variable);
      const Lanes natural = variable.unit * variable.unit * per_cost;
      if (at < cols_) {
        diagonal_[at] = -1 / (variable.inverse_curvature + natural * kFixedInverseCurvature);
      } else {
        diagonal_[at] = variable.inverse_curvature + regularisation * natural;
      }
    }
    factor_.factorise(matrix_->cols.values, diagonal_);
  }

  // Solves curvature * step - [A, -I]' y_step = force(variable), for the steps of the variables
  // and the duals. With `mends_rows` the steps also remove the rows' residuals.
  template <class Force>
  void solve(Force force, bool mends_rows, Mask<Lanes> careful = Mask<Lanes>{}) {
    for (Index at = 0; at < variables_.size(); ++at) {
      Variable<Lanes>& variable = variables_[at];
      variable.step = variable.moves * force(at);
      const Lanes residual = mends_rows && at >= cols_ ? row_residual_[at - cols_] : Lanes{};
      solution_[at] =
          at < cols_ ? -variable.step : residual + variable.step * variable.inverse_curvature;
    }
    if (any(careful)) right_side_ = solution_;
    factor_.solve(solution_);
    if (any(careful)) refine(careful);
    for (Index at = 0; at < variables_.size(); ++at) {
      Variable<Lanes>& variable = variables_[at];
      if (at < cols_) {
        variable.step = variable.moves * solution_[at];
      } else {
        y_step[at - cols_] = solution_[at];
        variable.step = (variable.step - solution_[at]) * variable.inverse_curvature;
      }
    }
  }

  // One round of iterative refinement.
  void refine(Mask<Lanes> lanes) {
    std::copy_n(solution_.begin(), cols_, x_.begin());
    std::copy(solution_.begin() + cols_, solution_.end(), row_work_.begin());
    matrix_->rows.multiply(x_, activities_);
    matrix_->cols.multiply(row_work_, products_);
    for (Index at = 0; at < variables_.size(); ++at) {
      const Lanes product = at < cols_ ? products_[at] : activities_[at - cols_];
      correction_[at] = right_side_[at] - product - diagonal_[at] * solution_[at];
    }
    factor_.solve(correction_);
    for (Index at = 0; at < variables_.size(); ++at) {
      solution_[at] = lanes ? solution_[at] + correction_[at] : solution_[at];
    }
  }

  // The Newton direction toward products of `target`, and how far it can be followed.
  template <bool kCorrects>
  Lengths find_direction(Lanes target, Mask<Lanes> careful, Lanes share) {
    const auto pull = [&](BoundSide<Lanes>& side) {
      const Lanes wanted = side.exists * (target - side.slack_step * side.dual_step);
      side.dual_step = kCorrects ? wanted * side.inverse_slack - side.dual : -side.dual;
      return side.dual_step - side.dual * side.inverse_slack * side.residual;
    };
    const auto force = [&](Index at) {
      Variable<Lanes>& variable = variables_[at];
      Lanes sum = -variable.dual_residual;
      variable.for_each_side(
          [&](BoundSide<Lanes>& side, double sign) { sum += sign * pull(side); });
      return sum;
    };
    solve(force, true, careful);
    Lanes primal_rate{}, dual_rate{}, by_primal{}, by_dual{}, by_both{};
    const auto complete = [&](BoundSide<Lanes>& side, Lanes step) {
      side.slack_step = side.exists * step + side.residual;
      const Lanes rate = side.slack_step * side.inverse_slack;
      side.dual_step -= side.dual * rate;
      primal_rate = larger(-rate, primal_rate);
      // Without the corrector, a multiplier's rate follows from its slack's.
      const Lanes fall = kCorrects ? -side.dual_step / (side.dual + kTiny) : side.exists + rate;
      dual_rate = larger(fall, dual_rate);
      by_primal += side.slack_step * side.dual;
      by_dual += side.slack * side.dual_step;
      by_both += side.slack_step * side.dual_step;
    };
    for (Variable<Lanes>& variable : variables_) {
      variable.for_each_side(
          [&](BoundSide<Lanes>& side, double sign) { complete(side, sign * variable.step); });
    }
    const Lanes primal = share / larger(primal_rate, share),
                dual = share / larger(dual_rate, share);
    return {primal, dual,
            complementarity_ + primal * by_primal + dual * by_dual + primal * dual * by_both};
  }
};

}  // namespace jaxmwu::interior
