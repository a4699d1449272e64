// Views of the caller's arrays: a batch's data and its results. The bindings check every size
// before they build one, so nothing after them does.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <functional>
#include <optional>
#include <span>
#include <utility>
#include <variant>
#include <vector>

#include "common/lanes.h"

namespace jaxmwu {

// A strided array with the members first. An axis that all members share has the stride 0.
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
inline constexpr double kMaxExactInteger = 0x1p24 - 1;

// Data are read in the precision that they came in.
using Numbers = std::variant<View<const float>, View<const double>>;

inline double number_at(const Numbers& numbers, std::size_t member, std::size_t second = 0,
                        std::size_t third = 0) {
  return std::visit([&](auto view) -> double { return view(member, second, third); }, numbers);
}

// A hash of a key and a number.
inline std::uint64_t hash_with(std::uint64_t key, double number) {
  key = (key * 0x9e3779b97f4a7c15 ^ std::bit_cast<std::uint64_t>(number)) * 0xd1342543de82ef95;
  return key ^ key >> 29;
}

inline bool is_shared(const Numbers& numbers) {
  return std::visit([](auto view) { return view.is_shared(); }, numbers);
}

// A vector as a batch of one member.
template <class Element>
View<const Element> view_of(const std::vector<Element>& elements) {
  return {elements.data(), {0, 1, 0}};
}

// Consecutive members of a batch, one in each lane. Further lanes repeat the last one.
struct Members {
  std::size_t first = 0, count = 1;

  std::size_t operator[](std::size_t index) const { return first + std::min(index, count - 1); }
};

// Puts `read(member)` in each lane.
template <class Lanes, class Read>
Lanes gather(Members members, Read read) {
  return [&]<std::size_t... kLane>(std::index_sequence<kLane...>) {
    return Lanes{static_cast<RealOf<Lanes>>(read(members[kLane]))...};
  }(std::make_index_sequence<kWidth<Lanes>>{});
}

// Reads each member's entry `index_of(at)` into `into[at]`.
template <class Lanes, class IndexOf = std::identity>
void read_lanes(const Numbers& numbers, Members members, std::span<Lanes> into,
                IndexOf index_of = {}) {
  const auto read = [&](auto view) {
    for (Index at = 0; at < into.size(); ++at) {
      const Index index = index_of(at);
      into[at] = gather<Lanes>(members, [&](std::size_t member) { return view(member, index); });
    }
  };
  std::visit(read, numbers);
}

template <class Lanes>
std::vector<Lanes> read_lanes(const Numbers& numbers, Members members, Index count = 1) {
  std::vector<Lanes> found(count);
  read_lanes(numbers, members, std::span(found));
  return found;
}

// The row and the column of each stored value. Those out of range are unused.
struct SparseIndices {
  View<const std::int32_t> rows, cols;
  std::size_t count = 0;
};

// Some rows of a matrix and their limits. Without `indices`, the values are a dense matrix.
struct RowBlock {
  Index rows = 0;
  Numbers values, limits;
  std::optional<SparseIndices> indices;
};

// The rows of a batch of LPs: packing rows and then covering rows, or one block of any sign.
struct Constraints {
  std::size_t members;
  Index cols;
  std::array<RowBlock, 2> blocks;

  Index pack_rows() const { return blocks[0].rows; }
  Index cover_rows() const { return blocks[1].rows; }
  Index rows() const { return pack_rows() + cover_rows(); }
  bool is_mixed() const { return pack_rows() && cover_rows(); }
  bool share_values() const { return is_shared(blocks[0].values) && is_shared(blocks[1].values); }
  bool share_pattern() const {
    return std::ranges::all_of(blocks, [](const RowBlock& block) {
      return !block.indices || (block.indices->rows.is_shared() && block.indices->cols.is_shared());
    });
  }
};

// Packing, covering or mixed LPs. Without `cost`, the objective is the factor on the capacities.
struct PositiveLps : Constraints {
  std::optional<Numbers> cost, upper;
  bool maximize;
};

// How a member's solve ends. Those from 0 on are the library's statuses. The others leave it to
// another method, which continues from the kernel's `x` and `y`, or starts again.
enum class Outcome : std::int32_t {
  kSolved = 0,
  kStepLimit = 1,
  kInfeasible = 2,
  kUnbounded = 3,
  kInvalid = 4,
  kContinue = -1,
  kRestart = -2,
  kDeclined = -3  // the factorisation would exceed its budget
};

// The history's record for this many blocks of steps: one for each at first, and then ever fewer.
inline std::size_t history_record(double blocks) {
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

// The options of a solve, for each member.
struct SolveOptions {
  Numbers eps{};
  View<const std::int32_t> max_steps{};
  std::optional<Start> start{};
};

}  // namespace jaxmwu
