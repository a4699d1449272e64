// A batch's matrix by columns: the packing rows first, then the covering rows.
#pragma once

#include <algorithm>
#include <numeric>
#include <unordered_map>
#include <vector>

#include "batch.h"
#include "crew.h"
#include "entries.h"

namespace jaxmwu {

inline constexpr Index kNoRow = std::numeric_limits<Index>::max();

// Calls `visit(row, col, value, place)` for a side's entries. `place` finds the value again.
template <class Visit>
void for_each_entry(const Side& side, Index cols, std::size_t member, Pace& pace, Visit visit) {
  std::visit(
      [&](auto values) {
        if (!side.places) {
          for (Index row = 0; row < side.rows; ++row) {
            for (Index col = 0; col < cols; ++col) visit(row, col, values(member, row, col), col);
            pace.after(cols);
          }
          return;
        }
        constexpr std::size_t kPiece = 1 << 16;
        const Places places = *side.places;
        for (std::size_t first = 0; first < places.count; first += kPiece) {
          const std::size_t end = std::min(first + kPiece, places.count);
          for (std::size_t place = first; place < end; ++place) {
            const auto row = static_cast<Index>(places.rows(member, place));
            const auto col = static_cast<Index>(places.cols(member, place));
            if (row < side.rows && col < cols) {
              visit(row, col, values(member, place), static_cast<Index>(place));
            }
          }
          pace.after(end - first);
        }
      },
      side.values);
}

template <class Real>
class Matrix {
 public:
  // The longest columns come first, so that a loop's length seldom surprises the processor.
  std::vector<Index> original;  // the user's number of each column
  std::vector<Extent> extent;
  std::vector<Index> row;
  std::vector<Real> value;    // if the members share them, and not all are 1
  std::vector<Index> source;  // if they do not: the `place` of each
  std::vector<Real> size;     // of shared values: at least each column's sum
  // For a packing row that is an equality, its covering twin, which is left empty.
  std::vector<Index> twin;
  Real least = 1, most = 1;  // of shared values; `least` is negative if any is invalid
  bool has_own_values;

  // Serves `members` members from `first` on, which share a pattern.
  Matrix(const Batch& batch, std::size_t first, std::size_t members, bool own_values, Pace& pace)
      : twin(batch.pack.rows, kNoRow), has_own_values(own_values) {
    const bool is_sorted = fill(batch, first, pace);
    if (own_values) return;
    const Index rows = batch.pack.rows + batch.cover.rows;
    if (!is_sorted) add_repeated_entries(rows);
    if (batch.cost && batch.pack.rows && batch.cover.rows) join_twins(batch, first, members);
    size.reserve(extent.size());
    for (auto [begin, end] : extent) {
      const double sum = value.empty()
                             ? end - begin
                             : std::accumulate(value.begin() + begin, value.begin() + end, 0.0);
      size.push_back(static_cast<Real>(sum * (1 + 1e-6)));
    }
  }

  bool is_unit() const { return !has_own_values && value.empty(); }

 private:
  Real value_at(Index place) const { return value.empty() ? 1 : value[place]; }

  template <class Visit>
  void for_each_kept(const Batch& batch, std::size_t member, Pace& pace, Visit visit) const {
    Index offset = 0;
    for (const Side& side : {batch.pack, batch.cover}) {
      for_each_entry(side, batch.cols, member, pace,
                     [&](Index own_row, Index col, auto entry, Index place) {
                       const auto rounded = static_cast<Real>(entry);
                       if (has_own_values || entry != 0)
                         visit(offset + own_row, col, rounded, place);
                     });
      offset += side.rows;
    }
  }

  // Gives whether each column's rows ascend, so that none is repeated.
  bool fill(const Batch& batch, std::size_t member, Pace& pace) {
    std::vector<Index> next(batch.cols);
    Real low = 1, high = 1;
    for_each_kept(batch, member, pace, [&](Index, Index col, Real entry, Index) {
      ++next[col];
      if (entry == 1) return;
      low = entry >= 0 ? std::min(low, entry) : -1;
      high = std::max(high, entry);
    });
    least = low, most = high;
    row.resize(order_by_length(next));
    if (has_own_values) {
      source.resize(row.size());
    } else if (least != most) {
      value.resize(row.size());
    }
    for_each_kept(batch, member, pace, [&](Index own_row, Index col, Real entry, Index place) {
      const Index at = next[col]++;
      row[at] = own_row;
      if (!source.empty()) source[at] = place;
      if (!value.empty()) value[at] = entry;
    });
    return std::ranges::all_of(extent, [&](Extent column) {
      const auto end = row.begin() + column.end;
      return std::adjacent_find(row.begin() + column.begin, end, std::greater_equal{}) == end;
    });
  }

