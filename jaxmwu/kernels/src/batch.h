// A batch of linear LPs and its results, as views of the caller's memory. `linear_door.h` checks
// every size before it builds one, so nothing after it does.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <variant>

#include "lanes.h"

namespace jaxmwu {

// Members first. An axis that all members share has the stride 0.
template <class Element>
class View {
 public:
  View() = default;
  View(Element* first, std::array<std::ptrdiff_t, 3> strides) : first_(first), strides_(strides) {}

  Element& operator()(std::size_t member, std::size_t second = 0, std::size_t third = 0) const {
    return first_[static_cast<std::ptrdiff_t>(member) * strides_[0] +
                  static_cast<std::ptrdiff_t>(second) * strides_[1] +
                  static_cast<std::ptrdiff_t>(third) * strides_[2]];
  }
  bool is_shared() const { return strides_[0] == 0; }

 private:
  Element* first_ = nullptr;
  std::array<std::ptrdiff_t, 3> strides_{};
};

// Float32 holds every integer up to the next one, so a larger one may have been rounded.
inline constexpr double kMostExactInteger = 0x1p24 - 1;

// Data are read in the precision that they came in.
using Numbers = std::variant<View<const float>, View<const double>>;

inline double number_at(const Numbers& numbers, std::size_t member, std::size_t second = 0,
                        std::size_t third = 0) {
  return std::visit([&](auto view) -> double { return view(member, second, third); }, numbers);
}

// A hash of a key and a number.
inline std::uint64_t mixed(std::uint64_t key, double number) {
  key = (key * 0x9e3779b97f4a7c15 ^ std::bit_cast<std::uint64_t>(number)) * 0xd1342543de82ef95;
  return key ^ key >> 29;
}

inline bool is_shared(const Numbers& numbers) {
  return std::visit([](auto view) { return view.is_shared(); }, numbers);
}

// The row and the column of each stored value. Those out of range are unused.
struct Places {
  View<const std::int32_t> rows, cols;
  std::size_t count;
};

// The packing rows or the covering rows. Without places, the values are a dense matrix.
struct Side {
  Index rows = 0;
  Numbers values, limits;
  std::optional<Places> places;
};

// Those from 0 on are the library's statuses. The others leave a member to the tensor methods,
// which go on from the kernel's `x` and `y`, or start again.
enum class Outcome : std::int32_t {
  kSolved = 0,
  kStepLimit = 1,
  kInfeasible = 2,
  kUnbounded = 3,
  kInvalid = 4,
  kGoOn = -1,
  kStartAgain = -2,
  kDeclined = -3  // the factorisation would exceed its budget
};

// The record for this many blocks of steps: one for each at first, and then ever fewer.
inline std::size_t thinned(double blocks) {
  constexpr double kScale = 32;
  return static_cast<std::size_t>(std::lround(kScale * std::log1p(blocks / kScale)));
}

template <class Real>
struct History {
  View<std::int32_t> steps;
  View<Real> objective, bound, gap;
  std::size_t records;

  // Fills the records from `first` to the last.
  void note(std::size_t member, std::size_t first, int steps_now, Real objective_now,
            Real bound_now, Real gap_now) const {
    for (std::size_t record = std::min(first, records - 1); record < records; ++record) {
      steps(member, record) = steps_now;
      objective(member, record) = objective_now;
      bound(member, record) = bound_now;
      gap(member, record) = gap_now;
    }
  }
};

template <class Real>
struct Results {
  View<Real> x, y, objective, bound, gap, violation;  // `x` arrives as zeros
  View<std::int32_t> outcome, steps;
  std::optional<History<Real>> history;
};

struct Start {
  Numbers x, y;
};

struct Iterate {
  View<double> x, y;  // arrive as zeros
};

// Without `cost`, the objective is the factor on the packing rows' limits.
struct Batch {
  std::size_t members;
  Index cols;
  Side pack, cover;
  std::optional<Numbers> cost, upper;
  bool maximize;
  Numbers eps;
  View<const std::int32_t> max_steps;
  std::optional<Start> start;
  std::variant<Results<float>, Results<double>> results;
  // For a feasible covering LP that is one round of another problem's solve. Its start is where
  // the last round's sweeps ended, and this is where its own do.
  std::optional<Iterate> round{};
};

}  // namespace jaxmwu
