// A matrix of any sign as its rows or as its columns, sparse or dense. A repeated place stays two
// entries. `fold(vector, into, take)` starts each line at zero, and has `take(so_far, entry,
// number)` take in its entries with the vector's numbers.
#pragma once

#include <cstring>

#include "matrix.h"
#include "program.h"

namespace jaxmwu {

// The places where any of `members` members from `first` on has a nonzero.
class SignedPattern {
 public:
  struct Stored {
    Index row, col, place;
  };
  // The rows or the columns.
  struct Lines {
    std::vector<Index> begin, across, source;  // `source` indexes `stored`
  };
  std::vector<Stored> stored;
  Lines by_row, by_col;

  SignedPattern(const Side& side, Index cols, std::size_t first, std::size_t members, Pace& pace)
      : side_(side) {
    for_each_entry(side_, cols, first, pace, [&](Index row, Index col, auto entry, Index at) {
      bool is_used = entry != 0;
      for (std::size_t other = 1; other < members && !is_used; ++other) {
        is_used = value({row, col, at}, first + other) != 0;
      }
      if (is_used) stored.push_back({row, col, at});
    });
    by_row = sorted(side_.rows, &Stored::row, &Stored::col);
    by_col = sorted(cols, &Stored::col, &Stored::row);
  }

  template <class Value>
  std::vector<Value> values(const Members& members) const {
    std::vector<Value> found;
    found.reserve(stored.size());
    for (const Stored entry : stored) {
      found.push_back(
          of_members<Value>(members, [&](auto member) { return value(entry, member); }));
    }
    return found;
  }

 private:
  const Side& side_;

  double value(Stored entry, std::size_t member) const {
    if (side_.places) return number_at(side_.values, member, entry.place);
    return number_at(side_.values, member, entry.row, entry.col);
  }

  Lines sorted(Index count, Index Stored::* along, Index Stored::* across) const {
    Lines lines{std::vector<Index>(std::size_t{count} + 1), std::vector<Index>(stored.size()),
                std::vector<Index>(stored.size())};
    for (const Stored& entry : stored) ++lines.begin[entry.*along + 1];
    std::partial_sum(lines.begin.begin(), lines.begin.end(), lines.begin.begin());
    std::vector<Index> next = lines.begin;
    for (Index index = 0; index < stored.size(); ++index) {
      const Index at = next[stored[index].*along]++;
      lines.across[at] = stored[index].*across, lines.source[at] = index;
    }
    return lines;
  }
};

// `Value` is a float if the lanes share the matrix.
template <class Value>
class SparseLines {
 public:
  SparseLines(const SignedPattern::Lines& lines, const std::vector<Value>& stored) : lines_(lines) {
    values_.reserve(stored.size());
    for (const Index source : lines.source) values_.push_back(stored[source]);
  }

  static std::array<SparseLines, 2> of(const ProgramBatch& batch, const SignedPattern& pattern,
                                       std::size_t first) {
    return of(pattern, pattern.values<Value>(members_from(first, batch.members)));
  }
  static std::array<SparseLines, 2> of(const SignedPattern& pattern,
                                       const std::vector<Value>& stored) {
    return {SparseLines(pattern.by_row, stored), SparseLines(pattern.by_col, stored)};
  }

  Index count() const { return static_cast<Index>(lines_.begin.size() - 1); }
  std::size_t entries() const { return values_.size(); }

  template <class Lanes>
  void multiply(const std::vector<Lanes>& vector, std::vector<Lanes>& into) const {
    for (Index line = 0; line < count(); ++line) {
      into[line] =
          of_line(line).template sum<Lanes>([&](Index at, Value a) { return a * vector[at]; });
    }
  }

  template <class Lanes, class Take>
  void fold(const std::vector<Lanes>& vector, std::vector<Lanes>& into, Take take) const {
    for (Index line = 0; line < count(); ++line) {
      Lanes so_far{};
      for (auto [at, entry] : of_line(line)) so_far = take(so_far, entry, vector[at]);
      into[line] = so_far;
    }
  }

  Entries<Value> of_line(Index line) const {
    return Entries<Value>(lines_.across, values_)
        .within({lines_.begin[line], lines_.begin[line + 1]});
  }

 private:
  const SignedPattern::Lines& lines_;
  std::vector<Value> values_;
};

// Of one member, whose lines lie side by side in vectors. Zeros of the other factor cost nothing.
class DenseLines {
 public:
  static std::array<DenseLines, 2> of(const ProgramBatch& batch, std::size_t member, Pace& pace) {
    std::array<DenseLines, 2> both{DenseLines(batch.rows.rows, batch.cols),
                                   DenseLines(batch.cols, batch.rows.rows)};
    for_each_entry(batch.rows, batch.cols, member, pace,
                   [&](Index row, Index col, auto entry, Index) {
                     both[0].set(row, col, entry), both[1].set(col, row, entry);
                   });
    return both;
  }

  Index count() const { return count_; }
  std::size_t entries() const { return values_.size(); }

  void multiply(const std::vector<double>& vector, std::vector<double>& into) const {
    fold(vector, into,
         [](auto so_far, auto entry, auto number) { return so_far + entry * number; });
  }

  template <class Take>
  void fold(const std::vector<double>& vector, std::vector<double>& into, Take take) const {
    thread_local std::vector<Index> kept;
    kept.resize(std::max(kept.size(), vector.size()));
    const std::span<Index> places = kept;
    std::size_t used = 0;
    for (Index at = 0; at < vector.size(); ++at)
      places[used] = at, used += std::bit_cast<std::uint64_t>(vector[at]) << 1 != 0;
    for (std::size_t first = 0; first < count_; first += kBlockLines) {
      const auto block = std::span(values_).subspan(first / kBlockLines * across_, across_);
      Block so_far{};
      for (const Index at : places.first(used)) {
        const Wide number = all_lanes<Wide>(vector[at]);
#pragma GCC unroll 8
        for (std::size_t part = 0; part < so_far.size(); ++part)
          so_far[part] = take(so_far[part], block[at][part], number);
      }
      Block sums;  // a copy, so that `so_far` can stay in registers
#pragma GCC unroll 8
      for (std::size_t part = 0; part < so_far.size(); ++part) sums[part] = so_far[part];
      std::memcpy(&into[first], &sums, std::min(kBlockLines, count_ - first) * sizeof(double));
    }
  }

 private:
  using Wide = Vector<double>;
  using Block = std::array<Wide, 8>;  // as many sums as keep the processor busy
  static constexpr std::size_t kBlockLines = sizeof(Block) / sizeof(double);

  Index count_, across_;
  std::vector<Block> values_;

  DenseLines(Index count, Index across)
      : count_(count), across_(across), values_((count + kBlockLines - 1) / kBlockLines * across) {}

  void set(Index line, Index at, double entry) {
    values_[line / kBlockLines * across_ + at][line % kBlockLines / kWidth<Wide>]
           [line % kWidth<Wide>] = entry;
  }
};

}  // namespace jaxmwu
