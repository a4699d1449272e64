// The matrix of a smoothed LP by columns. Covering rows come last, and their entries are negated.
#pragma once

#include "layer.h"
#include "program_lines.h"

namespace jaxmwu {

// Zero unless the `size` is positive.
template <class Lanes>
Lanes ratio(Lanes part, Lanes size) {
  return size > 0 ? part / size : Lanes{};
}

template <class Lanes>
std::vector<Lanes> read_lanes(const Numbers& numbers, const Members& members, Index count) {
  std::vector<Lanes> found(count);
  std::visit(
      [&](auto view) {
        for (Index at = 0; at < count; ++at) {
          found[at] = of_members<Lanes>(members, [&](auto member) { return view(member, at); });
        }
      },
      numbers);
  return found;
}

// Of `members` members from `first` on.
struct LayerPattern {
  std::array<SignedPattern, 2> sides;

  LayerPattern(const LayerRows& batch, std::size_t first, std::size_t members, Pace& pace)
      : sides{SignedPattern(batch.sides[0], batch.cols, first, members, pace),
              SignedPattern(batch.sides[1], batch.cols, first, members, pace)} {}
};

// `Value` is a float if the lanes share the matrix.
template <class Value>
class LayerMatrix {
 public:
  Index rows, cols;
  std::vector<Index> all;  // the columns
  Value fault{};           // NaN if an entry is negative or not finite

  LayerMatrix(const LayerRows& batch, const LayerPattern& pattern, const Members& members)
      : rows(batch.rows()), cols(batch.cols), begin_(1) {
    const std::array stored{pattern.sides[0].values<Value>(members),
                            pattern.sides[1].values<Value>(members)};
    for (Index col = 0; col < cols; ++col) {
      for (const Index side : {0u, 1u}) {
        const SignedPattern::Lines& lines = pattern.sides[side].by_col;
        for (Index at = lines.begin[col]; at < lines.begin[col + 1]; ++at) {
          const Value entry = stored[side][lines.source[at]];
          fault += (entry < 0 ? kInfinity<Value> : entry) * 0;
          rows_.push_back(lines.across[at] + side * batch.pack_rows());
          values_.push_back(side ? -entry : entry);
        }
      }
      all.push_back(col);
      begin_.push_back(static_cast<Index>(rows_.size()));
    }
  }

  Entries<Value> column(Index col) const {
    return Entries<Value>(rows_, values_).within({begin_[col], begin_[col + 1]});
  }
  std::size_t work() const { return rows_.size() + rows + cols; }

  template <class Lanes>
  Lanes price(Index col, const std::vector<Lanes>& y) const {
    return column(col).template sum<Lanes>([&](Index row, Value entry) { return entry * y[row]; });
  }

  // The largest of a column's rows' numbers, or zero.
  template <class Lanes>
  Lanes most(Index col, const std::vector<Lanes>& of_rows) const {
    return column(col).template largest<Lanes>(
        [&](Index row, Value entry) { return if_present(entry, of_rows[row]); });
  }

  // Most of `x` is zero.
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

  // With an error that does not grow with a row's length. `x` must be finite.
  template <class Lanes>
  std::vector<Lanes> careful_load(const std::vector<Lanes>& x) const {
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
  std::vector<Index> begin_, rows_;
  std::vector<Value> values_;
};

}  // namespace jaxmwu
