// The entries of one column of a sparse matrix, and a counting sort to group entries.
//
// Values are `Unit` if all are 1, floats if the lanes share them, and otherwise vectors.
#pragma once

#include <numeric>
#include <ranges>
#include <span>
#include <vector>

#include "common/lanes.h"

namespace jaxmwu {

struct Unit {};

template <class Lanes>
Lanes operator*(Unit, Lanes lanes) {
  return lanes;
}
template <class Lanes>
Lanes operator/(Lanes lanes, Unit) {
  return lanes;
}

// Returns `lanes` where the entry is not zero. Only a vector of values can hold zeros.
template <class Value, class Lanes>
Lanes if_present([[maybe_unused]] Value entry, Lanes lanes) {
  if constexpr (std::is_same_v<Value, Lanes> && !kIsScalar<Lanes>) {
    return entry != 0 ? lanes : Lanes{};
  } else {
    return lanes;
  }
}

// The range of a column among all entries.
struct Extent {
  Index begin, end;
};

template <class Value>
class Entries {
 public:
  struct Entry {
    Index row;
    Value value;
  };
  struct Cursor {
    const Entries& entries;
    std::size_t place;

    Entry operator*() const { return entries[place]; }
    void operator++() { ++place; }
    bool operator!=(const Cursor& other) const { return place != other.place; }
  };

  Entries(std::span<const Index> rows, std::span<const Value> values)
      : rows_(rows), values_(values) {}

  Entries within(Extent extent) const {
    const std::size_t count = extent.end - extent.begin;
    if constexpr (std::is_same_v<Value, Unit>) {
      return {rows_.subspan(extent.begin, count), {}};
    } else {
      return {rows_.subspan(extent.begin, count), values_.subspan(extent.begin, count)};
    }
  }

  // Those from row `first` up to row `end`. The rows must ascend.
  Entries in_rows(std::size_t first, std::size_t end) const {
    const auto place_of = [&](std::size_t row) {
      if (rows_.empty() || row <= rows_.front()) return Index{0};
      if (row > rows_.back()) return static_cast<Index>(size());
      std::size_t below = 0;  // a search without branches, which could not be predicted
      for (std::size_t left = size(); left > 1; left -= left / 2) {
        below += (rows_[below + left / 2] < row) * (left / 2);
      }
      return static_cast<Index>(below + 1);
    };
    return within({place_of(first), place_of(end)});
  }

  Entry operator[](std::size_t place) const {
    if constexpr (std::is_same_v<Value, Unit>) {
      return {rows_[place], {}};
    } else {
      return {rows_[place], values_[place]};
    }
  }
  std::size_t size() const { return rows_.size(); }
  const Value& value(std::size_t place) const { return values_[place]; }
  Cursor begin() const { return {*this, 0}; }
  Cursor end() const { return {*this, size()}; }

  // Sums `term(row, value)`, in two accumulators to hide the latency of an addition.
  template <class Lanes, class Term>
  Lanes sum(Term term, std::size_t place, std::size_t end) const {
    Lanes even{}, odd{};
    for (; place + 1 < end; place += 2) {
      const Entry first = (*this)[place], second = (*this)[place + 1];
      even += term(first.row, first.value);
      odd += term(second.row, second.value);
    }
    if (place < end) even += term((*this)[place].row, (*this)[place].value);
    return even + odd;
  }
  template <class Lanes, class Term>
  Lanes sum(Term term) const {
    return sum<Lanes>(term, 0, size());
  }

  // Sums with an error of at most 5.5 ulps of the terms' absolute sum, however many there are.
  template <class Lanes, class Term>
  Lanes compensated_sum(Term term) const {
    constexpr std::size_t kPiece = 16;
    if (size() <= kPiece) return sum<Lanes>(term);
    Sum<Lanes> total;
    std::size_t place = 0;
    for (; place + kPiece < size(); place += kPiece) {
      total.add(sum<Lanes>(term, place, place + kPiece));
    }
    total.add(sum<Lanes>(term, place, size()));
    return total.value;
  }

  // The largest `term(row, value)`, or zero.
  template <class Lanes, class Term>
  Lanes largest(Term term) const {
    Lanes found{};
    for (auto [row, value] : *this) found = larger<Lanes>(term(row, value), found);
    return found;
  }

 private:
  std::span<const Index> rows_;
  std::span<const Value> values_;
};

// The indices from `first` up to `last`. Clang 14 cannot compile the standard library's views.
struct IndexRange {
  struct Iterator {
    Index at;

    Index operator*() const { return at; }
    void operator++() { ++at; }
    bool operator==(const Iterator&) const = default;
  };
  Index first, last;

  Iterator begin() const { return {first}; }
  Iterator end() const { return {last}; }

  // The first index with the largest `value(index)`, or `kNone` if there is none.
  template <class Value>
  Index largest(Value value) const {
    Index best = first < last ? first : kNone;
    for (const Index index : *this) best = value(index) > value(best) ? index : best;
    return best;
  }
};

// The indices of some items, sorted by their keys.
class Buckets {
 public:
  std::vector<Index> item;

  Buckets() = default;
  Buckets(std::span<const Index> keys, Index count) : item(keys.size()), first_(count + 2) {
    for (const Index key : keys) ++first_[key + 2];
    std::partial_sum(first_.begin(), first_.end(), first_.begin());
    for (Index at = 0; at < keys.size(); ++at) item[first_[keys[at] + 1]++] = at;
  }

  Extent extent(Index key) const { return {first_[key], first_[key + 1]}; }
  IndexRange places(Index key) const { return {first_[key], first_[key + 1]}; }
  std::span<const Index> operator[](Index key) const {
    return std::span(item).subspan(first_[key], first_[key + 1] - first_[key]);
  }

 private:
  std::vector<Index> first_;
};

}  // namespace jaxmwu
