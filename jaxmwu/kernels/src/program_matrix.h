// A matrix of any sign, with the step sizes that level it.
#pragma once

#include <utility>

#include "program_lines.h"

namespace jaxmwu {

// The rows or the columns.
template <class Value, class Lines>
struct Levelled : Lines {
  std::vector<Value> size;       // the sum of each line's magnitudes
  std::vector<Value> step;       // safe together with the other side's
  std::vector<Value> rounding;   // the most that a product is off, as a share of its terms
  std::vector<Value> fractions;  // zero for a line of small integers

  explicit Levelled(Lines lines)
      : Lines(std::move(lines)),
        size(this->count()),
        step(this->count(), all_lanes<Value>(1)),
        rounding(size),
        fractions(size) {}

  void measure(const std::vector<Value>& ones) {
    constexpr double kUnitRoundoff = std::numeric_limits<double>::epsilon() / 2;
    terms(ones, size);
    this->fold(ones, fractions,
               [](auto so_far, auto entry, auto) { return so_far + inexactness(entry); });
    this->fold(ones, rounding, [](auto so_far, auto entry, auto one) {
      return entry != 0 ? so_far + one : so_far;
    });
    for (Value& entries : rounding) entries = (entries + 3) * kUnitRoundoff;
  }

  // The sum of the sizes of a product's terms.
  template <class Lanes>
  void terms(const std::vector<Lanes>& vector, std::vector<Lanes>& into) const {
    this->fold(vector, into, [](auto so_far, auto entry, auto number) {
      return so_far + magnitude(entry * number);
    });
  }
};

template <class Value, class Lines>
class SignedMatrix {
 public:
  Levelled<Value, Lines> rows, cols;
  Value stride{};  // by how much both sides' steps can likely be lengthened
  Value most{};    // of the rows' sizes, or NaN
  std::size_t work;

  SignedMatrix(std::array<Lines, 2> both, Pace& pace)
      : rows(std::move(both[0])),
        cols(std::move(both[1])),
        work(2 * rows.entries() + rows.count() + cols.count()) {
    rows.measure(cols.step);
    cols.measure(rows.step);
    for (const Value size : rows.size) most = size <= most ? most : size + most * 0;
    level(pace);
  }

  // Only first-order steps need this.
  void find_stride(Pace& pace) { stride = larger(kSafety / norm(pace), all_lanes<Value>(1)); }

 private:
  static constexpr int kLevellings = 6, kLeastPowerSteps = 10, kMostPowerSteps = 40;
  static constexpr double kSafety = 0.99;

  // Ruiz's scaling, and then Pock and Chambolle's, which leaves a norm of at most 1. Steps are the
  // squares of the factors, so the iterates keep the user's units.
  void level(Pace& pace) {
    const auto rescaled = [](const auto& lines, const std::vector<Value>& other, bool by_sums) {
      std::vector<Value> factors(lines.count());
      if (by_sums) {
        lines.terms(other, factors);
      } else {
        lines.fold(other, factors, [](auto so_far, auto entry, auto factor) {
          return larger(magnitude(entry * factor), so_far);
        });
      }
      for (Index line = 0; line < lines.count(); ++line) {
        factors[line] =
            factors[line] > 0 ? root(lines.step[line] / factors[line]) : lines.step[line];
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
    constexpr Value kOne = all_lanes<Value>(1);
    std::vector<Value> x(cols.count()), y(rows.count());
    for (Index col = 0; col < cols.count(); ++col) {
      x[col] = root(cols.step[col]) * (static_cast<double>(mixed(col + 1, 1) % 1024) - 400.5);
    }
    Value squared = kOne;
    for (int step = 0; step < kMostPowerSteps; ++step) {
      const Value before = std::exchange(squared, Value{}), shrink = 1 / before;
      rows.multiply(x, y);
      for (Index row = 0; row < rows.count(); ++row) y[row] *= rows.step[row] * shrink;
      cols.multiply(y, x);
      for (Index col = 0; col < cols.count(); ++col) {
        squared += cols.step[col] * x[col] * x[col], x[col] *= cols.step[col];
      }
      squared = squared > 0 ? root(squared) : kOne;
      pace.after(work);
      if (step >= kLeastPowerSteps && !any(squared > 1.001 * before)) break;
    }
    return root(squared);
  }
};

}  // namespace jaxmwu
