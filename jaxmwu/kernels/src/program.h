// A batch of LPs with data of any sign, and the vectors of one group of its members.
#pragma once

#include <cmath>
#include <vector>

#include "batch.h"

namespace jaxmwu {

template <class Real>
struct ProgramResults : Results<Real> {
  View<Real> dual_residual, ray;
};

// What the interior point's factorisation may take: on each thread, and for each member.
struct FactorBudget {
  double bytes, flops;
};

// The limits of `rows` are the upper ones.
struct ProgramBatch {
  std::size_t members;
  Index cols;
  Side rows;
  Numbers row_lower, cost, lower, upper;
  bool maximize;
  Numbers eps;
  View<const std::int32_t> max_steps;
  std::optional<Start> start;
  std::variant<ProgramResults<float>, ProgramResults<double>> results;
  std::optional<FactorBudget> factor_budget{};  // only the interior point has one

  bool is_single() const { return results.index() == 0; }
  // The share by which data in float32 may differ from what the user wrote, as under `jit`.
  double rounding() const {
    const bool is_rounded =
        rows.values.index() == 0 || rows.limits.index() == 0 || cost.index() == 0;
    return is_single() && is_rounded ? std::numeric_limits<float>::epsilon() : 0;
  }
  // Of the data. What is larger, the tensor methods refuse or call invalid.
  double most() const {
    return is_single() ? std::numeric_limits<float>::max() : std::numeric_limits<double>::max();
  }
};

// The member in each lane.
using Members = std::array<std::size_t, kWidth<Vector<double>>>;

// Lanes past `end` repeat the member before it.
inline Members members_from(std::size_t first, std::size_t end) {
  Members members;
  for (std::size_t& member : members) member = std::min(first++, end - 1);
  return members;
}

template <class Lanes, class Read>
Lanes of_members(const Members& members, Read read) {
  Lanes lanes{};
  for (std::size_t index = 0; index < kWidth<Lanes>; ++index)
    set_lane(lanes, index, read(members[index]));
  return lanes;
}

template <class Lanes>
Lanes root(Lanes lanes) {
  return each_lane(lanes, [](double value) { return std::sqrt(value); });
}

// The distance from the nearest integer, for numbers below 2^52.
template <class Lanes>
Lanes fraction(Lanes lanes) {
  constexpr double kLeastWithoutFraction = 0x1p52;
  const Lanes size = magnitude(lanes);
  return magnitude((size + kLeastWithoutFraction) - kLeastWithoutFraction - size);
}

// Zero only for an integer that float32 cannot have rounded.
template <class Lanes>
Lanes inexactness(Lanes lanes) {
  return fraction(lanes) + larger(magnitude(lanes) - kMostExactInteger, Lanes{});
}

// For a `size` that may be zero.
template <class Lanes>
Lanes share(Lanes part, Lanes size) {
  return part <= 0 ? Lanes{} : part / size;
}

template <class Lanes>
struct Limits {
  Lanes low, high;

  Lanes nearest(Lanes value) const { return clamp(value, low, high); }
  // The one that a multiplier of this sign stands for.
  Lanes leaned_on(Lanes rate) const { return rate > 0 ? low : rate < 0 ? high : Lanes{}; }
  Mask<Lanes> has_low() const { return low > -kInfinity<Lanes>; }
  Mask<Lanes> has_high() const { return high < kInfinity<Lanes>; }
  Limits of_multiplier() const {
    return {has_high() ? -kInfinity<Lanes> : Lanes{}, has_low() ? kInfinity<Lanes> : Lanes{}};
  }
  // How far a value lies outside these limits, which are each zero or infinite.
  Lanes beyond(Lanes value) const { return larger(low - value, value - high); }
  // 1 if the lower limit is much nearer to the value, -1 if the upper one is, and otherwise 0.
  Lanes nearer_side(Lanes value) const {
    constexpr double kMuch = 10;
    const Lanes above = value - low, below = high - value, one = all_lanes<Lanes>(1);
    return kMuch * above < below ? one : kMuch * below < above ? -one : Lanes{};
  }
  Limits of_ray() const { return {has_low() ? Lanes{} : low, has_high() ? Lanes{} : high}; }
};

// As LPs to be minimised.
template <class Lanes>
struct Programs {
  std::vector<Limits<Lanes>> rows, cols;
  std::vector<Lanes> cost;
  Lanes eps, max_steps, dearest{};
  Mask<Lanes> is_valid, is_crossed{}, has_free{};

  Programs(const ProgramBatch& batch, const Members& members) {
    const auto read = [&](const Numbers& numbers, Index index) {
      return of_members<Lanes>(members,
                               [&](auto member) { return number_at(numbers, member, index); });
    };
    eps = read(batch.eps, 0);
    max_steps = of_members<Lanes>(members, batch.max_steps);
    is_valid = (eps > 0) & (max_steps >= 0);
    rows.reserve(batch.rows.rows), cols.reserve(batch.cols), cost.reserve(batch.cols);
    for (Index row = 0; row < batch.rows.rows; ++row) {
      rows.push_back(checked(read(batch.row_lower, row), read(batch.rows.limits, row)));
    }
    for (Index col = 0; col < batch.cols; ++col) {
      cols.push_back(checked(read(batch.lower, col), read(batch.upper, col)));
      cost.push_back(batch.maximize ? -read(batch.cost, col) : read(batch.cost, col));
      is_valid &= magnitude(cost.back()) <= batch.most();
      dearest = larger(magnitude(cost.back()), dearest);
      has_free |= !(cols.back().has_low() | cols.back().has_high());
    }
  }

 private:
  Limits<Lanes> checked(Lanes low, Lanes high) {
    constexpr double kNoLimit = 1e20;
    for (Lanes* limit : {&low, &high}) {
      is_valid &= magnitude(*limit) >= 0;
      *limit = magnitude(*limit) >= kNoLimit ? *limit * kInfinity<Lanes> : *limit;
    }
    is_crossed |= (low > high) | (low == kInfinity<Lanes>) | (high == -kInfinity<Lanes>);
    return {low, high};
  }
};

}  // namespace jaxmwu