  // Turns each column's length into its first place, and gives the number of entries.
  std::size_t order_by_length(std::vector<Index>& lengths) {
    constexpr Index kLong = 1024;  // longer ones need no order
    std::vector<Index> rank(kLong + 2);
    for (const Index length : lengths) ++rank[kLong - std::min(length, kLong) + 1];
    std::partial_sum(rank.begin(), rank.end(), rank.begin());
    original.resize(lengths.size());
    for (Index col = 0; col < lengths.size(); ++col) {
      original[rank[kLong - std::min(lengths[col], kLong)]++] = col;
    }
    extent.reserve(lengths.size());
    Index begin = 0;
    for (const Index col : original) {
      extent.push_back({begin, begin + lengths[col]});
      lengths[col] = begin;
      begin = extent.back().end;
    }
    return begin;
  }

  void add_repeated_entries(Index rows) {
    std::vector<Index> seen_at(rows, kNoRow);
    for (Extent& column : extent) {
      Index end = column.begin;
      for (Index place = column.begin; place < column.end; ++place) {
        Index& earlier = seen_at[row[place]];
        if (earlier >= column.begin && earlier < end) {
          if (value.empty()) value.assign(row.size(), 1);
          repeats_.push_back({earlier, value[place]});
        } else {
          move_entry(place, earlier = end++);
        }
      }
      column.end = end;
    }
    // In double, so that a sum is rounded once however often its place is repeated.
    std::ranges::stable_sort(repeats_, {}, &Repeat::place);
    for (std::size_t next = 0; next < repeats_.size();) {
      const Index place = repeats_[next].place;
      Sum<double> sum{value[place]};
      for (; next < repeats_.size() && repeats_[next].place == place; ++next) {
        sum.add(repeats_[next].value);
      }
      value[place] = static_cast<Real>(sum.value);
      most = larger(most, value[place]);
    }
    repeats_.clear();
  }

  void move_entry(Index from, Index to) {
    row[to] = row[from];
    if (!value.empty()) value[to] = value[from];
  }

  // A packing row and a covering row with equal entries and limits are one equality.
  void join_twins(const Batch& batch, std::size_t first, std::size_t members) {
    const Index split = batch.pack.rows, rows = split + batch.cover.rows;
    const auto limit = [&](Index own_row, std::size_t member) {
      const bool packs = own_row < split;
      return static_cast<Real>(number_at(packs ? batch.pack.limits : batch.cover.limits, member,
                                         packs ? own_row : own_row - split));
    };
    std::vector<std::uint64_t> hash(rows);
    for (Index col = 0; col < extent.size(); ++col) {
      for (Index place = extent[col].begin; place < extent[col].end; ++place) {
        hash[row[place]] += mixed(col + 1, value_at(place));
      }
    }
    std::unordered_map<std::uint64_t, Index> unmatched;
    std::vector<Index> other(rows, kNoRow);
    const bool vary = !is_shared(batch.pack.limits) || !is_shared(batch.cover.limits);
    for (Index own = 0; own < rows; ++own) {
      const std::uint64_t key = mixed(hash[own], limit(own, first));
      if (own < split) {
        unmatched.emplace(key, own);
      } else if (auto found = unmatched.extract(key)) {
        bool equal = true;
        for (std::size_t member = first; member < first + (vary ? members : 1); ++member) {
          equal &= limit(own, member) == limit(found.mapped(), member);
        }
        if (equal) other[own] = found.mapped(), other[found.mapped()] = own;
      }
    }
    part_unequal_twins(other);
    for (Extent& column : extent) {
      Index end = column.begin;
      for (Index place = column.begin; place < column.end; ++place) {
        if (row[place] < split || other[row[place]] == kNoRow) move_entry(place, end++);
      }
      column.end = end;
    }
    twin.assign(other.begin(), other.begin() + split);
  }

  // Equal hashes prove nothing.
  void part_unequal_twins(std::vector<Index>& other) const {
    std::vector<Real> dense(other.size());
    for (auto [begin, end] : extent) {
      for (Index place = begin; place < end; ++place) dense[row[place]] = value_at(place);
      for (Index place = begin; place < end; ++place) {
        const Index own = row[place], partner = other[own];
        if (partner != kNoRow && dense[partner] != dense[own]) other[own] = other[partner] = kNoRow;
      }
      for (Index place = begin; place < end; ++place) dense[row[place]] = 0;
    }
  }

  struct Repeat {
    Index place;
    Real value;
  };
  std::vector<Repeat> repeats_;
};

}  // namespace jaxmwu
