// The LDL' factorisation of the quasi-definite KKT matrix, for one member in each lane.
#pragma once

#include "interior/symbolic.h"

namespace jaxmwu::interior {

// A row-major matrix that lies in a span.
template <class Lanes>
struct Block {
  std::span<Lanes> values;
  std::size_t width;

  std::span<Lanes> row(std::size_t index) const { return values.subspan(index * width, width); }
};

// into[i][j] -= left[i] . right[j] over the first `depth` entries, for a tile kept in registers.
template <std::size_t kRows, std::size_t kCols, class Lanes>
void subtract_tile(Block<Lanes> into, std::size_t row, std::size_t col, Block<Lanes> left,
                   Block<Lanes> right, std::size_t right_row, std::size_t depth) {
  std::array<std::array<Lanes, kCols>, kRows> sums{};
  const std::span<const Lanes> lefts = left.values.subspan(row * left.width);
  const std::span<const Lanes> rights = right.values.subspan(right_row * right.width);
  for (std::size_t at = 0; at < depth; ++at) {
#pragma GCC unroll 4
    for (std::size_t i = 0; i < kRows; ++i) {
      const Lanes entry = lefts[i * left.width + at];
#pragma GCC unroll 4
      for (std::size_t j = 0; j < kCols; ++j) sums[i][j] += entry * rights[j * right.width + at];
    }
  }
#pragma GCC unroll 4
  for (std::size_t i = 0; i < kRows; ++i) {
#pragma GCC unroll 4
    for (std::size_t j = 0; j < kCols; ++j) into.row(row + i)[col + j] -= sums[i][j];
  }
}

template <class Lanes>
class Ldlt {
 public:
  using Values = std::vector<Lanes>;

  Ldlt(const Symbolic& symbolic, Poller& poller)
      : pattern_(symbolic),
        poller_(poller),
        block_size_(symbolic.dense_nodes()),
        factor_(symbolic.row.size() + block_size_ * block_size_),
        panel_(block_size_ * symbolic.panel.size()),
        scaled_rows_(kTileCols * std::max(block_size_, symbolic.panel.size())),
        pivot_(symbolic.nodes),
        inverse_(symbolic.nodes),
        size_(symbolic.nodes),
        work_(symbolic.nodes) {}

  // `entries` are the LP's, by columns. The diagonal is negative for columns and positive for rows.
  void factorise(const Values& entries, const Values& diagonal) {
    std::ranges::fill(factor_, Lanes{});
    for (std::size_t at = 0; at < entries.size(); ++at) {
      factor_[pattern_.place_of_entry[at]] += entries[at];
    }
    for (Index at = 0; at < pattern_.nodes; ++at) {
      pivot_[at] = diagonal[pattern_.order[at]];
      size_[at] = magnitude(pivot_[at]);
    }
    for (Index column = 0; column < pattern_.sparse_nodes; ++column) factorise_sparse(column);
    for (std::size_t at = 0; at < block_size_; ++at) {
      block().row(at)[at] = diagonal[pattern_.order[pattern_.sparse_nodes + at]];
    }
    for (const auto& columns : pattern_.alike) scatter_to_block(columns);
    for (const Index column : pattern_.alone) scatter_to_block(std::array{column});
    subtract_panel();
    factorise_block();
  }

  // In place. Entries are in the order of the columns and rows.
  void solve(Values& vector) {
    const Index sparse = pattern_.sparse_nodes;
    const std::span<Lanes> work = work_, tail = work.subspan(sparse);
    for (Index at = 0; at < pattern_.nodes; ++at) work[at] = vector[pattern_.order[at]];
    for (Index column = 0; column < sparse; ++column) {
      const Lanes value = work[column];
      for (auto [row, entry] : entries_of(column)) work[row] -= entry * value;
    }
    for (std::size_t at = 0; at < block_size_; ++at)
      tail[at] -= dot(block().row(at).first(at), tail);
    for (Index at = 0; at < pattern_.nodes; ++at) work[at] *= inverse_[at];
    for (std::size_t at = block_size_; at-- > 0;) {
      const std::span<const Lanes> row = block().row(at);
      const Lanes value = tail[at];
      for (std::size_t before = 0; before < at; ++before) tail[before] -= row[before] * value;
    }
    for (Index column = sparse; column-- > 0;) {
      work[column] -= entries_of(column).template sum<Lanes>(
          [&](Index row, Lanes entry) { return entry * work[row]; });
    }
    for (Index at = 0; at < pattern_.nodes; ++at) vector[pattern_.order[at]] = work[at];
    poller_.after(factor_.size());
  }

