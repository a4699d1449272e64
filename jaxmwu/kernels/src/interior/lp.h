// Reads one group of LPs of any sign, as LPs to be minimised.
#pragma once

#include "interior/interior.h"

namespace jaxmwu::interior {

constexpr double kNoLimit = 1e20;

// The distance from the nearest integer, for numbers below 2^52.
template <class Lanes>
Lanes fraction(Lanes lanes) {
  constexpr double kMinWithoutFraction = 0x1p52;
  const Lanes size = magnitude(lanes);
  return magnitude((size + kMinWithoutFraction) - kMinWithoutFraction - size);
}

// Zero only for an integer that float32 cannot have rounded.
template <class Lanes>
Lanes inexactness(Lanes lanes) {
  return fraction(lanes) + larger(magnitude(lanes) - kMaxExactInteger, Lanes{});
}

// Divides, for a `size` that may be zero.
template <class Lanes>
Lanes share(Lanes part, Lanes size) {
  return part <= 0 ? Lanes{} : part / size;
}

template <class Lanes>
struct Bounds {
  Lanes low, high;

  Lanes nearest(Lanes value) const { return clamp(value, low, high); }
  // The bound that a dual or a reduced cost of this sign points to.
  Lanes active(Lanes rate) const { return rate > 0 ? low : rate < 0 ? high : Lanes{}; }
  Mask<Lanes> has_low() const { return low > -kInfinity<Lanes>; }
  Mask<Lanes> has_high() const { return high < kInfinity<Lanes>; }
  Lanes largest_finite() const {
    return larger(has_low() ? magnitude(low) : Lanes{}, has_high() ? magnitude(high) : Lanes{});
  }
  Bounds dual_cone() const {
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
  Bounds recession_cone() const { return {has_low() ? Lanes{} : low, has_high() ? Lanes{} : high}; }
};

// The limits of the rows and the columns.
template <class Lanes>
struct Limits {
  std::vector<Bounds<Lanes>> rows, cols;
  Mask<Lanes> is_valid = Lanes{} == 0, is_crossed{};

  Limits(const GeneralLps& batch, Members members) {
    rows = read_bounds(batch.row_lower, batch.row_upper(), members, batch.rows());
    cols = read_bounds(batch.lower, batch.upper, members, batch.cols);
  }

 private:
  std::vector<Bounds<Lanes>> read_bounds(const Numbers& lower, const Numbers& upper,
                                         Members members, Index count) {
    const std::vector<Lanes> low = read_lanes<Lanes>(lower, members, count);
    const std::vector<Lanes> high = read_lanes<Lanes>(upper, members, count);
    std::vector<Bounds<Lanes>> found(count);
    for (Index at = 0; at < count; ++at) found[at] = checked(low[at], high[at]);
    return found;
  }

  Bounds<Lanes> checked(Lanes low, Lanes high) {
    for (Lanes* limit : {&low, &high}) {
      is_valid &= magnitude(*limit) >= 0;
      *limit = magnitude(*limit) >= kNoLimit ? *limit * kInfinity<Lanes> : *limit;
    }
    is_crossed |= (low > high) | (low == kInfinity<Lanes>) | (high == -kInfinity<Lanes>);
    return {low, high};
  }
};

template <class Lanes>
struct Lp : Limits<Lanes> {
  std::vector<Lanes> cost;
  Lanes eps, max_steps, max_cost{};  // the largest absolute cost
  Mask<Lanes> has_free{};

  Lp(const Batch& batch, Members members)
      : Limits<Lanes>(batch, members),
        cost(read_lanes<Lanes>(batch.cost, members, batch.cols)),
        eps(read_lanes<Lanes>(batch.eps, members)[0]),
        max_steps(gather<Lanes>(members, batch.max_steps)) {
    this->is_valid &= (eps > 0) & (max_steps >= 0);
    for (Index col = 0; col < batch.cols; ++col) {
      cost[col] = batch.maximize ? -cost[col] : cost[col];
      this->is_valid &= magnitude(cost[col]) <= batch.most();
      max_cost = larger(magnitude(cost[col]), max_cost);
      has_free |= !(this->cols[col].has_low() | this->cols[col].has_high());
    }
  }
};

}  // namespace jaxmwu::interior
