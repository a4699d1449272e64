// Computes a starting point, in which each row's dual is the rate of its best column.
#pragma once

#include "common/big_m.h"
#include "coordinate/lp.h"

namespace jaxmwu::coordinate {

template <class Lanes, class Value>
class InitialPoint {
 public:
  using Real = RealOf<Lanes>;
  using Range = FloatRange<Lanes>;

  std::vector<Lanes> dual;
  std::vector<Lanes>
      dual_value;        // a positive initial of |dual| * limit; 0 in a row that cannot bind
  std::vector<Lanes> x;  // empty if all zero
  Lanes stretch{};
  Mask<Lanes> lacks_optimum{};  // by an unbounded variable, or a row without a column

  explicit InitialPoint(const Lp<Lanes, Value>& lp)
      : dual(lp.rows),
        dual_value(lp.rows),
        lp_(lp),
        cost_rate_(lp.rows),
        gain_rate_(lp.rows),
        per_capacity_(lp.rows) {}

  void make() {
    x.clear();
    lacks_optimum = Mask<Lanes>{};
    pack_rows_ = Lanes{};
    for (Index row = 0; row < lp_.rows; ++row) {
      const Lanes limit = lp_.limit[row];
      const Mask<Lanes> may_bind = (limit > 0) & (limit <= Range::kMax);
      per_capacity_[row] = may_bind ? lp_.per_capacity[row] : Lanes{};
      pack_rows_ += per_capacity_[row] > 0 ? all_lanes<Lanes>(1) : Lanes{};
      cost_rate_[row] = lp_.per_demand[row] > 0 ? kInfinity<Lanes> : Lanes{};
      gain_rate_[row] = Lanes{};
    }
    offer_gains();
    if (lp_.kind != Kind::kPacking) offer_costs();
    if (lp_.kind == Kind::kPacking && lp_.batch.upper) fill_greedily();
    set_duals();
  }

 private:
  static constexpr Index kMinBetweenRefreshes = 64;
  static constexpr int kBisections = 8;

  const Lp<Lanes, Value>& lp_;
  // For each row: the least cost of a column for its service, and the most gain for its usage.
  std::vector<Lanes> cost_rate_, gain_rate_, per_capacity_, usage_;
  Lanes pack_rows_{};

  Lanes weighted(Index col, std::span<const Lanes> weights) const {
    return lp_.entries(col).template sum<Lanes>(
        [&](Index row, Value entry) { return entry * weights[row]; });
  }

  void offer_gains() {
    usage_.resize(lp_.pack_rows ? lp_.cols : 0);
    for (Index col = 0; col < lp_.cols; ++col) {
      if (!any(lp_.cost[col] <= 0)) continue;
      const Lanes room = lp_.room(col);
      const Lanes usage = lp_.pack_rows ? weighted(col, per_capacity_) : Lanes{};
      if (lp_.pack_rows) usage_[col] = usage;
      offer_gain(col, room > 0 ? -lp_.cost[col] : -kInfinity<Lanes>, usage, room);
    }
  }

  void offer_costs() {
    const std::span<const Lanes> per_demand = lp_.per_demand;
    const bool is_even =
        lp_.kind == Kind::kCovering &&
        std::ranges::none_of(per_demand, [&](Lanes share) { return any(share != per_demand[0]); });
    const bool has_gains = lp_.pack_rows && any(lp_.has_gains);
    Lanes worst_rate = kInfinity<Lanes>;  // no column above this lowers a row's dual
    Index until_refresh = 0;
    for (Index col = 0; col < lp_.cols; ++col) {
      const Lanes cost = lp_.kind == Kind::kStretch ? usage_[col] / pack_rows_ : lp_.cost[col];
      const Lanes service = is_even ? lp_.size(col) * per_demand[0] : weighted(col, per_demand);
      // A column without a cost, or with a big-M, shows only that its rows can be covered.
      Mask<Lanes> sets_duals = cost > 0;
      if (has_gains && any(sets_duals)) sets_duals &= !is_big_m_beside_gains(col, cost / service);
      const Lanes rate =
          lp_.room(col) > 0 ? (sets_duals ? cost / service : Range::kHuge) : kInfinity<Lanes>;
      if (any(rate < worst_rate)) {
        for (auto [row, entry] : lp_.entries(col)) {
          cost_rate_[row] = smaller(rate / if_present(entry, all_lanes<Lanes>(1)), cost_rate_[row]);
        }
      }
      if (until_refresh-- == 0) {
        until_refresh = std::max(lp_.rows / 2, kMinBetweenRefreshes);
        worst_rate = Lanes{};
        for (const Lanes of_row : cost_rate_) worst_rate = larger(of_row, worst_rate);
      }
    }
  }

