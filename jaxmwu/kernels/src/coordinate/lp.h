// Reads the members in the lanes as LPs: minimise cost.x with 0 <= x <= upper.
//
// Each row is at most, at least or exactly its limit. Its dual is positive only if it is "at most"
// or "exactly", and negative only if it is "at least" or "exactly". Reduced costs are c + A' y.
#pragma once

#include "coordinate/matrix.h"

namespace jaxmwu::coordinate {

enum class Kind { kPacking, kCovering, kMixed, kStretch };

// Which rows there are. A sweep is compiled for each.
enum class Senses { kAtMost, kAtLeast, kExactly, kSeveral };

template <class Lanes, class Value>
class Lp {
 public:
  using Real = RealOf<Lanes>;
  using Range = FloatRange<Lanes>;
  static constexpr bool kValuesVary = std::is_same_v<Value, Lanes> && !kIsScalar<Lanes>;

  const PositiveLps& batch;
  const Matrix<Real>& matrix;
  const Index rows, cols, pack_rows;
  const Kind kind;
  Senses senses;
  std::vector<Real> min_dual, max_dual;  // of each row: 0 or infinite

  std::vector<Lanes> cost;
  std::vector<Lanes> limit;         // 0 in a row that holds by itself
  std::vector<Lanes> per_capacity;  // 1 / limit of rows that are "at most" or "exactly", else 0
  std::vector<Lanes> per_demand;    // the same for "at least" or "exactly"
  Mask<Lanes> is_fit{};             // whether the data are valid and within `FloatRange`
  Mask<Lanes> has_signed_costs{};   // whether the gap is a share of |cost|.x
  Mask<Lanes> has_gains{};          // whether some `cost` is negative
  bool fits_each_bound = false;     // whether any one variable at its bound leaves room in all rows
  bool has_closed_rows = false;     // of capacity 0, whose `per_capacity` is infinite

  Lp(const PositiveLps& batch_, const Matrix<Real>& matrix_)
      : batch(batch_),
        matrix(matrix_),
        rows(batch.rows()),
        cols(batch.cols),
        pack_rows(batch.pack_rows()),
        kind(!batch.cost           ? Kind::kStretch
             : !batch.cover_rows() ? Kind::kPacking
             : !batch.pack_rows()  ? Kind::kCovering
                                   : Kind::kMixed),
        min_dual(rows, -kInfinity<Real>),
        max_dual(rows),
        cost(cols),
        limit(rows),
        per_capacity(rows),
        per_demand(rows),
        upper_(batch.upper ? cols : 0) {
    Index equalities = 0;
    for (Index row = 0; row < pack_rows; ++row) {
      max_dual[row] = kInfinity<Real>;
      min_dual[row] = matrix.twin[row] == kNone ? 0 : -kInfinity<Real>;
      equalities += matrix.twin[row] != kNone;
    }
    senses = kind == Kind::kPacking    ? Senses::kAtMost
             : kind == Kind::kCovering ? Senses::kAtLeast
             : 2 * equalities == rows  ? Senses::kExactly
                                       : Senses::kSeveral;
  }

  void load(Members members) {
    members_ = members;
    is_fit = Lanes{} == Lanes{};
    const Lanes least_entry = load_values();
    const auto [least_cost, least_nonzero_cost] = load_costs();
    // A tiny entry may underflow unnoticed, which only a cost of ordinary size can outweigh.
    is_fit &= ((least_entry >= Range::kMin) & (least_nonzero_cost >= Range::kMinCost)) |
              (least_cost >= Range::kMin);
    load_limits();
    load_bounds();
    const auto most = [](std::span<const Lanes> values) {
      return std::accumulate(values.begin(), values.end(), Lanes{}, larger<Lanes>);
    };
    const Lanes fullest = most_entry_ * most(per_capacity) * most(upper_);
    fits_each_bound = kind == Kind::kPacking && batch.upper && !any(!(fullest < Real(0.99)));
  }

  void read_columns(const Numbers& numbers, std::span<Lanes> into) const {
    read_lanes(numbers, members_, into, [&](Index col) { return matrix.original[col]; });
  }

  // Reads a solution's `y`, in which nothing is trusted.
  void read_duals(const Numbers& y, std::span<Lanes> dual) const {
    read_lanes(y, members_, dual);
    for (Index row = 0; row < rows; ++row) {
      const Lanes size = larger(Range::or_zero(dual[row]), Lanes{});
      dual[row] = row < pack_rows ? size : -size;
    }
    for (Index row = 0; row < pack_rows; ++row) {
      if (matrix.twin[row] != kNone) dual[row] += dual[matrix.twin[row]];
    }
  }

