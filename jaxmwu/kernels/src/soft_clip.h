// `softplus(t) - softplus(t - room)` and its slope, in lanes, which the C library does not take.
#pragma once

#include <bit>
#include <cmath>
#include <numbers>

#include "lanes.h"

namespace jaxmwu {

inline constexpr double kLongestTail = 700;

// `exp(-distance)`, for a distance from 0 to `kLongestTail`.
inline double decay(double distance) { return std::exp(-distance); }

inline Vector<double> decay(Vector<double> distance) {
  using Lanes = Vector<double>;
  // Adding this rounds to a whole number, which then stands in the lowest bits.
  constexpr double kRounding = 0x1.8p52, kLn2High = 0x1.62e42fefp-1,
                   kLn2Low = 0x1.473de6af278edp-34;
  const Lanes shifted = kRounding + distance * std::numbers::log2e, halvings = shifted - kRounding;
  const Lanes rest = (halvings * kLn2High - distance) + halvings * kLn2Low;
  Lanes series{};
  double factorial = 6227020800;  // of 13
#pragma GCC unroll 14
  for (int power = 13; power >= 0; factorial /= power > 0 ? power : 1, --power) {
    series = series * rest + 1 / factorial;
  }
  using Bits = Mask<Lanes>;
  const Bits exponent = (std::bit_cast<Bits>(shifted) & 0x7ff) << 52;
  return std::bit_cast<Lanes>(std::bit_cast<Bits>(series) - exponent);
}

// `log((1 + first) / (1 + second))` for two numbers from 0 to 1, by the series of `atanh`.
template <class Lanes>
Lanes log_ratio(Lanes first, Lanes second) {
  const Lanes base = (first - second) / (2 + first + second), square = base * base;
  const Lanes fourth = square * square;
  Lanes even{}, odd{};
#pragma GCC unroll 8
  for (int power = 29; power > 0; power -= 4) {
    even = even * fourth + 2.0 / power, odd = odd * fourth + 2.0 / (power + 2);
  }
  return base * (even + odd * square);
}

template <class Lanes>
struct SoftClip {
  Lanes value, slope;

  // From `reach` away from either corner on, it is the hard clip.
  SoftClip(Lanes low, Lanes room, double reach) {
    constexpr Lanes kOne = all_lanes<Lanes>(1);
    const Lanes high = low - room;
    value = high > 0 ? room : larger(low, Lanes{});
    slope = (low > 0) & (high <= 0) ? kOne : Lanes{};
    if (!any(smaller(magnitude(low), magnitude(high)) < reach)) return;
    const auto tail = [&](Lanes t) {
      const auto is_near = magnitude(t) < reach;
      return any(is_near) ? (is_near ? decay(is_near ? magnitude(t) : kOne) : Lanes{}) : Lanes{};
    };
    const Lanes below = tail(low), above = tail(high);
    value += log_ratio(below, above);
    const Lanes rise = (low > 0 ? -below : below) * (1 + above);
    const Lanes fall = (high > 0 ? -above : above) * (1 + below);
    slope = larger(slope + (rise - fall) / ((1 + below) * (1 + above)), Lanes{});
  }
};

}  // namespace jaxmwu
