// SIMD helpers, so that one source serves one member or a vector of them. `Lanes` is a float or a
// vector of floats. Comparing two gives a mask that `?:`, `&`, `|` and `!` take lane by lane.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <type_traits>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

namespace jaxmwu {

using Index = std::uint32_t;

inline constexpr Index kNone = std::numeric_limits<Index>::max();
inline constexpr double kInf = std::numeric_limits<double>::infinity();

#if defined(__AVX2__)
inline constexpr std::size_t kVectorBytes = 32;
#else
inline constexpr std::size_t kVectorBytes = 16;
#endif

template <class Real>
struct VectorType {
  typedef Real Type __attribute__((vector_size(kVectorBytes)));
};
template <class Real>
using Vector = typename VectorType<Real>::Type;

template <class Lanes>
inline constexpr bool kIsScalar = std::is_arithmetic_v<Lanes>;

template <class Lanes>
constexpr auto lane(const Lanes& lanes, [[maybe_unused]] std::size_t index) {
  if constexpr (kIsScalar<Lanes>) {
    return lanes;
  } else {
    return lanes[index];
  }
}

template <class Lanes>
using RealOf = decltype(lane(Lanes{}, 0));
template <class Lanes>
using Mask = decltype(Lanes{} < Lanes{});
template <class Lanes>
inline constexpr std::size_t kWidth = sizeof(Lanes) / sizeof(RealOf<Lanes>);

template <class Lanes, class Value>
void set_lane(Lanes& lanes, [[maybe_unused]] std::size_t index, Value value) {
  if constexpr (kIsScalar<Lanes>) {
    lanes = static_cast<Lanes>(value);
  } else {
    lanes[index] = static_cast<RealOf<Lanes>>(value);
  }
}

template <class Lanes>
constexpr Lanes all_lanes(double value) {
  return static_cast<RealOf<Lanes>>(value) - Lanes{};
}

template <class Lanes>
inline constexpr Lanes kInfinity = all_lanes<Lanes>(kInf);

template <class Flags>
bool any(Flags mask) {
  if constexpr (kIsScalar<Flags>) {
    return mask;
  } else {
#if defined(__AVX2__)
    return _mm256_movemask_ps(reinterpret_cast<__m256>(mask));
#elif defined(__SSE2__)
    return _mm_movemask_ps(reinterpret_cast<__m128>(mask));
#else
    RealOf<Flags> found = 0;
    for (std::size_t index = 0; index < kWidth<Flags>; ++index) found |= mask[index];
    return found;
#endif
  }
}

// Where either is NaN, these two give the second.
template <class Lanes>
Lanes larger(Lanes first, Lanes second) {
  return first > second ? first : second;
}
template <class Lanes>
Lanes smaller(Lanes first, Lanes second) {
  return first < second ? first : second;
}

// Against a constant, the compiler would take two instructions or a branch for each of these.
#if defined(__SSE2__)
template <>
inline float larger(float first, float second) {
  return _mm_max_ps(_mm_set1_ps(first), _mm_set1_ps(second))[0];
}
template <>
inline float smaller(float first, float second) {
  return _mm_min_ps(_mm_set1_ps(first), _mm_set1_ps(second))[0];
}
#endif
#if defined(__AVX2__)
template <>
inline Vector<float> larger(Vector<float> first, Vector<float> second) {
  return _mm256_max_ps(first, second);
}
template <>
inline Vector<float> smaller(Vector<float> first, Vector<float> second) {
  return _mm256_min_ps(first, second);
}
#endif

// NaN gives `low`.
template <class Lanes>
Lanes clamp(Lanes value, Lanes low, Lanes high) {
  return smaller(larger(value, low), high);
}

template <class Lanes>
Lanes magnitude(Lanes value) {
  return larger(-value, value);
}

template <class Lanes, class Function>
Lanes each_lane(Lanes lanes, Function function) {
  for (std::size_t index = 0; index < kWidth<Lanes>; ++index) {
    set_lane(lanes, index, function(lane(lanes, index)));
  }
  return lanes;
}

template <class Lanes>
Lanes square_root(Lanes lanes) {
  return each_lane(lanes, [](auto value) { return std::sqrt(value); });
}

// Kahan's sum, whose error does not grow with its length. An infinite term may make it NaN.
template <class Lanes>
struct Sum {
  Lanes value{}, lost{};

  void add(Lanes term) {
    const Lanes corrected = term - lost, next = value + corrected;
    lost = (next - value) - corrected;
    value = next;
  }
};

// The margins of the repairs, and the range in which none of their products underflows or
// overflows. A member with data outside that range is left to the tensor methods.
template <class Lanes>
struct FloatRange {
  using Real = RealOf<Lanes>;
  static constexpr bool kSingle = sizeof(Real) == 4;
  static constexpr Real kUlp = std::numeric_limits<Real>::epsilon();
  static constexpr Lanes kMin = all_lanes<Lanes>(kSingle ? 1e-10 : 1e-70);
  static constexpr Lanes kMax = all_lanes<Lanes>(kSingle ? 1e10 : 1e70);
  static constexpr Lanes kMinCost = all_lanes<Lanes>(kSingle ? 1e-20 : 1e-140);
  // Variables and duals outside these two count as zero.
  static constexpr Lanes kNegligible = all_lanes<Lanes>(kSingle ? 1e-14 : 1e-98);
  static constexpr Lanes kHuge = all_lanes<Lanes>(kSingle ? 1e18 : 1e126);

  static Lanes or_zero(Lanes value) {
    const Lanes size = magnitude(value);
    return (size >= kNegligible) & (size < kHuge) ? value : Lanes{};
  }
};

}  // namespace jaxmwu
