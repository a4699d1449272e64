// The members in the lanes, as one LP: minimise cost.x with 0 <= x <= upper, where each row is at
// most, at least or exactly its limit. A row's price is positive only if it is "at most" or
// "exactly", and negative only if it is "at least" or "exactly". A column's reduced cost is its
// cost plus its entries times the prices.
#pragma once

#include <vector>

#include "matrix.h"

namespace jaxmwu {

enum class Kind { kPacking, kCovering, kMixed, kStretch };

// Which rows there are. A sweep is compiled for each.
enum class Senses { kAtMost, kAtLeast, kExactly, kSeveral };

template <class Lanes, class Value>
class Group {
 public:
  using Real = RealOf<Lanes>;
  using Limits = Range<Lanes>;
  static constexpr bool kOwnValues = std::is_same_v<Value, Lanes> && !kIsScalar<Lanes>;

  const Batch& batch;
  const Matrix<Real>& matrix;
  const Index rows, cols, pack_rows;
  const Kind kind;
  Senses senses;
  std::vector<Real> least_price, most_price;  // of each row: 0 or infinite

  std::size_t first = 0, members = 0;  // lanes past the last member repeat it
  std::vector<Lanes> cost;
  std::vector<Lanes> limit;         // 0 in a row that holds by itself
  std::vector<Lanes> per_capacity;  // 1 / limit of rows that are "at most" or "exactly", else 0
  std::vector<Lanes> per_demand;    // the same for "at least" or "exactly"
  Mask<Lanes> is_fit{};             // whether the data are valid and within `Range`
  Mask<Lanes> has_signed_costs{};   // whether the gap is a share of |cost|.x
  Mask<Lanes> has_gains{};          // whether some `cost` is negative
  bool has_closed_rows = false;     // of capacity 0, whose `per_capacity` is infinite

  Group(const Batch& batch_, const Matrix<Real>& matrix_)
      : batch(batch_),
        matrix(matrix_),
        rows(batch.pack.rows + batch.cover.rows),
        cols(batch.cols),
        pack_rows(batch.pack.rows),
        kind(!batch.cost         ? Kind::kStretch
             : !batch.cover.rows ? Kind::kPacking
             : !batch.pack.rows  ? Kind::kCovering
                                 : Kind::kMixed),
        least_price(rows, -kInfinity<Real>),
        most_price(rows),
        cost(cols),
        limit(rows),
        per_capacity(rows),
        per_demand(rows),
        upper_(batch.upper ? cols : 0) {
    Index equalities = 0;
    for (Index row = 0; row < pack_rows; ++row) {
      most_price[row] = kInfinity<Real>;
      least_price[row] = matrix.twin[row] == kNoRow ? 0 : -kInfinity<Real>;
      equalities += matrix.twin[row] != kNoRow;
    }
    senses = kind == Kind::kPacking    ? Senses::kAtMost
             : kind == Kind::kCovering ? Senses::kAtLeast
             : 2 * equalities == rows  ? Senses::kExactly
                                       : Senses::kSeveral;
  }

  void load(std::size_t first_member) {
    first = first_member;
    members = std::min(kWidth<Lanes>, batch.members - first);
    is_fit = Lanes{} == Lanes{};
    const Lanes least_entry = load_values();
    const auto [least_cost, least_nonzero_cost] = load_costs();
    // A tiny entry may underflow unnoticed, which only a cost of ordinary size can outweigh.
    is_fit &= ((least_entry >= Limits::kLeast) & (least_nonzero_cost >= Limits::kLeastCost)) |
              (least_cost >= Limits::kLeast);
    load_limits();
    load_bounds();
  }

  // Reads `numbers(member, index_of(place))` into each place.
  template <class IndexOf>
  void gather(const Numbers& numbers, std::span<Lanes> into, IndexOf index_of) const {
    std::visit(
        [&](auto view) {
          for (std::size_t place = 0; place < into.size(); ++place) {
            const Index index = index_of(place);
            into[place] = across_members([&](std::size_t member) { return view(member, index); });
          }
        },
        numbers);
  }
  void gather_columns(const Numbers& numbers, std::span<Lanes> into) const {
    gather(numbers, into, [&](std::size_t col) { return matrix.original[col]; });
  }
  void gather_rows(const Numbers& numbers, std::span<Lanes> into) const {
    gather(numbers, into, [](std::size_t row) { return static_cast<Index>(row); });
  }
  // From a solution's `y`, which nothing is trusted in.
  void gather_prices(const Numbers& y, std::span<Lanes> price) const {
    gather_rows(y, price);
    for (Index row = 0; row < rows; ++row) {
      const Lanes own = larger(Limits::or_zero(price[row]), Lanes{});
      price[row] = row < pack_rows ? own : -own;
    }
    for (Index row = 0; row < pack_rows; ++row) {
      if (matrix.twin[row] != kNoRow) price[row] += price[matrix.twin[row]];
    }
  }
  template <class Read>
  Lanes across_members(Read read) const {
    return [&]<std::size_t... kLane>(std::index_sequence<kLane...>) {
      return Lanes{static_cast<Real>(read(first + std::min(kLane, members - 1)))...};
    }(std::make_index_sequence<kWidth<Lanes>>{});
  }

