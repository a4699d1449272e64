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
    // A counting sort, in which each thread has a part of the entries.
    std::vector<Part> parts(values_vary ? 1 : poller.threads_for(stored_entries()));
    parts.resize(std::min<std::size_t>(parts.size(), stored_entries() / (batch.cols + 1) + 1));
    for (Part& part : parts) part.next.resize(batch.cols);
    for_each_nonzero(members, parts, poller, [](Part& part) {
      return [&part, length = std::span(part.next)](Index, Index col, Real entry, Index) {
        ++length[col];
        if (entry == 1) return;
        part.low = entry >= 0 ? std::min(part.low, entry) : -1;
        part.high = std::max(part.high, entry);
      };
    });
    for (const Part& part : parts) {
      min_value = std::min(min_value, part.low);
      max_value = std::max(max_value, part.high);
    }
    row.resize(lay_out_columns(parts, order));
    source_.resize(values_vary ? row.size() : 0);
    value.resize(values_vary || min_value == max_value ? 0 : row.size());
    for_each_nonzero(members, parts, poller, [&](Part& part) {
      return [next = std::span(part.next), rows = std::span(row), sources = std::span(source_),
              values = std::span(value)](Index in_row, Index col, Real entry, Index source) {
        const Index at = next[col]++;
        rows[at] = in_row;
        if (!sources.empty()) sources[at] = source;
        if (!values.empty()) values[at] = entry;
      };
    });
  }

  Real value_at(std::size_t at) const { return value.empty() ? 1 : value[at]; }

  // Whether it has every entry, so that the columns and their rows are in the caller's order.
  bool is_full() const {
    return !batch.blocks[0].indices && !batch.blocks[1].indices &&
           row.size() == std::size_t{batch.rows()} * batch.cols;
  }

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
        if (is_full())
          return read_full(view, members, block.rows, std::span(into).subspan(first_row));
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
  struct alignas(64) Part {
    std::vector<Index> next;  // of each column: its length, and then its next place
    Real low = 1, high = 1;
  };

  std::vector<Index> source_;  // each entry's place among the stored values, or its column

  // By rows, as the caller is likely to store them.
  template <class Values, class Lanes>
  void read_full(Values values, Members members, Index rows, std::span<Lanes> into) const {
    const std::size_t height = batch.rows(), cols = batch.cols;
    for (Index in_block = 0; in_block < rows; ++in_block) {
      for (std::size_t col = 0; col < cols; ++col) {
        into[col * height + in_block] =
            gather<Lanes>(members, [&](auto member) { return values(member, in_block, col); });
      }
    }
  }

  std::size_t stored_entries(const RowBlock& block) const {
    return block.indices ? block.indices->count : std::size_t{block.rows} * batch.cols;
  }
  std::size_t stored_entries() const {
    return stored_entries(batch.blocks[0]) + stored_entries(batch.blocks[1]);
  }

  // Calls `visitor(part)(row, col, value, source)` with the first member's values.
  template <class Visitor>
  void for_each_nonzero(Members members, std::span<Part> parts, Poller& poller,
                        Visitor visitor) const {
    constexpr std::size_t kTurn = 1 << 21;  // entries of a part between two polls
    const std::size_t total = stored_entries(), each = total / parts.size() + 1;
    for (std::size_t done = 0; done < each; done += kTurn) {
      const std::size_t count = std::min(kTurn, each - done);
      poller.in_pieces(parts.size(), parts.size() * count, [&](std::size_t index, std::size_t end) {
        for (; index < end; ++index) {
          const std::size_t from = index * each + done;
          visit_range(members, from, from + count, visitor(parts[index]));
        }
      });
    }
  }

  // The stored entries of both blocks are counted together, and a dense block's by rows.
  template <class Visit>
  [[gnu::flatten]] void visit_range(Members members, std::size_t from, std::size_t to,
                                    Visit visit) const {
    const std::size_t first = members.first, end = first + (values_vary ? members.count : 1);
    const Index cols = batch.cols;
    Index first_row = 0;
    for (const RowBlock& block : batch.blocks) {
      const std::size_t stored = stored_entries(block), last = std::min(to, stored);
      const Index rows = block.rows;
      // By value, so that no store can alias what the loops read.
      const auto read_block = [=, &block](auto values) {
        const auto offer = [&](Index in_block, Index col, Index source, Index second, Index third) {
          const auto entry = values(first, second, third);
          bool is_used = entry != 0;
          for (std::size_t member = first + 1; !is_used && member < end; ++member) {
            is_used = values(member, second, third) != 0;
          }
          if (is_used) visit(first_row + in_block, col, static_cast<Real>(entry), source);
        };
        for (std::size_t at = from; at < last && !block.indices;) {
          const auto in_block = static_cast<Index>(at / cols);
          for (auto col = static_cast<Index>(at % cols); col < cols && at < last; ++col, ++at) {
            offer(in_block, col, col, in_block, col);
          }
        }
        if (!block.indices) return;
        const SparseIndices indices = *block.indices;
        for (auto at = static_cast<Index>(from); at < last; ++at) {
          const auto in_block = static_cast<Index>(indices.rows(first, at));
          const auto col = static_cast<Index>(indices.cols(first, at));
          if (in_block < rows && col < cols) offer(in_block, col, at, at, 0);
        }
      };
      if (from < last) std::visit(read_block, block.values);
      first_row += block.rows;
      from -= std::min(from, stored);
      to -= last;
    }
  }

  // Replaces the parts' lengths by their first places, and returns the number of entries.
  std::size_t lay_out_columns(std::span<Part> parts, ColumnOrder order) {
    constexpr Index kLongColumn = 1024;  // longer ones need no order
    const Index longest = order == ColumnOrder::kLongestFirst ? kLongColumn : 0;
    std::vector<Index> keys(batch.cols, longest);
    for (const Part& part : parts) {
      for (Index col = 0; col < keys.size(); ++col)
        keys[col] -= std::min(part.next[col], keys[col]);
    }
    original = Buckets(keys, longest + 1).item;
    extent.reserve(keys.size());
    Index begin = 0;
    for (const Index col : original) {
      Index end = begin;
      for (Part& part : parts) end += std::exchange(part.next[col], end);
      extent.push_back({std::exchange(begin, end), end});
    }
    return begin;
  }
};

}  // namespace jaxmwu
