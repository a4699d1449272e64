// The matrix of a smoothed LP by columns. Covering rows come last, and their entries are negated.
#pragma once

#include "common/sparse_matrix.h"
#include "layer/layer.h"

namespace jaxmwu::layer {

// Zero unless the `size` is positive.
template <class Lanes>
Lanes ratio(Lanes part, Lanes size) {
  return size > 0 ? part / size : Lanes{};
}

// `Value` is a float if the lanes share the matrix.
template <class Value>
class Matrix {
 public:
  const Index rows, cols;
  const std::span<const Index> all;  // the columns
  Value fault{};                     // NaN if an entry is negative or not finite

  Matrix(const SparseMatrix<double>& pattern, Members members)
      : rows(pattern.batch.rows()),
        cols(pattern.batch.cols),
        all(pattern.original),
        row_(pattern.row),
        extent_(pattern.extent) {
    pattern.read_values(members, values_);
    for (std::size_t at = 0; at < values_.size(); ++at) {
      fault += (values_[at] < 0 ? kInfinity<Value> : values_[at]) * 0;
      if (row_[at] >= pattern.batch.pack_rows()) values_[at] = -values_[at];
    }
  }

  Entries<Value> column(Index col) const {
    return Entries<Value>(row_, values_).within(extent_[col]);
  }
  std::size_t work() const { return row_.size() + rows + cols; }

  // The column's entry of `A' y`.
  template <class Lanes>
  Lanes dot(Index col, const std::vector<Lanes>& y) const {
    return column(col).template sum<Lanes>([&](Index row, Value entry) { return entry * y[row]; });
  }

  // The largest of a column's rows' numbers, or zero.
  template <class Lanes>
  Lanes most(Index col, const std::vector<Lanes>& of_rows) const {
    return column(col).template largest<Lanes>(
        [&](Index row, Value entry) { return if_present(entry, of_rows[row]); });
  }

  // Computes `A x` over some columns, and skips the many where `x` is zero.
  template <class Lanes>
  void load(std::span<const Index> among, const std::vector<Lanes>& x,
            std::vector<Lanes>& into) const {
    into.assign(rows, Lanes{});
    Lanes* const sums = into.data();
    for (const Index col : among) {
      const Lanes amount = x[col];
      if (!any(amount != 0)) continue;
      for (auto [row, entry] : column(col)) sums[row] += entry * amount;
    }
  }

  // Computes `A x` by compensated sums. `x` must be finite.
  template <class Lanes>
  std::vector<Lanes> compensated_load(const std::vector<Lanes>& x) const {
    std::vector<Sum<Lanes>> sums(rows);
    for (Index col = 0; col < cols; ++col) {
      if (!any(x[col] != 0)) continue;
      for (auto [row, entry] : column(col)) sums[row].add(entry * x[col]);
    }
    std::vector<Lanes> found(rows);
    for (Index row = 0; row < rows; ++row) found[row] = sums[row].value;
    return found;
  }

 private:
  std::span<const Index> row_;
  std::span<const Extent> extent_;
  std::vector<Value> values_;
};

}  // namespace jaxmwu::layer
