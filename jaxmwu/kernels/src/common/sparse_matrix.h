// Builds a batch's constraint matrix in compressed sparse columns, for every solver.
#pragma once

#include <numeric>

#include "common/entries.h"
#include "common/threads.h"
#include "common/views.h"

namespace jaxmwu {

// With the longest columns first, a loop's length seldom surprises the branch predictor.
enum class ColumnOrder { kAsGiven, kLongestFirst };

// Holds the entries that are nonzero in any member. A repeated index stays two entries.
template <class Real>
class SparseMatrix {
 public:
  const Constraints& batch;
  const bool values_vary;       // between the members
  std::vector<Index> original;  // the caller's index of each column
  std::vector<Extent> extent;
  std::vector<Index> row;
  std::vector<Real> value;  // empty if they vary, or if all are 1
  // Of the first member's values and 1. `min_value` is -1 if any is negative or NaN.
  Real min_value = 1, max_value = 1;

  // The `members` must share a pattern.
  SparseMatrix(const Constraints& given, Members members, Poller& poller,
               ColumnOrder order = ColumnOrder::kAsGiven)
      : batch(given), values_vary(members.count > 1 && !given.share_values()) {
    std::vector<Index> next(batch.cols);
    Real low = 1, high = 1;
    for_each_nonzero(members, poller, [&](Index, Index col, Real entry, Index) {
      ++next[col];
      if (entry == 1) return;
      low = entry >= 0 ? std::min(low, entry) : -1;
      high = std::max(high, entry);
    });
    min_value = low;
    max_value = high;
    row.resize(lay_out_columns(next, order));
    source_.resize(values_vary ? row.size() : 0);
    value.resize(values_vary || low == high ? 0 : row.size());
    for_each_nonzero(members, poller, [&](Index in_row, Index col, Real entry, Index source) {
      const Index at = next[col]++;
      row[at] = in_row;
      if (!source_.empty()) source_[at] = source;
      if (!value.empty()) value[at] = entry;
    });
  }

  Real value_at(std::size_t at) const { return value.empty() ? 1 : value[at]; }

  // Reads the values of some of its members, one in each lane.
  template <class Lanes>
  void read_values(Members members, std::vector<Lanes>& into) const {
    into.resize(row.size());
    for (std::size_t at = 0; at < row.size() && !values_vary; ++at) {
      into[at] = value_at(at) - Lanes{};
    }
    Index first_row = 0;
    for (const RowBlock& block : batch.blocks) {
      const auto read_block = [&](auto view) {
        for (std::size_t at = 0; at < row.size(); ++at) {
          const Index in_block = row[at] - first_row;
          if (in_block >= block.rows) continue;
          const Index second = block.indices ? source_[at] : in_block;
          const Index third = block.indices ? 0 : source_[at];
          into[at] =
              gather<Lanes>(members, [&](auto member) { return view(member, second, third); });
        }
      };
      if (values_vary && block.rows) std::visit(read_block, block.values);
      first_row += block.rows;
    }
  }

 private:
  std::vector<Index> source_;  // each entry's place among the stored values, or its column

  // Calls `visit(row, col, value, source)` with the first member's values.
  template <class Visit>
  void for_each_nonzero(Members members, Poller& poller, Visit visit) const {
    constexpr std::size_t kPiece = 1 << 16;
    const std::size_t first = members.first, end = first + (values_vary ? members.count : 1);
    Index first_row = 0;
    for (const RowBlock& block : batch.blocks) {
      const auto read_block = [&](auto values) {
        const auto offer = [&](Index in_block, Index col, Index source, Index second, Index third) {
          const auto entry = values(first, second, third);
          bool is_used = entry != 0;
          for (std::size_t member = first + 1; !is_used && member < end; ++member) {
            is_used = values(member, second, third) != 0;
          }
          if (is_used) visit(first_row + in_block, col, static_cast<Real>(entry), source);
        };
        for (Index in_block = 0; in_block < block.rows && !block.indices; ++in_block) {
          for (Index col = 0; col < batch.cols; ++col) offer(in_block, col, col, in_block, col);
          poller.after(batch.cols);
        }
        const SparseIndices indices = block.indices.value_or(SparseIndices{});
        for (std::size_t piece = 0; piece < indices.count; piece += kPiece) {
          const auto piece_end = static_cast<Index>(std::min(piece + kPiece, indices.count));
          for (auto at = static_cast<Index>(piece); at < piece_end; ++at) {
            const auto in_block = static_cast<Index>(indices.rows(first, at));
            const auto col = static_cast<Index>(indices.cols(first, at));
            if (in_block < block.rows && col < batch.cols) offer(in_block, col, at, at, 0);
          }
          poller.after(piece_end - piece);
        }
      };
      std::visit(read_block, block.values);
      first_row += block.rows;
    }
  }

  // Replaces each column's length by its first place, and returns the number of entries.
  std::size_t lay_out_columns(std::vector<Index>& lengths, ColumnOrder order) {
    constexpr Index kLongColumn = 1024;  // longer ones need no order
    const Index longest = order == ColumnOrder::kLongestFirst ? kLongColumn : 0;
    std::vector<Index> keys(lengths.size());
    for (Index col = 0; col < keys.size(); ++col) {
      keys[col] = longest - std::min(lengths[col], longest);
    }
    original = Buckets(keys, longest + 1).item;
    extent.reserve(lengths.size());
    Index begin = 0;
    for (const Index col : original) {
      extent.push_back({begin, begin + lengths[col]});
      lengths[col] = begin;
      begin = extent.back().end;
    }
    return begin;
  }
};

}  // namespace jaxmwu
