// The certificate of an LP of any sign: the figures of a point and duals, and the tests of rays, as
// `docs/problems.md` defines them. Nothing here trusts where they came from. A reduced cost is an
// interval that covers its rounding error, and the end that is worse for the solver counts.
#pragma once

#include "interior/matrix.h"

namespace jaxmwu::interior {

// As in `forms/general/task.py`.
inline constexpr double kFloat64Rounding = 0x1p-50, kGapRounding = 1e-14, kMaxFloor = 1e-11;
// Integers times multiples of 1 / kExactGrid add up without rounding, while their sum is small.
inline constexpr double kExactGrid = 0x1p24;

template <class Lanes>
struct Figures {
  Lanes objective, bound, gap, violation, dual_residual;
};

template <class Lanes, class Value = Lanes>
class Certifier {
 public:
  using Values = std::vector<Lanes>;

  Certifier(const Lp<Lanes>& lp, const Matrix<Value>& matrix, const Batch& batch)
      : lp_(lp),
        matrix_(matrix),
        is_single_(batch.is_single()),
        rounding_(batch.rounding()),
        products_(std::max(lp.rows.size(), lp.cols.size())),
        terms_(products_) {}

  // Measures a point and duals. It first projects them, and rounds them as the results will be.
  Figures<Lanes> figures(Values& x, Values& y) {
    Lanes widest{};
    for (Index col = 0; col < x.size(); ++col) {
      x[col] = rounded(lp_.cols[col].nearest(clamp(x[col], -kNoLimit * kOne, kNoLimit * kOne)));
      widest = larger(magnitude(x[col]), widest);
    }
    DualValue dual = admit(y);
    Figures<Lanes> found{};
    Lanes gross{}, saved{}, unproved{}, at_bounds{};
    Sum<Lanes> objective;
    multiply(matrix_.rows, x);
    for (Index row = 0; row < y.size(); ++row) {
      const Lanes activity = products_[row];
      const auto [low, high] = lp_.rows[row];
      const Lanes limit = activity - low < high - activity ? low : high;
      const Lanes error = (rounding_ + FloatRange<double>::kUlp) * terms_[row];
      const Lanes over = larger(low - activity, activity - high) + error;
      const Lanes noise = kFloat64Rounding * matrix_.rows.size[row] * widest;
      const Lanes floor = limit == 0 ? smaller(noise, kMaxFloor * kOne) : Lanes{};
      const Lanes size = larger(magnitude(limit), smaller(terms_[row], kOne));
      found.violation = larger(share(over - floor, size), found.violation);
      saved += magnitude(y[row]) * larger(over, Lanes{});
    }
    multiply(matrix_.cols, y);
    for (Index col = 0; col < x.size(); ++col) {
      const Lanes cost = lp_.cost[col];
      const Lanes residual = charge(dual, col, cost, x[col]);
      const Lanes usual = cost == 0 ? matrix_.cols.size[col] * dual.largest : terms_[col];
      const Lanes cost_size = larger(magnitude(cost), smaller(usual, lp_.max_cost));
      found.dual_residual = larger(share(residual, cost_size), found.dual_residual);
      objective.add(cost * x[col]);
      unproved += residual * magnitude(x[col]);
      gross += magnitude(cost * x[col]);
      at_bounds += (magnitude(cost) + terms_[col]) * lp_.cols[col].largest_finite();
    }
    const Lanes bound = rounded_down(dual);
    const Lanes floor = smaller(kGapRounding * at_bounds, kMaxFloor * kOne);
    const Lanes apart = larger(saved, magnitude(objective.value - bound)) + unproved - floor;
    const Lanes size =
        larger(magnitude(objective.value), smaller(larger(gross, lp_.max_cost * widest), kOne));
    found.objective = objective.value;
    found.bound = (!dual.has_residual) & (apart < kInfinity<Lanes>) ? bound : -kInfinity<Lanes>;
    found.gap = smaller(share(apart, size), kInfinity<Lanes>);
    return found;
  }

  // What must fall to eps. Without free variables a proof is usually near, so a residual weighs
  // more.
  Lanes error(const Figures<Lanes>& found) const {
    const Lanes residual = (lp_.has_free ? kOne : kResidualWeight * kOne) * found.dual_residual;
    return larger(larger(found.gap, found.violation), residual);
  }

  // Whether these duals, once rounded as the results will be, prove that there is no point.
  Mask<Lanes> is_farkas(Values& y, const Values& x) {
    DualValue dual = admit(y);
    multiply(matrix_.cols, y);
    for (Index col = 0; col < lp_.cols.size(); ++col) charge(dual, col, Lanes{}, x[col]);
    return (!dual.has_residual) & (rounded_down(dual) > kProofMargin * tolerance() * dual.terms);
  }

