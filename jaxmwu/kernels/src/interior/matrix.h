// A matrix of any sign by rows and by columns, and the scaling that equilibrates it.
#pragma once

#include "common/sparse_matrix.h"
#include "interior/lp.h"

namespace jaxmwu::interior {

// Indexes the entries of a `SparseMatrix` by rows too.
struct Pattern : SparseMatrix<double> {
  Buckets by_row;
  std::vector<Extent> row_extent;
  std::vector<Index> col;  // of each entry, in the order of `by_row`

  Pattern(const Constraints& lps, Members members, Poller& poller)
      : SparseMatrix(lps, members, poller), by_row(row, lps.rows()) {
    std::vector<Index> col_of_entry;
    col_of_entry.reserve(row.size());
    for (Index at = 0; at < lps.cols; ++at) col_of_entry.resize(extent[at].end, at);
    col.reserve(row.size());
    for (const Index entry : by_row.item) col.push_back(col_of_entry[entry]);
    for (Index at = 0; at < lps.rows(); ++at) row_extent.push_back(by_row.extent(at));
  }
};

// The rows or the columns. `Value` is a float if the lanes share the matrix.
template <class Value>
class Lines {
 public:
  std::vector<Value> values;
  std::vector<Value> size;       // the sum of each line's magnitudes
  std::vector<Value> step;       // the square of its scaling factor
  std::vector<Value> rounding;   // the most that a product is off, as a share of its terms
  std::vector<Value> fractions;  // zero for a line of small integers

  Lines(std::span<const Extent> extent, std::span<const Index> across, std::vector<Value> given)
      : values(std::move(given)),
        size(extent.size()),
        step(extent.size(), all_lanes<Value>(1)),
        rounding(size),
        fractions(size),
        extent_(extent),
        across_(across) {
    constexpr Value kUnitRoundoff = all_lanes<Value>(std::numeric_limits<double>::epsilon() / 2);
    for (Index line = 0; line < count(); ++line) {
      rounding[line] = 3 * kUnitRoundoff;
      for (auto [at, entry] : of_line(line)) {
        size[line] += magnitude(entry);
        fractions[line] += inexactness(entry);
        rounding[line] += entry != 0 ? kUnitRoundoff : Value{};
      }
    }
  }

  Index count() const { return static_cast<Index>(extent_.size()); }
  Entries<Value> of_line(Index line) const {
    return Entries<Value>(across_, values).within(extent_[line]);
  }

  template <class Lanes>
  void multiply(const std::vector<Lanes>& vector, std::vector<Lanes>& into) const {
    for (Index line = 0; line < count(); ++line) {
      into[line] = of_line(line).template sum<Lanes>(
          [&](Index at, Value entry) { return entry * vector[at]; });
    }
  }

  // Sums the sizes of each product's terms.
  template <class Lanes>
  void terms(const std::vector<Lanes>& vector, std::vector<Lanes>& into) const {
    for (Index line = 0; line < count(); ++line) {
      into[line] = of_line(line).template sum<Lanes>(
          [&](Index at, Value entry) { return magnitude(entry * vector[at]); });
    }
  }

 private:
  std::span<const Extent> extent_;
  std::span<const Index> across_;
};

template <class Value>
class Matrix {
 public:
  Lines<Value> cols, rows;
  Value max_row_size{};  // NaN if any is
  const std::size_t work;

  Matrix(const Pattern& pattern, Members members)
      : cols(pattern.extent, pattern.row, by_columns(pattern, members)),
        rows(pattern.row_extent, pattern.col, by_rows(pattern, cols.values)),
        work(2 * pattern.row.size() + rows.count() + cols.count()) {
    for (const Value size : rows.size) {
      max_row_size = size <= max_row_size ? max_row_size : size + max_row_size * 0;
    }
  }

  // Ruiz's scaling, and then Pock and Chambolle's, which leaves a norm of at most 1.
  void equilibrate(Poller& poller) {
    for (int pass = 0; pass <= kRuizPasses; ++pass) {
      std::vector<Value> of_rows = rescaled(rows, cols.step, pass == kRuizPasses);
      cols.step = rescaled(cols, rows.step, pass == kRuizPasses);
      rows.step = std::move(of_rows);
      poller.after(work);
    }
    for (Value& factor : rows.step) factor *= factor;
    for (Value& factor : cols.step) factor *= factor;
  }

 private:
  static constexpr int kRuizPasses = 6;

  static std::vector<Value> by_columns(const Pattern& pattern, Members members) {
    std::vector<Value> values;
    pattern.read_values(members, values);
    return values;
  }

  static std::vector<Value> by_rows(const Pattern& pattern, const std::vector<Value>& by_col) {
    std::vector<Value> values;
    values.reserve(by_col.size());
    for (const Index entry : pattern.by_row.item) values.push_back(by_col[entry]);
    return values;
  }

  static std::vector<Value> rescaled(const Lines<Value>& lines, const std::vector<Value>& other,
                                     bool by_sums) {
    std::vector<Value> factors(lines.count());
    const auto term = [&](Index at, Value entry) { return magnitude(entry * other[at]); };
    for (Index line = 0; line < lines.count(); ++line) {
      const Entries<Value> entries = lines.of_line(line);
      const Value norm =
          by_sums ? entries.template sum<Value>(term) : entries.template largest<Value>(term);
      factors[line] = norm > 0 ? square_root(lines.step[line] / norm) : lines.step[line];
    }
    return factors;
  }
};

}  // namespace jaxmwu::interior
