// `softplus(t) - softplus(t - room)` and its slope, in lanes, which the C library does not take.
#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <numbers>
#include <span>

#include "common/lanes.h"

namespace jaxmwu::layer {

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
  const Lanes square = rest * rest;
  Lanes even{}, odd{};
  double factorial = 6227020800;  // of 13
#pragma GCC unroll 7
  for (int power = 13; power > 0; power -= 2) {
    odd = odd * square + 1 / factorial;
    even = even * square + power / factorial;
    if (power > 1) factorial /= power * (power - 1);
  }
  const Lanes series = even + odd * rest;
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
    even = even * fourth + 2.0 / power;
    odd = odd * fourth + 2.0 / (power + 2);
  }
  return base * (even + odd * square);
}

// Many at once, in passes that are short enough for the processor to overlap their turns.
template <class Lanes>
class SoftClips {
 public:
  struct Argument {
    Lanes low, room;
  };

  // Calls `write(col, value, slope)`. From `reach` away from either corner on, the clip is hard.
  template <class Read, class Write>
  void each(std::span<const Index> cols, Lanes reach, Read read, Write write) {
    for (std::size_t first = 0; first < cols.size();) {
      std::size_t count = 0;
      Mask<Lanes> nears_top{};
      for (; first < cols.size() && count < soft_.size(); ++first) {
        const auto [low, room] = read(cols[first]);
        const Lanes high = low - room, value = high > 0 ? room : larger(low, Lanes{});
        const Lanes slope = (low > 0) & (high <= 0) ? kOne : Lanes{};
        write(cols[first], value, slope);
        soft_[count] = {low, high, value, slope, Lanes{}, Lanes{}, cols[first]};
        count += any(smaller(magnitude(low), magnitude(high)) < reach);
        nears_top = nears_top | (magnitude(high) < reach);
      }
      const std::span<Soft> soft = std::span(soft_).first(count);
      for (Soft& clip : soft) clip.below = tail(clip.low, reach);
      if (any(nears_top)) {
        for (Soft& clip : soft) clip.above = tail(clip.high, reach);
      }
      for (Soft& clip : soft) clip.value += log_ratio(clip.below, clip.above);
      for (const auto& [low, high, value, slope, below, above, col] : soft) {
        const Lanes rise = (low > 0 ? -below : below) * (1 + above);
        const Lanes fall = (high > 0 ? -above : above) * (1 + below);
        write(col, value, larger(slope + (rise - fall) / ((1 + below) * (1 + above)), Lanes{}));
      }
    }
  }

 private:
  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  struct Soft {
    Lanes low, high, value, slope, below, above;
    Index col;
  };
  std::array<Soft, 32> soft_;

  static Lanes tail(Lanes t, Lanes reach) {
    return magnitude(t) < reach ? decay(smaller(magnitude(t), reach)) : Lanes{};
  }
};

}  // namespace jaxmwu::layer