  // Whether this direction improves the objective and meets no limit.
  Mask<Lanes> is_ray(Values& ray) {
    Lanes gain{}, terms{};
    for (Index col = 0; col < ray.size(); ++col) {
      ray[col] = lp_.cols[col].recession_cone().nearest(ray[col]);
      gain -= lp_.cost[col] * ray[col];
      terms += magnitude(lp_.cost[col] * ray[col]);
    }
    Mask<Lanes> holds = gain > larger(kProofMargin * tolerance(), kMinRayGain) * terms;
    if (any(holds)) multiply(matrix_.rows, ray);
    for (Index row = 0; row < lp_.rows.size() && any(holds); ++row) {
      holds &=
          lp_.rows[row].recession_cone().beyond(products_[row]) <= kFloat64Rounding * terms_[row];
    }
    return holds;
  }

 private:
  // The dual objective so far.
  struct DualValue {
    Sum<Lanes> sum{};
    Lanes terms{};    // the sum of its terms' sizes
    Lanes largest{};  // of the duals
    Mask<Lanes> is_on_grid{}, has_residual{};

    void add(Lanes term) {
      sum.add(term);
      terms += magnitude(term);
    }
  };

  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  static constexpr double kResidualWeight = 100, kProofMargin = 4, kMinRayGain = 1e-9;
  const Lp<Lanes>& lp_;
  const Matrix<Value>& matrix_;
  bool is_single_;
  double rounding_;
  Values products_, terms_;

  void multiply(const auto& lines, const Values& vector) {
    lines.multiply(vector, products_);
    lines.terms(vector, terms_);
  }

  // The tolerance of `verify`.
  double tolerance() const { return is_single_ ? 1e-6 : 1e-12; }

  // Makes the duals valid results, and returns the rows' part of the dual objective.
  DualValue admit(Values& y) const {
    DualValue dual;
    Lanes off_grid{};
    for (Index row = 0; row < y.size(); ++row) {
      y[row] = rounded(lp_.rows[row].dual_cone().nearest(y[row]));
      dual.add(y[row] * lp_.rows[row].active(y[row]));
      dual.largest = larger(magnitude(y[row]), dual.largest);
      off_grid += fraction(kExactGrid * y[row]);
    }
    dual.is_on_grid = off_grid == 0;
    return dual;
  }

  // Charges a reduced cost at the bound that it points to, however small it is. One that points to
  // a missing bound is given back as a residual, or charged at `x` if it is float64's rounding.
  Lanes charge(DualValue& dual, Index col, Lanes cost, Lanes x) const {
    const Bounds<Lanes> bounds = lp_.cols[col];
    const Lanes reduced = cost - products_[col], terms = magnitude(cost) + terms_[col];
    // Small integers are taken as the user wrote them, and other float32 data as rounded.
    const Lanes inexact_terms =
        (inexactness(cost) == 0 ? Lanes{} : magnitude(cost)) +
        (matrix_.cols.fractions[col] + Lanes{} == 0 ? Lanes{} : terms_[col]);
    const Mask<Lanes> is_exact = dual.is_on_grid & (inexact_terms == 0) &
                                 (terms * kExactGrid * FloatRange<double>::kUlp < 1);
    const Lanes of_data = rounding_ * inexact_terms;
    const Lanes error = is_exact ? Lanes{} : of_data + matrix_.cols.rounding[col] * terms;
    const Lanes outside = bounds.dual_cone().beyond(reduced) + of_data;
    const Mask<Lanes> is_charged = outside <= kFloat64Rounding * terms;
    const auto charged = [&](Lanes rate) {
      const Lanes limit = bounds.active(rate);
      const Lanes at_point = is_charged ? -magnitude(rate * x) : Lanes{};
      return magnitude(limit) < kInfinity<Lanes> ? rate * limit : at_point;
    };
    dual.add(smaller(charged(reduced - error), charged(reduced + error)));
    dual.has_residual |= !is_charged;
    return is_charged ? Lanes{} : outside;
  }

  // Rounds the dual objective down, also for float32 results and for limits that were rounded.
  Lanes rounded_down(const DualValue& dual) const {
    const Lanes value = dual.sum.value - (rounding_ + 4 * FloatRange<double>::kUlp) * dual.terms;
    if (!is_single_) return value;
    const Lanes nearest = rounded(value);
    const Lanes spacing = FloatRange<float>::kUlp * magnitude(nearest) +
                          double{std::numeric_limits<float>::denorm_min()};
    const Lanes below = nearest <= value ? nearest : rounded(nearest - spacing);
    return below <= value ? below : -kInfinity<Lanes>;
  }

  Lanes rounded(Lanes value) const {
    if (!is_single_) return value;
    const Lanes most = all_lanes<Lanes>(std::numeric_limits<float>::max());
    return each_lane(clamp(value, -most, most), [](double one) {
      // GCC 12 drops a plain cast when it vectorises this.
      const volatile float single = static_cast<float>(one);
      return double{single};
    });
  }
};

}  // namespace jaxmwu::interior
