// The coordinate kernel's matrix: repeated entries are summed, and equal rows become equalities.
#pragma once

#include <unordered_map>

#include "common/sparse_matrix.h"

namespace jaxmwu::coordinate {

template <class Real>
class Matrix : public SparseMatrix<Real> {
  using Base = SparseMatrix<Real>;

 public:
  using Base::extent, Base::row, Base::value, Base::value_at;

  std::vector<Real> size;  // of shared values: at least each column's sum
  // For a packing row that is an equality, the covering row that is its twin and is left empty.
  std::vector<Index> twin;
  bool is_sorted = false;  // whether each column's rows are known to ascend

  Matrix(const PositiveLps& lps, Members members, Poller& poller)
      : Base(lps, members, poller, ColumnOrder::kLongestFirst), twin(lps.pack_rows(), kNone) {
    if (this->values_vary) return;
    is_sorted = has_ascending_rows(poller);
    if (!is_sorted) add_repeated_entries(lps.rows());
    if (lps.cost && lps.is_mixed()) join_twins(lps, members);
    size.reserve(extent.size());
    for (auto [begin, end] : extent) {
      const double sum = value.empty()
                             ? end - begin
                             : std::accumulate(value.begin() + begin, value.begin() + end, 0.0);
      size.push_back(static_cast<Real>(sum * kRoundedUp));
    }
  }

  bool is_unit() const { return !this->values_vary && value.empty(); }

 private:
  static constexpr double kRoundedUp = 1 + 1e-6;

  bool has_ascending_rows(Poller& poller) const {
    std::atomic<bool> ascends = true;
    poller.in_pieces(extent.size(), row.size(), [&](std::size_t first, std::size_t last) {
      for (const auto [begin, end] : std::span(extent).subspan(first, last - first)) {
        Index falls = 0;
        for (std::size_t at = begin + 1; at < end; ++at) falls += row[at] <= row[at - 1];
        if (falls) ascends = false;
      }
    });
    return ascends;
  }

  void add_repeated_entries(Index rows) {
    struct Repeat {
      Index place;
      Real value;
    };
    std::vector<Repeat> repeats;
    std::vector<Index> seen_at(rows, kNone);
    for (Extent& column : extent) {
      Index end = column.begin;
      for (Index place = column.begin; place < column.end; ++place) {
        Index& earlier = seen_at[row[place]];
        if (earlier >= column.begin && earlier < end) {
          if (value.empty()) value.assign(row.size(), 1);
          repeats.push_back({earlier, value[place]});
        } else {
          earlier = end++;
          move_entry(place, earlier);
        }
      }
      column.end = end;
    }
    // In double, so that a sum is rounded once however often its place is repeated.
    std::ranges::stable_sort(repeats, {}, &Repeat::place);
    for (std::size_t next = 0; next < repeats.size();) {
      const Index place = repeats[next].place;
      Sum<double> sum{value[place]};
      for (; next < repeats.size() && repeats[next].place == place; ++next) {
        sum.add(repeats[next].value);
      }
      value[place] = static_cast<Real>(sum.value);
      this->max_value = larger(this->max_value, value[place]);
    }
  }

  void move_entry(Index from, Index to) {
    row[to] = row[from];
    if (!value.empty()) value[to] = value[from];
  }

  // A packing row and a covering row with equal entries and limits are one equality.
  void join_twins(const Constraints& lps, Members members) {
    const Index split = lps.pack_rows(), rows = lps.rows();
    const auto limit = [&](Index in_row, std::size_t member) {
      const bool packs = in_row < split;
      return static_cast<Real>(
          number_at(lps.blocks[packs ? 0 : 1].limits, member, packs ? in_row : in_row - split));
    };
    std::vector<std::uint64_t> hash(rows);
    for (Index col = 0; col < extent.size(); ++col) {
      for (Index place = extent[col].begin; place < extent[col].end; ++place) {
        hash[row[place]] += hash_with(col + 1, value_at(place));
      }
    }
    std::unordered_map<std::uint64_t, Index> unmatched;
    std::vector<Index> other(rows, kNone);
    const bool vary = !is_shared(lps.blocks[0].limits) || !is_shared(lps.blocks[1].limits);
    for (Index at = 0; at < rows; ++at) {
      const std::uint64_t key = hash_with(hash[at], limit(at, members.first));
      if (at < split) {
        unmatched.emplace(key, at);
      } else if (auto found = unmatched.extract(key)) {
        bool equal = true;
        for (std::size_t index = 0; index < (vary ? members.count : 1); ++index) {
          equal &= limit(at, members[index]) == limit(found.mapped(), members[index]);
        }
        if (equal) {
          other[at] = found.mapped();
          other[found.mapped()] = at;
        }
      }
    }
    part_unequal_twins(other);
    for (Extent& column : extent) {
      Index end = column.begin;
      for (Index place = column.begin; place < column.end; ++place) {
        if (row[place] < split || other[row[place]] == kNone) move_entry(place, end++);
      }
      column.end = end;
    }
    twin.assign(other.begin(), other.begin() + split);
  }

  // Separates rows whose hashes are equal by chance.
  void part_unequal_twins(std::vector<Index>& other) const {
    std::vector<Real> dense(other.size());
    for (auto [begin, end] : extent) {
      for (Index place = begin; place < end; ++place) dense[row[place]] = value_at(place);
      for (Index place = begin; place < end; ++place) {
        const Index at = row[place], partner = other[at];
        if (partner != kNone && dense[partner] != dense[at]) other[at] = other[partner] = kNone;
      }
      for (Index place = begin; place < end; ++place) dense[row[place]] = 0;
    }
  }
};

}  // namespace jaxmwu::coordinate
