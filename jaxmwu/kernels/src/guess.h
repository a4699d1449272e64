// A first point and first prices, by giving each row the price of its best column.
#pragma once

#include <vector>

#include "group.h"

namespace jaxmwu {

template <class Lanes, class Value>
class Guess {
 public:
  using Real = RealOf<Lanes>;
  using Limits = Range<Lanes>;

  std::vector<Lanes> price;
  std::vector<Lanes> stake;  // a positive guess of |price| * limit; 0 in a row that cannot bind
  std::vector<Lanes> x;      // empty if all zero
  Lanes stretch{};
  Mask<Lanes> lacks_optimum{};  // plainly: by a variable without limit, or a row without a column

  explicit Guess(const Group<Lanes, Value>& group)
      : price(group.rows),
        stake(group.rows),
        group_(group),
        cheapest_(group.rows),
        richest_(group.rows),
        per_capacity_(group.rows) {}

  void make() {
    x.clear();
    lacks_optimum = Mask<Lanes>{};
    pack_rows_ = Lanes{};
    for (Index row = 0; row < group_.rows; ++row) {
      const Lanes limit = group_.limit[row];
      const Mask<Lanes> may_bind = (limit > 0) & (limit <= Limits::kMost);
      per_capacity_[row] = may_bind ? group_.per_capacity[row] : Lanes{};
      pack_rows_ += per_capacity_[row] > 0 ? all_lanes<Lanes>(1) : Lanes{};
      cheapest_[row] = group_.per_demand[row] > 0 ? kInfinity<Lanes> : Lanes{};
      richest_[row] = Lanes{};
    }
    offer_columns();
    if (group_.kind == Kind::kPacking && group_.batch.upper) fill_greedily();
    price_rows();
  }

 private:
  static constexpr Real kMostOverGain = 20;

  const Group<Lanes, Value>& group_;
  // For each row: the least cost of a column for its service, and the most gain for its usage.
  std::vector<Lanes> cheapest_, richest_, per_capacity_, usage_;
  Lanes pack_rows_{};

  Lanes weighted(Index col, std::span<const Lanes> weights) const {
    return group_.entries(col).template sum<Lanes>(
        [&](Index row, Value entry) { return entry * weights[row]; });
  }

  void offer_columns() {
    const std::span<const Lanes> per_demand = group_.per_demand;
    const bool is_even =
        group_.kind == Kind::kCovering &&
        std::ranges::none_of(per_demand, [&](Lanes own) { return any(own != per_demand[0]); });
    usage_.resize(group_.kind == Kind::kPacking ? group_.cols : 0);
    Lanes dearest = kInfinity<Lanes>;  // no column above this lowers a row's price
    Index until_refresh = 0;
    for (Index col = 0; col < group_.cols; ++col) {
      const Lanes room = group_.room(col);
      Lanes cost = group_.cost[col];
      const bool may_gain = any(cost <= 0);
      const Lanes usage = may_gain && group_.pack_rows ? weighted(col, per_capacity_) : Lanes{};
      if (!usage_.empty()) usage_[col] = usage;
      if (may_gain) offer_gain(col, room > 0 ? -cost : -kInfinity<Lanes>, usage, room);
      if (group_.kind == Kind::kPacking) continue;
      if (group_.kind == Kind::kStretch) cost = usage / pack_rows_;
      const Lanes service = is_even ? group_.size(col) * per_demand[0] : weighted(col, per_demand);
      // A column without a cost shows only that its rows can be covered.
      const Lanes rate =
          room > 0 ? (cost > 0 ? cost / service : Limits::kAbsurd) : kInfinity<Lanes>;
      if (any(rate < dearest)) {
        for (auto [row, entry] : group_.entries(col)) {
          cheapest_[row] = smaller(rate / if_present(entry, all_lanes<Lanes>(1)), cheapest_[row]);
        }
      }
      if (until_refresh-- == 0) {
        until_refresh = std::max<Index>(group_.rows / 2, 64);
        dearest = Lanes{};
        for (const Lanes own : cheapest_) dearest = larger(own, dearest);
      }
    }
  }