  Entries<Value> all_entries() const {
    if constexpr (kValuesVary) {
      return {matrix.row, values_};
    } else if constexpr (std::is_same_v<Value, Unit>) {
      return {matrix.row, {}};
    } else {
      return {matrix.row, matrix.value};
    }
  }
  Entries<Value> entries(Index col) const { return all_entries().within(matrix.extent[col]); }

  // At least the sum of the column's entries.
  Lanes size(Index col) const {
    if constexpr (kValuesVary) {
      return size_[col];
    } else {
      return matrix.size[col] - Lanes{};
    }
  }
  Lanes upper(Index col) const { return upper_.empty() ? kInfinity<Lanes> : upper_[col]; }
  // The upper bound, or 0 for a column in a closed row.
  Lanes room(Index col) const { return has_closed_rows ? room_[col] : upper(col); }

 private:
  Members members_;
  Lanes most_entry_{};
  std::vector<Lanes> values_, size_, upper_, room_;

  // Returns the least entry that is not zero.
  Lanes load_values() {
    if constexpr (kValuesVary) {
      size_.resize(cols);
      matrix.read_values(members_, values_);
      Lanes least = kInfinity<Lanes>, most{};
      for (Index col = 0; col < cols; ++col) {
        Lanes sum{};
        for (auto [row, entry] : entries(col)) {
          least = smaller(entry != 0 ? entry : kInfinity<Lanes>, least);
          most = larger(entry, most);
          sum += entry;
        }
        is_fit &= sum >= 0;  // not NaN
        size_[col] = sum * (1 + static_cast<Real>(entries(col).size()) * Range::kUlp);
      }
      is_fit &= (least >= 0) & (most <= Range::kMax);
      most_entry_ = most;
      return least;
    } else {
      const Lanes least = matrix.min_value - Lanes{};
      most_entry_ = matrix.max_value - Lanes{};
      is_fit &= (least >= 0) & (most_entry_ <= Range::kMax);
      return least;
    }
  }

  // Returns the least size of a cost, with and without the zeros.
  std::pair<Lanes, Lanes> load_costs() {
    if (!batch.cost) return {Lanes{}, kInfinity<Lanes>};
    read_columns(*batch.cost, cost);
    Lanes least = kInfinity<Lanes>, least_nonzero = least;
    Mask<Lanes> negative{}, gains{}, fit = is_fit;
    for (Lanes& entry : cost) {
      const Lanes size = magnitude(entry);
      fit &= size <= Range::kMax;
      negative |= entry < 0;
      least = smaller(size, least);
      least_nonzero = smaller(size > 0 ? size : least_nonzero, least_nonzero);
      entry = batch.maximize ? -entry : entry;
      gains |= entry < 0;
    }
    is_fit = fit;
    has_gains = gains;
    has_signed_costs = kind == Kind::kPacking ? Mask<Lanes>{} : negative;
    return {least, least_nonzero};
  }

  void load_limits() {
    read_lanes(batch.blocks[0].limits, members_, std::span(limit).first(pack_rows));
    read_lanes(batch.blocks[1].limits, members_, std::span(limit).subspan(pack_rows));
    has_closed_rows = false;
    for (Index row = 0; row < rows; ++row) {
      const Lanes given = limit[row], inverse = 1 / magnitude(given);
      const bool covers = min_dual[row] < 0, packs = row < pack_rows;
      is_fit &= (given == 0) | (given >= Range::kMin);
      if (covers) is_fit &= given <= Range::kMax;
      per_capacity[row] = packs ? (given == 0 ? kInfinity<Lanes> : inverse) : Lanes{};
      per_demand[row] = covers ? (given > 0 ? inverse : Lanes{}) : Lanes{};
      limit[row] = given < kInfinity<Lanes> ? given : Lanes{};
      has_closed_rows |= packs && any(given == 0);
    }
    for (const Index twin : matrix.twin) {
      if (twin != kNone) limit[twin] = per_demand[twin] = Lanes{};
    }
  }

  void load_bounds() {
    if (batch.upper) read_columns(*batch.upper, upper_);
    for (const Lanes bound : upper_) is_fit &= (bound == 0) | (bound >= Range::kMin);
    room_.resize(has_closed_rows ? cols : 0);
    for (Index col = 0; col < room_.size(); ++col) {
      const Lanes tightest = entries(col).template largest<Lanes>(
          [&](Index row, Value entry) { return if_present(entry, per_capacity[row]); });
      room_[col] = tightest == kInfinity<Lanes> ? Lanes{} : upper(col);
    }
  }
};

}  // namespace jaxmwu::coordinate
