// What a point, multipliers or a ray are worth, as `docs/problems.md` defines it. Nothing here
// trusts where they came from.
#pragma once

#include "program_matrix.h"

namespace jaxmwu {

template <class Lanes>
struct Figures {
  Lanes objective, bound, gap, violation, dual_residual;
  Lanes room;  // the share of itself by which each cost may move, for a gap of 1
};

template <class Lanes, class Matrix>
class Judge {
 public:
  using Numbers = std::vector<Lanes>;
  Numbers cost_size;  // what each reduced cost was last measured against

  Judge(const Programs<Lanes>& lp, const Matrix& matrix, const ProgramBatch& batch)
      : cost_size(lp.cols.size()),
        lp_(lp),
        matrix_(matrix),
        is_single_(batch.is_single()),
        rounding_(batch.rounding()),
        products_(std::max(lp.rows.size(), lp.cols.size())),
        terms_(products_) {}

  // Moves both within their limits, and rounds them as the results will be.
  Figures<Lanes> figures(Numbers& x, Numbers& y) {
    Lanes widest{}, dearest{};
    for (Index col = 0; col < x.size(); ++col) {
      x[col] = rounded(lp_.cols[col].nearest(x[col]));
      widest = larger(magnitude(x[col]), widest);
    }
    Figures<Lanes> found{};
    Lanes gross{}, saved{}, unproved{}, reach{};
    Sum<Lanes> objective, bound;
    multiply(matrix_.rows, x);
    for (Index row = 0; row < y.size(); ++row) {
      y[row] = rounded(lp_.rows[row].of_multiplier().nearest(y[row]));
      dearest = larger(magnitude(y[row]), dearest);
      const Lanes activity = products_[row];
      const auto [low, high] = lp_.rows[row];
      const Lanes limit = activity - low < high - activity ? low : high;
      const Lanes over = larger(low - activity, activity - high), excess = larger(over, Lanes{});
      const Lanes usual = limit == 0 ? matrix_.rows.size[row] * widest : terms_[row];
      const Lanes size = larger(magnitude(limit), smaller(usual, kOne));
      found.violation = larger(share(over + rounding_ * terms_[row], size), found.violation);
      const Lanes paid = y[row] * lp_.rows[row].leaned_on(y[row]);
      bound.add(paid - rounding_ * magnitude(paid));
      saved += magnitude(y[row]) * excess;
    }
    multiply(matrix_.cols, y);
    for (Index col = 0; col < x.size(); ++col) {
      const Lanes cost = lp_.cost[col], price = products_[col], price_terms = terms_[col];
      const Lanes reduced =
          unless_noise(cost - price, tolerance() / 4 * (magnitude(cost) + price_terms));
      const Lanes usual = cost == 0 ? matrix_.cols.size[col] * dearest : price_terms;
      const Lanes limit = lp_.cols[col].leaned_on(reduced);
      const Mask<Lanes> holds = magnitude(limit) < kInfinity<Lanes>;
      const Lanes residual = holds ? Lanes{} : magnitude(reduced);
      cost_size[col] = larger(magnitude(cost), smaller(usual, lp_.dearest));
      found.dual_residual = larger(share(residual, cost_size[col]), found.dual_residual);
      const Lanes unseen = rounding_ * (magnitude(cost) + price_terms) * magnitude(limit);
      objective.add(cost * x[col]), bound.add(holds ? reduced * limit - unseen : Lanes{});
      unproved += residual * magnitude(x[col]), gross += magnitude(cost * x[col]);
      const auto [low, high] = lp_.cols[col];
      const Lanes height = smaller(x[col] - low, high - x[col]);
      reach += high - low < kInfinity<Lanes> ? Lanes{} : cost_size[col] * height;
    }
    const Lanes apart = larger(saved, magnitude(objective.value - bound.value)) + unproved;
    const Lanes size =
        larger(magnitude(objective.value), smaller(larger(gross, lp_.dearest * widest), kOne));
    found.objective = objective.value;
    found.bound =
        (found.dual_residual == 0) & (apart < kInfinity<Lanes>) ? bound.value : -kInfinity<Lanes>;
    found.gap = smaller(share(apart, size), kInfinity<Lanes>);
    found.room = reach > size ? size / reach : kOne;
    return found;
  }