 private:
  static constexpr std::size_t kTileRows = 4, kTileCols = 3;
  // A pivot below the first share of its terms is lost in rounding, and is replaced by the second.
  static constexpr double kLostPivot = 1e-15, kReplacedPivot = 1e-6;
  // Every pivot grows by this share of its terms, or dependent rows would divide by noise.
  static constexpr double kDamping = 8e-15;

  const Symbolic& pattern_;
  Poller& poller_;
  std::size_t block_size_;
  Values factor_, panel_, scaled_rows_;
  Values pivot_, inverse_, size_;  // `size_` sums the sizes of a pivot's terms
  Values work_;

  Block<Lanes> block() { return {std::span(factor_).subspan(pattern_.row.size()), block_size_}; }

  Entries<Lanes> entries_from(Index column, std::size_t first) const {
    const std::size_t count = pattern_.begin[column + 1] - first;
    return {std::span(pattern_.row).subspan(first, count),
            std::span(factor_).subspan(first, count)};
  }
  Entries<Lanes> entries_of(Index column) const {
    return entries_from(column, pattern_.begin[column]);
  }

  static Lanes dot(std::span<const Lanes> first, std::span<const Lanes> second) {
    Lanes even{}, odd{};
    std::size_t at = 0;
    for (; at + 1 < first.size(); at += 2) {
      even += first[at] * second[at];
      odd += first[at + 1] * second[at + 1];
    }
    return at < first.size() ? even + odd + first[at] * second[at] : even + odd;
  }

  void set_pivot(Index at, Lanes value) {
    const double sign = pattern_.order[at] < pattern_.cols ? -1 : 1;
    const Mask<Lanes> is_sound = sign * value > kLostPivot * size_[at];
    pivot_[at] = is_sound ? value + sign * kDamping * size_[at] : sign * kReplacedPivot * size_[at];
    inverse_[at] = 1 / pivot_[at];
  }

  // Left-looking: the column gathers the updates of those before it.
  void factorise_sparse(Index column) {
    const std::span<Lanes> work = work_, factor = factor_;
    const std::size_t first = pattern_.begin[column], end = pattern_.begin[column + 1];
    const std::size_t first_update = pattern_.updates_begin[column];
    const auto updates =
        std::span(pattern_.updates)
            .subspan(first_update, pattern_.updates_begin[column + 1] - first_update);
    Lanes pivot = pivot_[column];
    if (!updates.empty()) {
      for (auto [row, entry] : entries_of(column)) work[row] = entry;
      for (const auto [earlier, offset] : updates) {
        const std::size_t place = pattern_.begin[earlier] + offset;
        const Lanes scaled = factor[place] * pivot_[earlier];
        pivot -= factor[place] * scaled;
        for (auto [row, entry] : entries_from(earlier, place + 1)) work[row] -= entry * scaled;
      }
      for (std::size_t place = first; place < end; ++place)
        factor[place] = work[pattern_.row[place]];
      poller_.after(updates.size() * (end - first));
    }
    set_pivot(column, pivot);
    const Lanes inverse = inverse_[column];
    for (std::size_t place = first; place < end; ++place) {
      const Lanes entry = factor[place];
      factor[place] = entry * inverse;
      size_[pattern_.row[place]] += magnitude(entry * factor[place]);
    }
  }

