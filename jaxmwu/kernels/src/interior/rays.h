// Finds rays and Farkas certificates in the drift of the iterates, like `methods/signed_rays.py`.
//
// A drift lies on the edge of its cone, so rounding leaves half of its tight entries outside, and
// it proves nothing. It is moved just inside the cone by gradient steps, and then snapped to a
// grid, which is exact for small integer data. The caller tests what comes out.
#pragma once

#include "interior/certificate.h"

namespace jaxmwu::interior {

template <class Lanes>
class Rays {
 public:
  using Values = std::vector<Lanes>;

  Rays(const Lp<Lanes>& lp, const Matrix<Lanes>& matrix, bool has_single_results)
      : lp_(lp), matrix_(matrix), farkas_margin_(has_single_results ? kMarginInFloat32 : 0) {}

  // `test(lanes)` looks at the changed drift, and returns the lanes that need no other try.
  template <class Test>
  void try_ray(Values& drift, Mask<Lanes> lanes, Test test) {
    const auto cone = [&](Index col) { return lp_.cols[col].recession_cone(); };
    tidy(drift, matrix_.cols, cone);
    Lanes gain{};
    for (Index col = 0; col < drift.size(); ++col) gain -= lp_.cost[col] * drift[col];
    lanes &= gain > 0;
    if (!any(lanes)) return;
    multiply(matrix_.rows, drift);
    for (Index row = 0; row < products_.size(); ++row) {
      lanes &= is_tight(row) | (lp_.rows[row].recession_cone().beyond(products_[row]) <= 0);
    }
    if (!any(lanes)) return;
    aim([&](Index row) { return lp_.rows[row].recession_cone(); }, 0);
    try_candidates(drift, lanes, matrix_.cols, matrix_.rows, cone, test);
  }

  // A far bound is avoided like a missing one.
  template <class Test>
  void try_farkas(Values& drift, Mask<Lanes> lanes, Test test) {
    const auto cone = [&](Index row) { return lp_.rows[row].dual_cone(); };
    tidy(drift, matrix_.rows, cone);
    Lanes gain{};
    for (Index row = 0; row < drift.size(); ++row) {
      gain += drift[row] * lp_.rows[row].active(drift[row]);
    }
    multiply(matrix_.cols, drift);
    for (Index col = 0; col < products_.size(); ++col) {
      gain -= is_tight(col) ? Lanes{} : products_[col] * lp_.cols[col].active(-products_[col]);
    }
    lanes &= gain > 0;
    if (!any(lanes)) return;
    const auto cone_of_products = [&](Index col) {
      const auto [low, high] = lp_.cols[col];
      const Mask<Lanes> has_low =
          lp_.cols[col].has_low() & (-low <= kFar * larger(magnitude(high), kOne));
      const Mask<Lanes> has_high =
          lp_.cols[col].has_high() & (high <= kFar * larger(magnitude(low), kOne));
      return Bounds<Lanes>{has_low ? -kInfinity<Lanes> : Lanes{},
                           has_high ? kInfinity<Lanes> : Lanes{}};
    };
    aim(cone_of_products, farkas_margin_);
    try_candidates(drift, lanes, matrix_.rows, matrix_.cols, cone, test);
  }

 private:
  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  static constexpr double kDenominator = 12252240;  // every integer up to 18 divides it
  static constexpr int kMaxRepairs = 200;
  // As shares of a product's terms: below what it is tight, and how far inside its cone it is
  // moved.
  static constexpr double kTight = 1e-8, kNoise = 1e-9, kMarginInFloat32 = 2e-6;
  static constexpr double kFar = 1e3;  // times its other bound, or 1

  const Lp<Lanes>& lp_;
  const Matrix<Lanes>& matrix_;
  double farkas_margin_;
  Values products_, terms_, allowed_, start_, gradient_;
  std::vector<Bounds<Lanes>> target_;

  void multiply(const auto& lines, const Values& vector) {
    products_.resize(lines.count());
    terms_.resize(lines.count());
    lines.multiply(vector, products_);
    lines.terms(vector, terms_);
  }

  Mask<Lanes> is_tight(Index line) const {
    return magnitude(products_[line]) <= kTight * terms_[line];
  }

  // Projects the drift onto its cone, removes noise, and scales its largest entry to 1.
  static void tidy(Values& drift, const auto& lines, auto cone) {
    Lanes longest{}, widest{};
    for (Index line = 0; line < drift.size(); ++line) {
      drift[line] = cone(line).nearest(drift[line]);
      longest = larger(drift[line] * drift[line] / lines.step[line], longest);
      widest = larger(magnitude(drift[line]), widest);
    }
    for (Index line = 0; line < drift.size(); ++line) {
      const Mask<Lanes> matters =
          drift[line] * drift[line] > kNoise * kNoise * longest * lines.step[line];
      drift[line] = matters ? drift[line] / widest : Lanes{};
    }
  }

  // Chooses where the tight products should lie.
  void aim(auto cone, double share) {
    target_.resize(products_.size());
    allowed_.resize(products_.size());
    for (Index line = 0; line < products_.size(); ++line) {
      const auto [low, high] = cone(line);
      const Lanes margin = share * terms_[line];
      const Bounds<Lanes> inside{high > 0 ? low + margin : low, low < 0 ? high - margin : high};
      target_[line] = {is_tight(line) ? inside.low : -kInfinity<Lanes>,
                       is_tight(line) ? inside.high : kInfinity<Lanes>};
      allowed_[line] = larger(margin, kFloat64Rounding * terms_[line]) / 4;
    }
  }

  void try_candidates(Values& drift, Mask<Lanes> lanes, const auto& lines, const auto& image,
                      auto cone, auto test) {
    start_ = drift;
    repair(drift, lanes, lines, image, cone);
    lanes &= !test(lanes);
    if (!any(lanes)) return;
    for (Index line = 0; line < drift.size(); ++line) {
      const auto nearest = [](double value) { return std::round(value); };
      drift[line] = each_lane(kDenominator * start_[line], nearest) / kExactGrid;
    }
    test(lanes);
  }

  // Gradient steps on the squared distance of the products from their targets.
  void repair(Values& drift, Mask<Lanes> lanes, const auto& lines, const auto& image, auto cone) {
    gradient_.resize(drift.size());
    for (int step = 0; step < kMaxRepairs; ++step) {
      Mask<Lanes> misses{};
      for (Index line = 0; line < products_.size(); ++line) {
        const Lanes miss = products_[line] - target_[line].nearest(products_[line]);
        misses |= magnitude(miss) > allowed_[line];
        products_[line] = image.step[line] * miss;
      }
      lanes &= misses;
      if (!any(lanes)) return;
      lines.multiply(products_, gradient_);
      for (Index line = 0; line < drift.size(); ++line) {
        const Lanes moved = cone(line).nearest(drift[line] - lines.step[line] * gradient_[line]);
        drift[line] = lanes & (start_[line] != 0) ? moved : drift[line];
      }
      image.multiply(drift, products_);
    }
  }
};

}  // namespace jaxmwu::interior