  // Without free variables a proof is usually near, so multipliers without one count for less.
  Lanes error(const Figures<Lanes>& found) const {
    const Lanes residual = (lp_.has_free ? kOne : 100 * kOne) * found.dual_residual;
    return larger(larger(found.gap, found.violation), residual);
  }

  // Whether these multipliers, once tidied, prove that there is no point.
  Mask<Lanes> is_contradiction(Numbers& y) {
    tidy(y, matrix_.rows, [&](Index row) { return lp_.rows[row].of_multiplier(); });
    Lanes proven{}, terms{};
    for (Index row = 0; row < y.size(); ++row) {
      const Lanes term = y[row] * lp_.rows[row].leaned_on(y[row]);
      proven += term, terms += magnitude(term);
    }
    multiply(matrix_.cols, y);
    for (Index col = 0; col < lp_.cols.size(); ++col) {
      const Lanes price = products_[col], price_terms = terms_[col];
      const Lanes reduced = unless_noise(-price, ray_tolerance() * price_terms);
      const Lanes limit = lp_.cols[col].leaned_on(reduced);
      proven += reduced * limit, terms += price_terms * magnitude(limit);
    }
    return proven > 4 * tolerance() * terms;
  }

  // Whether this direction, once tidied, improves the objective and meets no limit.
  Mask<Lanes> is_ray(Numbers& ray) {
    tidy(ray, matrix_.cols, [&](Index col) { return lp_.cols[col].of_ray(); });
    Lanes gain{}, terms{};
    for (Index col = 0; col < ray.size(); ++col) {
      gain -= lp_.cost[col] * ray[col], terms += magnitude(lp_.cost[col] * ray[col]);
    }
    Mask<Lanes> holds = gain > larger(4 * tolerance(), 1e-9) * terms;
    if (any(holds)) multiply(matrix_.rows, ray);
    for (Index row = 0; row < lp_.rows.size() && any(holds); ++row) {
      const Lanes rate = products_[row], rate_terms = terms_[row];
      holds &=
          magnitude(rate - lp_.rows[row].of_ray().nearest(rate)) <= ray_tolerance() * rate_terms;
    }
    return holds;
  }

 private:
  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  const Programs<Lanes>& lp_;
  const Matrix& matrix_;
  bool is_single_;
  double rounding_;
  Numbers products_, terms_;

  void multiply(const auto& lines, const Numbers& vector) {
    lines.multiply(vector, products_), lines.terms(vector, terms_);
  }

  // That of `verify`.
  double tolerance() const { return is_single_ ? 1e-6 : 1e-12; }
  double ray_tolerance() const { return is_single_ ? 1e-10 : 5e-14; }

  static Lanes unless_noise(Lanes sum, Lanes noise) {
    return magnitude(sum) <= noise ? Lanes{} : sum;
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

  // Within its limits, without noise, and with 1 as its largest entry.
  template <class LimitsOf>
  static void tidy(Numbers& ray, const auto& lines, LimitsOf limits_of) {
    Lanes longest{}, widest{};
    for (Index line = 0; line < ray.size(); ++line) {
      ray[line] = limits_of(line).nearest(ray[line]);
      longest = larger(ray[line] * ray[line] / lines.step[line], longest);
      widest = larger(magnitude(ray[line]), widest);
    }
    for (Index line = 0; line < ray.size(); ++line) {
      const Mask<Lanes> matters = ray[line] * ray[line] > 1e-18 * longest * lines.step[line];
      ray[line] = matters ? ray[line] / widest : Lanes{};
    }
  }
};

}  // namespace jaxmwu