  // The columns have the same rows in the block.
  template <std::size_t kCount>
  void scatter_to_block(const std::array<Index, kCount>& columns) {
    const std::span<const Index> rows = pattern_.rows_in_block(columns[0]);
    const Index sparse = pattern_.sparse_nodes;
    const Block<Lanes> into = block();
    std::array<std::span<const Lanes>, kCount> entries;
    for (std::size_t k = 0; k < kCount; ++k) {
      entries[k] = std::span(factor_).subspan(pattern_.dense_begin[columns[k]], rows.size());
    }
    for (std::size_t last = 0; last < rows.size(); ++last) {
      const std::span<Lanes> row = into.row(rows[last] - sparse);
      std::array<Lanes, kCount> scaled;
      for (std::size_t k = 0; k < kCount; ++k) scaled[k] = entries[k][last] * pivot_[columns[k]];
      for (std::size_t at = 0; at <= last; ++at) {
        Lanes value = row[rows[at] - sparse];
#pragma GCC unroll 4
        for (std::size_t k = 0; k < kCount; ++k) value -= entries[k][at] * scaled[k];
        row[rows[at] - sparse] = value;
      }
    }
    poller_.after(rows.size() * rows.size());
  }

  // Subtracts from up to `kTileCols` columns of the block, from `col` on and below the diagonal.
  void subtract_columns(std::size_t col, Block<Lanes> left, std::size_t depth, auto pivot_of) {
    const std::size_t count = std::min(kTileCols, block_size_ - col);
    const Block<Lanes> right{scaled_rows_, depth};
    for (std::size_t j = 0; j < count; ++j) {
      const std::span<const Lanes> row = left.row(col + j);
      for (std::size_t at = 0; at < depth; ++at) right.row(j)[at] = row[at] * pivot_of(at);
    }
    std::size_t row = col;
    for (; row + kTileRows <= block_size_; row += kTileRows) {
      subtract_tile<kTileRows, kTileCols>(block(), row, col, left, right, 0, depth);
    }
    for (; row < block_size_ && count == kTileCols; ++row) {
      subtract_tile<1, kTileCols>(block(), row, col, left, right, 0, depth);
    }
    for (; row < block_size_; ++row) {
      for (std::size_t j = 0; j < count; ++j) {
        subtract_tile<1, 1>(block(), row, col + j, left, right, j, depth);
      }
    }
    poller_.after((block_size_ - col) * depth);
  }

  void subtract_panel() {
    const Block<Lanes> panel{panel_, pattern_.panel.size()};
    if (panel.width == 0) return;
    for (std::size_t at = 0; at < panel.width; ++at) {
      const Index column = pattern_.panel[at];
      for (auto [row, entry] : entries_from(column, pattern_.dense_begin[column])) {
        panel.row(row - pattern_.sparse_nodes)[at] = entry;
      }
    }
    for (std::size_t col = 0; col < block_size_; col += kTileCols) {
      subtract_columns(col, panel, panel.width,
                       [&](std::size_t at) { return pivot_[pattern_.panel[at]]; });
    }
  }

  void factorise_block() {
    const Index sparse = pattern_.sparse_nodes;
    for (std::size_t first = 0; first < block_size_; first += kTileCols) {
      subtract_columns(first, block(), first, [&](std::size_t at) { return pivot_[sparse + at]; });
      const std::size_t end = std::min(first + kTileCols, block_size_);
      for (std::size_t col = first; col < end; ++col) {
        set_pivot(static_cast<Index>(sparse + col), block().row(col)[col]);
        const Lanes inverse = inverse_[sparse + col];
        for (std::size_t at = col + 1; at < block_size_; ++at) {
          const std::span<Lanes> row = block().row(at);
          const Lanes entry = row[col];
          row[col] = entry * inverse;
          size_[sparse + at] += magnitude(entry * row[col]);
          for (std::size_t later = col + 1; later < std::min(end, at + 1); ++later) {
            row[later] -= entry * block().row(later)[col];
          }
        }
      }
    }
  }
};

}  // namespace jaxmwu::interior