  Mask<Lanes> is_big_m_beside_gains(Index col, Lanes rate) const {
    const Lanes gain = lp_.entries(col).template largest<Lanes>(
        [&](Index row, Value entry) { return if_present(entry, gain_rate_[row]); });
    return (gain > 0) & is_big_m(lp_.cost[col], rate, gain);
  }

  void offer_gain(Index col, Lanes gain, Lanes usage, Lanes room) {
    const Lanes rate = (gain > 0) & (usage > 0) ? gain / usage : Lanes{};
    if (any(rate > 0)) {
      for (auto [row, entry] : lp_.entries(col)) {
        gain_rate_[row] = larger(if_present(entry, rate), gain_rate_[row]);
      }
    }
    const Mask<Lanes> is_unopposed = (gain >= 0) & (usage == 0);
    if (!any(is_unopposed)) return;
    lacks_optimum |= is_unopposed & (gain > 0) & (room >= Range::kHuge);
    const Lanes enough = lp_.entries(col).template largest<Lanes>([&](Index row, Value entry) {
      return if_present(entry, lp_.per_demand[row] > 0 ? lp_.limit[row] / entry : Lanes{});
    });
    x.resize(lp_.cols);
    x[col] = is_unopposed ? (gain > 0 ? room : smaller(enough, room)) : Lanes{};
  }

  // With upper bounds the best columns run out, and the dual is that of the last one taken.
  void fill_greedily() {
    Lanes low{}, high{};
    for (const Lanes rate : gain_rate_) high = larger(rate, high);
    for (int halving = 0; halving < kBisections; ++halving) {
      const Lanes middle = (low + high) / 2;
      Lanes used{};
      for (Index col = 0; col < lp_.cols; ++col) {
        const Mask<Lanes> taken = (usage_[col] > 0) & (-lp_.cost[col] > middle * usage_[col]);
        used += taken ? usage_[col] * lp_.room(col) : Lanes{};
      }
      low = used > pack_rows_ ? middle : low;
      high = used > pack_rows_ ? high : middle;
    }
    for (Lanes& rate : gain_rate_) rate = smaller(rate, high);
    x.resize(lp_.cols);
    for (Index col = 0; col < lp_.cols; ++col) {
      const Mask<Lanes> taken = (usage_[col] > 0) & (-lp_.cost[col] > high * usage_[col]);
      x[col] = taken ? lp_.room(col) : x[col];
    }
  }

  // A row that no column has set gets the mean dual value, and a dual of zero.
  void set_duals() {
    Lanes total{}, count{};
    for (Index row = 0; row < lp_.rows; ++row) {
      lacks_optimum |= cost_rate_[row] == kInfinity<Lanes>;
      const Lanes cost_rate = cost_rate_[row] < Range::kHuge ? cost_rate_[row] : Lanes{};
      const Lanes gain_rate = per_capacity_[row] > 0 ? gain_rate_[row] : Lanes{};
      dual_value[row] = larger(cost_rate, gain_rate);
      dual[row] = gain_rate > 0 ? gain_rate * per_capacity_[row] : -cost_rate * lp_.per_demand[row];
      total += dual_value[row];
      count += dual_value[row] > 0 ? all_lanes<Lanes>(1) : Lanes{};
    }
    Lanes mean = total > 0 ? total / count : all_lanes<Lanes>(1);
    stretch = total > 0 ? total : all_lanes<Lanes>(1);
    for (Index row = 0; row < lp_.rows; ++row) {
      const Mask<Lanes> may_bind = (per_capacity_[row] > 0) | (lp_.per_demand[row] > 0);
      dual_value[row] = may_bind ? (dual_value[row] > 0 ? dual_value[row] : mean) : Lanes{};
      if (lp_.kind == Kind::kStretch && row < lp_.pack_rows) {
        dual[row] = may_bind ? per_capacity_[row] / pack_rows_ : Lanes{};
        dual_value[row] = may_bind ? stretch / pack_rows_ : Lanes{};
      }
    }
  }
};

}  // namespace jaxmwu::coordinate