  Entries<Value> all_entries() const {
    if constexpr (kOwnValues) {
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
    if constexpr (kOwnValues) {
      return size_[col];
    } else {
      return matrix.size[col] - Lanes{};
    }
  }
  Lanes upper(Index col) const { return upper_.empty() ? kInfinity<Lanes> : upper_[col]; }
  // The upper bound, or 0 for a column in a closed row.
  Lanes room(Index col) const { return has_closed_rows ? room_[col] : upper(col); }

 private:
  std::vector<Lanes> values_, size_, upper_, room_;

  // Gives the least entry that is not zero.
  Lanes load_values() {
    if constexpr (kOwnValues) {
      values_.resize(matrix.row.size());
      size_.resize(cols);
      load_side(batch.pack, 0);
      load_side(batch.cover, pack_rows);
      Lanes least = kInfinity<Lanes>;
      for (Index col = 0; col < cols; ++col) {
        Lanes sum{};
        for (auto [row, entry] : entries(col)) {
          is_fit &= (entry >= 0) & (entry <= Limits::kMost);
          least = entry > 0 ? smaller(entry, least) : least;
          sum += entry;
        }
        size_[col] = sum * (1 + static_cast<Real>(entries(col).size()) * Limits::kUlp);
      }
      return least;
    } else {
      const Lanes least = matrix.least - Lanes{};
      is_fit &= (least >= 0) & (matrix.most - Lanes{} <= Limits::kMost);
      return least;
    }
  }

  void load_side(const Side& side, Index offset) {
    if (!side.rows) return;
    std::visit(
        [&](auto view) {
          for (std::size_t place = 0; place < values_.size(); ++place) {
            const Index row = matrix.row[place] - offset, source = matrix.source[place];
            if (row >= side.rows) continue;
            const Index second = side.places ? source : row, third = side.places ? 0 : source;
            values_[place] =
                across_members([&](std::size_t member) { return view(member, second, third); });
          }
        },
        side.values);
  }

  // Gives the least size of a cost, with and without the zeros.
  std::pair<Lanes, Lanes> load_costs() {
    if (!batch.cost) return {Lanes{}, kInfinity<Lanes>};
    gather_columns(*batch.cost, cost);
    Lanes least = kInfinity<Lanes>, least_nonzero = least;
    Mask<Lanes> negative{}, gains{}, fit = is_fit;
    for (Lanes& own : cost) {
      const Lanes size = magnitude(own);
      fit &= size <= Limits::kMost;
      negative |= own < 0;
      least = smaller(size, least);
      least_nonzero = smaller(size > 0 ? size : least_nonzero, least_nonzero);
      own = batch.maximize ? -own : own;
      gains |= own < 0;
    }
    is_fit = fit, has_gains = gains;
    has_signed_costs = kind == Kind::kPacking ? Mask<Lanes>{} : negative;
    return {least, least_nonzero};
  }

  void load_limits() {
    gather_rows(batch.pack.limits, std::span(limit).first(pack_rows));
    gather_rows(batch.cover.limits, std::span(limit).subspan(pack_rows));
    has_closed_rows = false;
    for (Index row = 0; row < rows; ++row) {
      const Lanes own = limit[row], inverse = 1 / magnitude(own);
      const bool covers = least_price[row] < 0, packs = row < pack_rows;
      is_fit &= (own == 0) | (own >= Limits::kLeast);
      if (covers) is_fit &= own <= Limits::kMost;
      per_capacity[row] = packs ? (own == 0 ? kInfinity<Lanes> : inverse) : Lanes{};
      per_demand[row] = covers ? (own > 0 ? inverse : Lanes{}) : Lanes{};
      limit[row] = own < kInfinity<Lanes> ? own : Lanes{};
      has_closed_rows |= packs && any(own == 0);
    }
    for (const Index twin : matrix.twin) {
      if (twin != kNoRow) limit[twin] = per_demand[twin] = Lanes{};
    }
  }

  void load_bounds() {
    if (batch.upper) gather_columns(*batch.upper, upper_);
    for (const Lanes own : upper_) is_fit &= (own == 0) | (own >= Limits::kLeast);
    room_.resize(has_closed_rows ? cols : 0);
    for (Index col = 0; col < room_.size(); ++col) {
      const Lanes tightest = entries(col).template largest<Lanes>(
          [&](Index row, Value entry) { return if_present(entry, per_capacity[row]); });
      room_[col] = tightest == kInfinity<Lanes> ? Lanes{} : upper(col);
    }
  }
};

}  // namespace jaxmwu
