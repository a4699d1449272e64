// From any prices to a true bound, in one pass over the columns.
//
// A column with a negative reduced cost is paid for at its upper bound, or its rows' prices rise.
// Entries are nonnegative, so a rise harms no column that was seen before it.
#pragma once

#include <vector>

#include "group.h"

namespace jaxmwu {

template <class Lanes, class Value>
class PriceRepair {
 public:
  using Real = RealOf<Lanes>;
  using Limits = Range<Lanes>;

  std::vector<Lanes> price;

  explicit PriceRepair(const Group<Lanes, Value>& group) : price(group.rows), group_(group) {}

  // Only the `wanted` lanes get a bound.
  void start(std::span<const Lanes> proposed, Mask<Lanes> wanted) {
    wanted_ = wanted;
    paid_ = {};
    Lanes scale = all_lanes<Lanes>(1);
    if (group_.kind == Kind::kStretch) {
      Lanes spent{};
      for (Index row = 0; row < group_.pack_rows; ++row) spent += group_.limit[row] * proposed[row];
      scale = 1 / spent;
    }
    for (Index row = 0; row < group_.rows; ++row) {
      const Lanes own = clamp(Limits::or_zero(scale * proposed[row]),
                              group_.least_price[row] - Lanes{}, group_.most_price[row] - Lanes{});
      price[row] = group_.limit[row] > 0 ? own : Lanes{};
    }
  }

  // A column's entries times the prices, and the sum of those terms' sizes.
  struct Charge {
    Lanes net, gross;
  };

  // Every column whose reduced cost may be negative must come here before `bound`. Gives its
  // charge before any rise.
  [[gnu::always_inline]] Charge visit(Entries<Value> column, Lanes cost, Lanes upper) {
    const std::span<const Lanes> prices = price;
    const Lanes net = column.template careful_sum<Lanes>(
        [&](Index row, Value entry) { return entry * prices[row]; });
    const bool one_sign = group_.kind == Kind::kPacking || group_.kind == Kind::kCovering;
    const Lanes gross =
        one_sign ? magnitude(net) : column.template careful_sum<Lanes>([&](Index row, Value entry) {
          return entry * magnitude(prices[row]);
        });
    const Lanes deficit = Limits::kUlp * (7 * gross + magnitude(cost)) - (cost + net);
    const Mask<Lanes> is_short = wanted_ & !(deficit <= 0);
    if (any(is_short)) make_up(column, cost, upper, gross, deficit, is_short);
    return {net, gross};
  }

  // As the LP is minimised; minus infinity where nothing is proved.
  Lanes bound() {
    Sum<Lanes> spent, earned;
    for (Index row = 0; row < group_.rows; ++row) {
      const Lanes term = group_.limit[row] * price[row];
      spent.add(larger(Lanes{}, term)), earned.add(larger(Lanes{}, -term));
    }
    constexpr Real kLow = 1 - 4 * Limits::kUlp, kHigh = 1 + 4 * Limits::kUlp;
    Lanes found = kLow * earned.value - kHigh * (paid_.value + spent.value);
    Mask<Lanes> is_proof = wanted_;
    if (group_.kind == Kind::kStretch) {
      const Mask<Lanes> scalable = (spent.value > Real(0.5)) & (spent.value < 1000);
      const Lanes scale = scalable ? 1 / spent.value : Lanes{};
      for (Lanes& own : price) own *= scale;
      found = (kLow * kLow * earned.value - kHigh * kHigh * paid_.value) * scale;
    }
    is_proof &= magnitude(found) < kInfinity<Lanes>;
    return is_proof ? found : -kInfinity<Lanes>;
  }

 private:
  // A rise of one row helps few other columns, so it must be this much cheaper to be chosen.
  static constexpr Real kOneRowIsDearer = 16;

  const Group<Lanes, Value>& group_;
  Mask<Lanes> wanted_{};
  Sum<Lanes> paid_;

  // By the cheapest of three ways: the upper bound, a rise of all rows, or of the tightest one.
  void make_up(Entries<Value> column, Lanes cost, Lanes upper, Lanes gross, Lanes deficit,
               Mask<Lanes> is_short) {
    const Lanes rise = deficit + 2 * Limits::kUlp * (gross + magnitude(cost));
    const Lanes share = rise / gross;
    if (group_.kind == Kind::kCovering && !group_.batch.upper) {
      // Without a packing row a cost is never negative, so prices of zero would do.
      paid_.add(is_short & (cost < 0) ? kInfinity<Lanes> : Lanes{});
      return raise_all(column, is_short ? smaller(share, all_lanes<Lanes>(1)) : Lanes{});
    }
    const std::span<const Lanes> prices = price, limit = group_.limit;
    const std::span<const Lanes> per_capacity = group_.per_capacity;
    Lanes at_stake{}, tightest{};
    for (auto [row, entry] : column) {
      at_stake += if_present(entry, limit[row] * magnitude(prices[row]));
      tightest = larger<Lanes>(entry * per_capacity[row], tightest);
    }
    // A negative price stops at zero, which makes up for no negative cost.
    Mask<Lanes> may_scale = (share <= 1) | (cost >= 0);
    if (group_.kind == Kind::kPacking) may_scale = share < Limits::kMost;
    const Lanes by_all = may_scale ? smaller(at_stake / gross, kInfinity<Lanes>) : kInfinity<Lanes>;
    const Lanes by_one = kOneRowIsDearer / tightest;
    const Mask<Lanes> pays = is_short & (Real(1.01) * upper <= smaller(by_all, by_one));
    const Mask<Lanes> scales = is_short & !pays & (by_all < by_one);
    paid_.add(pays ? upper * deficit : Lanes{});
    if (any(scales)) raise_all(column, scales ? share : Lanes{});
    Mask<Lanes> waits = is_short & !pays & !scales;
    if (!any(waits)) return;
    for (auto [row, entry] : column) {
      const Mask<Lanes> here = waits & (entry * per_capacity[row] == tightest) & (tightest > 0);
      price[row] += here ? larger(Limits::kNegligible, rise / entry) : Lanes{};
      waits &= !here;
    }
    paid_.add(waits ? kInfinity<Lanes> : Lanes{});
  }

  void raise_all(Entries<Value> column, Lanes share) {
    const std::span<Lanes> prices = price;
    const std::span<const Real> most = group_.most_price;
    for (auto [row, entry] : column) {
      const Lanes raised = prices[row] + if_present(entry, share) * magnitude(prices[row]);
      prices[row] =
          raised > -Limits::kNegligible ? clamp(raised, Lanes{}, most[row] - Lanes{}) : raised;
    }
  }
};

}  // namespace jaxmwu
