// A matrix of any sign, by rows and by columns, with the step sizes that level it. A repeated place
// stays two entries.
#pragma once

#include <utility>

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

  SignedPattern(const ProgramBatch& batch, std::size_t first, std::size_t members, Pace& pace)
      : side_(batch.rows) {
    for_each_entry(side_, batch.cols, first, pace, [&](Index row, Index col, auto entry, Index at) {
      bool is_used = entry != 0;
      for (std::size_t other = 1; other < members && !is_used; ++other) {
        is_used = value({row, col, at}, first + other) != 0;
      }
      if (is_used) stored.push_back({row, col, at});
    });
    by_row = sorted(side_.rows, &Stored::row, &Stored::col);
    by_col = sorted(batch.cols, &Stored::col, &Stored::row);
  }

  double value(Stored entry, std::size_t member) const {
    if (side_.places) return number_at(side_.values, member, entry.place);
    return number_at(side_.values, member, entry.row, entry.col);
  }

 private:
  const Side& side_;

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

// The rows or the columns. `Value` is a float if the lanes share the matrix.
template <class Value>
class SignedLines {
 public:
  std::vector<Value> size;  // the sum of each line's magnitudes
  std::vector<Value> step;  // safe together with the other side's

  SignedLines(const SignedPattern::Lines& lines, const std::vector<Value>& stored)
      : step(lines.begin.size() - 1, all_lanes<Value>(1)), lines_(lines) {
    values_.reserve(stored.size());
    for (const Index source : lines.source) values_.push_back(stored[source]);
    for (Index line = 0; line < count(); ++line) {
      size.push_back(
          (*this)[line].template sum<Value>([](Index, Value a) { return magnitude(a); }));
    }
  }

  Index count() const { return static_cast<Index>(step.size()); }
  Entries<Value> operator[](Index line) const {
    return Entries<Value>(lines_.across, values_)
        .within({lines_.begin[line], lines_.begin[line + 1]});
  }

  template <class Lanes>
  Lanes dot(Index line, const std::vector<Lanes>& vector) const {
    return (*this)[line].template sum<Lanes>([&](Index at, Value a) { return a * vector[at]; });
  }

  // The product, and the sum of its terms' sizes.
  template <class Lanes>
  std::pair<Lanes, Lanes> dot_and_terms(Index line, const std::vector<Lanes>& vector) const {
    Sum<Lanes> sum;
    Lanes piece{}, terms{};
    Index seen = 0;
    for (auto [at, a] : (*this)[line]) {
      const Lanes term = a * vector[at];
      piece += term, terms += magnitude(term);
      if (++seen % 64 == 0) sum.add(std::exchange(piece, Lanes{}));
    }
    return {sum.value + piece, terms};
  }

 private:
  const SignedPattern::Lines& lines_;
  std::vector<Value> values_;
};

template <class Value>
class SignedMatrix {
 public:
  SignedLines<Value> rows, cols;
  Value stride;  // by how much both sides' steps can likely be lengthened
  std::size_t work;

  SignedMatrix(const ProgramBatch& batch, const SignedPattern& pattern, std::size_t first,
               Pace& pace)
      : SignedMatrix(pattern, values_of(batch, pattern, first)) {
    level(pace);
    stride = larger(kSafety / norm(pace), all_lanes<Value>(1));
    for (const Value size : rows.size) most_ = size <= most_ ? most_ : size + most_ * 0;
  }

  // NaN if any entry is.
  Value most() const { return most_; }

 private:
  static constexpr int kLevellings = 6, kMostPowerSteps = 40;
  static constexpr double kSafety = 0.99;
  Value most_{};

  SignedMatrix(const SignedPattern& pattern, const std::vector<Value>& stored)
      : rows(pattern.by_row, stored),
        cols(pattern.by_col, stored),
        work(2 * stored.size() + rows.count() + cols.count()) {}

  static std::vector<Value> values_of(const ProgramBatch& batch, const SignedPattern& pattern,
                                      std::size_t first) {
    const Members members = members_from(first, batch.members);
    std::vector<Value> values;
    values.reserve(pattern.stored.size());
    for (const auto entry : pattern.stored) {
      values.push_back(
          of_members<Value>(members, [&](auto member) { return pattern.value(entry, member); }));
    }
    return values;
  }

  // Ruiz's scaling, and then Pock and Chambolle's, which leaves a norm of at most 1. Steps are the
  // squares of the factors, so the iterates keep the user's units.
  void level(Pace& pace) {
    const auto rescaled = [](const SignedLines<Value>& lines, const std::vector<Value>& other,
                             bool by_sums) {
      const auto term = [&](Index at, Value a) { return magnitude(a) * other[at]; };
      std::vector<Value> factors = lines.step;
      for (Index line = 0; line < lines.count(); ++line) {
        const Value size = by_sums ? lines[line].template sum<Value>(term)
                                   : lines[line].template largest<Value>(term);
        factors[line] = size > 0 ? root(factors[line] / size) : factors[line];
      }
      return factors;
    };
    for (int pass = 0; pass <= kLevellings; ++pass) {
      std::vector<Value> of_rows = rescaled(rows, cols.step, pass == kLevellings);
      cols.step = rescaled(cols, rows.step, pass == kLevellings);
      rows.step = std::move(of_rows);
      pace.after(work);
    }
    for (auto* lines : {&rows, &cols}) {
      for (Value& factor : lines->step) factor *= factor;
    }
  }

  // Of the levelled matrix, from below, by power steps.
  Value norm(Pace& pace) const {
    std::vector<Value> x(cols.count()), y(rows.count());
    for (Index col = 0; col < cols.count(); ++col) {
      x[col] = root(cols.step[col]) * (static_cast<double>(mixed(col + 1, 1) % 1024) - 400.5);
    }
    Value length{}, squared_norm = all_lanes<Value>(1);
    for (int step = 0; step < kMostPowerSteps; ++step) {
      const Value shrink = length > 0 ? 1 / length : all_lanes<Value>(1), before = squared_norm;
      for (Index row = 0; row < rows.count(); ++row)
        y[row] = rows.step[row] * rows.dot(row, x) * shrink;
      length = Value{};
      for (Index col = 0; col < cols.count(); ++col) {
        const Value image = cols.dot(col, y);
        x[col] = cols.step[col] * image, length += x[col] * image;
      }
      length = root(length);
      if (step > 0) squared_norm = length > 0 ? length : all_lanes<Value>(1);
      pace.after(work);
      if (step > 8 && !any(squared_norm > 1.001 * before)) break;
    }
    return root(squared_norm);
  }
};

}  // namespace jaxmwu
