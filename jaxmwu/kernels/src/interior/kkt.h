// Solves a barrier problem's Newton system: x = W (force + A' y) and A x + (V + P) y = residual.
//
// The weights W and V are the inverse curvatures of the columns and the rows. The small penalty P
// gives dependent rows unique duals.
#pragma once

#include "interior/ldlt.h"

namespace jaxmwu::interior {

// Stands for the infinite weight of a row without limits, and its inverse for a weight of zero.
inline constexpr double kHugeWeight = 1e150;
// The usual share for the penalty, and the least that is not lost in the factorisation.
inline constexpr double kPenalty = 1e-11, kMinPenalty = 1e-13;

template <class Lanes>
class Kkt {
 public:
  using Values = std::vector<Lanes>;
  Values penalty;
  Values solution;  // the columns' x and then the rows' y

  Kkt(const Symbolic& symbolic, Poller& poller)
      : penalty(symbolic.nodes - symbolic.cols),
        solution(symbolic.nodes),
        cols_(symbolic.cols),
        factor_(symbolic, poller),
        diagonal_(solution),
        right_side_(solution),
        correction_(solution) {}

  // `weight(at)` is that of a column or a row, and a row's penalty is a `share` of its diagonal in
  // A W A', plus `least(row)`.
  template <class Weight, class Least>
  void factorise(const Matrix<Lanes>& matrix, Weight weight, Lanes share, Least least) {
    matrix_ = &matrix;
    for (Index col = 0; col < cols_; ++col) {
      correction_[col] = weight(col);
      diagonal_[col] = -1 / (correction_[col] + 1 / kHugeWeight);
    }
    for (Index row = 0; row < penalty.size(); ++row) {
      const Lanes pivot = matrix.rows.of_line(row).template sum<Lanes>(
          [&](Index col, Lanes entry) { return entry * entry * correction_[col]; });
      penalty[row] = share * pivot + least(row);
      const Lanes sum = weight(cols_ + row) + penalty[row];
      diagonal_[cols_ + row] =
          (sum > 0) & (sum < kHugeWeight) ? sum : all_lanes<Lanes>(kHugeWeight);
    }
    factor_.factorise(matrix.cols.values, diagonal_);
  }

  // `solution` arrives as the negated force and then the residual. Only the `careful` lanes refine.
  void solve(Mask<Lanes> careful) {
    if (any(careful)) right_side_ = solution;
    factor_.solve(solution);
    for (int round = 0; round < kRefinements && any(careful); ++round) careful = refine(careful);
  }

 private:
  static constexpr int kRefinements = 2;
  static constexpr double kAccurate = 1e-12;  // a residual, as a share of its terms

  const Index cols_;
  const Matrix<Lanes>* matrix_ = nullptr;
  Ldlt<Lanes> factor_;
  Values diagonal_, right_side_, correction_;

  // Returns the lanes that needed it.
  Mask<Lanes> refine(Mask<Lanes> lanes) {
    Mask<Lanes> is_rough{};
    for (Index at = 0; at < solution.size(); ++at) {
      const bool is_col = at < cols_;
      const Lanes own = diagonal_[at] * solution[at];
      Lanes left = right_side_[at] - own, terms = magnitude(own);
      for (auto [other, entry] :
           is_col ? matrix_->cols.of_line(at) : matrix_->rows.of_line(at - cols_)) {
        const Lanes term = entry * solution[is_col ? cols_ + other : other];
        left -= term;
        terms += magnitude(term);
      }
      correction_[at] = left;
      is_rough |= magnitude(left) > kAccurate * terms;
    }
    lanes &= is_rough;
    if (!any(lanes)) return lanes;
    factor_.solve(correction_);
    for (Index at = 0; at < solution.size(); ++at) {
      solution[at] = lanes ? solution[at] + correction_[at] : solution[at];
    }
    return lanes;
  }
};

}  // namespace jaxmwu::interior
