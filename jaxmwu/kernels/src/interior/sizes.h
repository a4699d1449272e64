// Estimates the size of each variable and row from the matrix and the limits, like
// `diff/general/sizes.py`.
#pragma once

#include "interior/matrix.h"

namespace jaxmwu::interior {

// A maximum of squares that is smooth in the numbers: their mean, weighted by themselves.
template <class Lanes>
class SoftMaximum {
 public:
  void add(Lanes value) {
    const Lanes square = value * value;
    squares_ += square;
    fourths_ += square * square;
  }
  // The inverse of its root, or zero if all numbers were.
  Lanes inverse() const { return fourths_ > 0 ? square_root(squares_ / fourths_) : Lanes{}; }

 private:
  Lanes squares_{}, fourths_{};
};

// Returns the columns' sizes and then the rows'. `is_left_out(col)` marks the masked columns.
template <class Lanes, class IsLeftOut>
std::vector<Lanes> sizes_of(const Matrix<Lanes>& matrix, const Limits<Lanes>& limits,
                            IsLeftOut is_left_out) {
  constexpr int kPasses = 2;
  constexpr Lanes kOne = all_lanes<Lanes>(1);
  const Index cols = matrix.cols.count(), rows = matrix.rows.count();
  const auto factor_of = [](Entries<Lanes> line, const std::vector<Lanes>& across) {
    SoftMaximum<Lanes> most;
    for (auto [at, entry] : line) most.add(entry * across[at]);
    return most.inverse();
  };
  std::vector<Lanes> of_cols(cols), of_rows(rows);
  for (Index col = 0; col < cols; ++col) of_cols[col] = is_left_out(col) ? Lanes{} : kOne;
  for (int pass = 0; pass < kPasses; ++pass) {
    for (Index row = 0; row < rows; ++row)
      of_rows[row] = factor_of(matrix.rows.of_line(row), of_cols);
    for (Index col = 0; col < cols; ++col) {
      of_cols[col] = is_left_out(col) ? Lanes{} : factor_of(matrix.cols.of_line(col), of_rows);
    }
  }
  SoftMaximum<Lanes> most;
  const auto add = [&](Bounds<Lanes> bounds, Lanes factor) {
    most.add(bounds.has_low() ? bounds.low * factor : Lanes{});
    most.add(bounds.has_high() ? bounds.high * factor : Lanes{});
  };
  for (Index row = 0; row < rows; ++row) add(limits.rows[row], of_rows[row]);
  for (Index col = 0; col < cols; ++col) {
    add(limits.cols[col], of_cols[col] > 0 ? 1 / of_cols[col] : Lanes{});
  }
  const Lanes unit = most.inverse() > 0 ? 1 / most.inverse() : kOne;
  std::vector<Lanes> sizes;
  sizes.reserve(cols + rows);
  for (const Lanes factor : of_cols) sizes.push_back(factor > 0 ? unit * factor : unit);
  for (const Lanes factor : of_rows) sizes.push_back(factor > 0 ? unit / factor : unit);
  return sizes;
}

}  // namespace jaxmwu::interior