  void offer_gain(Index col, Lanes gain, Lanes usage, Lanes room) {
    const Lanes rate = (gain > 0) & (usage > 0) ? gain / usage : Lanes{};
    if (any(rate > 0)) {
      for (auto [row, entry] : group_.entries(col)) {
        richest_[row] = larger(if_present(entry, rate), richest_[row]);
      }
    }
    const Mask<Lanes> is_welcome = (gain >= 0) & (usage == 0);
    if (!any(is_welcome)) return;
    lacks_optimum |= is_welcome & (gain > 0) & (room >= Limits::kAbsurd);
    const Lanes enough = group_.entries(col).template largest<Lanes>([&](Index row, Value entry) {
      return if_present(entry, group_.per_demand[row] > 0 ? group_.limit[row] / entry : Lanes{});
    });
    x.resize(group_.cols);
    x[col] = is_welcome ? (gain > 0 ? room : smaller(enough, room)) : Lanes{};
  }

  // With upper bounds the best columns run out, and the price is that of the last one taken.
  void fill_greedily() {
    Lanes low{}, high{};
    for (const Lanes own : richest_) high = larger(own, high);
    for (int halving = 0; halving < 8; ++halving) {
      const Lanes middle = (low + high) / 2;
      Lanes used{};
      for (Index col = 0; col < group_.cols; ++col) {
        const Mask<Lanes> taken = (usage_[col] > 0) & (-group_.cost[col] > middle * usage_[col]);
        used += taken ? usage_[col] * group_.room(col) : Lanes{};
      }
      low = used > pack_rows_ ? middle : low;
      high = used > pack_rows_ ? high : middle;
    }
    for (Lanes& own : richest_) own = smaller(own, high);
    x.resize(group_.cols);
    for (Index col = 0; col < group_.cols; ++col) {
      const Mask<Lanes> taken = (usage_[col] > 0) & (-group_.cost[col] > high * usage_[col]);
      x[col] = taken ? group_.room(col) : x[col];
    }
  }

  // A row that no column prices gets the mean stake, and no price.
  void price_rows() {
    Lanes total{}, count{};
    for (Index row = 0; row < group_.rows; ++row) {
      lacks_optimum |= cheapest_[row] == kInfinity<Lanes>;
      // Where a column covers the row at a gain, a far larger cost is likely a mask.
      const Lanes most = richest_[row] > 0 ? kMostOverGain * richest_[row] : Limits::kAbsurd;
      const Lanes cheapest = cheapest_[row] < most ? cheapest_[row] : Lanes{};
      const Lanes richest = per_capacity_[row] > 0 ? richest_[row] : Lanes{};
      stake[row] = larger(cheapest, richest);
      price[row] = richest > 0 ? richest * per_capacity_[row] : -cheapest * group_.per_demand[row];
      total += stake[row];
      count += stake[row] > 0 ? all_lanes<Lanes>(1) : Lanes{};
    }
    Lanes mean = total > 0 ? total / count : all_lanes<Lanes>(1);
    stretch = total > 0 ? total : all_lanes<Lanes>(1);
    for (Index row = 0; row < group_.rows; ++row) {
      const Mask<Lanes> may_bind = (per_capacity_[row] > 0) | (group_.per_demand[row] > 0);
      stake[row] = may_bind ? (stake[row] > 0 ? stake[row] : mean) : Lanes{};
      if (group_.kind == Kind::kStretch && row < group_.pack_rows) {
        price[row] = may_bind ? per_capacity_[row] / pack_rows_ : Lanes{};
        stake[row] = may_bind ? stretch / pack_rows_ : Lanes{};
      }
    }
  }
};

}  // namespace jaxmwu
