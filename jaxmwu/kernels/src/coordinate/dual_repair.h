// Repairs any duals so that they prove a bound, in one pass over the columns.
//
// A column with a negative reduced cost is paid for at its upper bound, or its rows' duals rise.
// Entries are nonnegative, so a rise harms no column that was seen before it.
#pragma once

#include "coordinate/lp.h"

namespace jaxmwu::coordinate {

template <class Lanes, class Value>
class DualRepair {
 public:
  using Real = RealOf<Lanes>;
  using Range = FloatRange<Lanes>;

  std::vector<Lanes> dual;

  explicit DualRepair(const Lp<Lanes, Value>& lp) : dual(lp.rows), lp_(lp) {}

  // Only the `wanted` lanes get a bound.
  void start(std::span<const Lanes> proposed, Mask<Lanes> wanted) {
    wanted_ = wanted;
    paid_ = {};
    Lanes scale = all_lanes<Lanes>(1);
    if (lp_.kind == Kind::kStretch) {
      Lanes spent{};
      for (Index row = 0; row < lp_.pack_rows; ++row) spent += lp_.limit[row] * proposed[row];
      scale = 1 / spent;
    }
    for (Index row = 0; row < lp_.rows; ++row) {
      const Lanes admitted = clamp(Range::or_zero(scale * proposed[row]),
                                   lp_.min_dual[row] - Lanes{}, lp_.max_dual[row] - Lanes{});
      dual[row] = lp_.limit[row] > 0 ? admitted : Lanes{};
    }
  }

  // A column's entry of `A' y`, and the sum of its terms' sizes.
  struct Product {
    Lanes net, gross;
  };

  // Every column whose reduced cost may be negative must come here before `bound`. Returns its
  // product before any dual rises.
  [[gnu::always_inline]] Product visit(Entries<Value> column, Lanes cost, Lanes upper) {
    const std::span<const Lanes> duals = dual;
    const Lanes net = column.template compensated_sum<Lanes>(
        [&](Index row, Value entry) { return entry * duals[row]; });
    const bool one_sign = lp_.kind == Kind::kPacking || lp_.kind == Kind::kCovering;
    const Lanes gross = one_sign
                            ? magnitude(net)
                            : column.template compensated_sum<Lanes>([&](Index row, Value entry) {
                                return entry * magnitude(duals[row]);
                              });
    const Lanes deficit = Range::kUlp * (kSumUlps * gross + magnitude(cost)) - (cost + net);
    const Mask<Lanes> is_short = wanted_ & !(deficit <= 0);
    if (lp_.fits_each_bound) {
      paid_.add(is_short ? upper * deficit : Lanes{});  // which is then always the cheapest way
    } else if (any(is_short)) {
      make_up(column, cost, upper, gross, deficit, is_short);
    }
    return {net, gross};
  }

  // Returns the lower bound, or minus infinity where nothing is proved.
  Lanes bound() {
    Sum<Lanes> spent, earned;
    for (Index row = 0; row < lp_.rows; ++row) {
      const Lanes term = lp_.limit[row] * dual[row];
      spent.add(larger(Lanes{}, term));
      earned.add(larger(Lanes{}, -term));
    }
    constexpr Real kLow = 1 - 4 * Range::kUlp, kHigh = 1 + 4 * Range::kUlp;
    Lanes found = kLow * earned.value - kHigh * (paid_.value + spent.value);
    Mask<Lanes> is_proof = wanted_;
    if (lp_.kind == Kind::kStretch) {
      const Mask<Lanes> scalable = (spent.value > kMinSpent) & (spent.value < kMaxSpent);
      const Lanes scale = scalable ? 1 / spent.value : Lanes{};
      for (Lanes& scaled : dual) scaled *= scale;
      found = (kLow * kLow * earned.value - kHigh * kHigh * paid_.value) * scale;
    }
    is_proof &= magnitude(found) < kInfinity<Lanes>;
    return is_proof ? found : -kInfinity<Lanes>;
  }

 private:
  // A rise of one row helps few other columns, so it must be this much cheaper to be chosen.
  static constexpr Real kOneRowPremium = 16, kUpperBoundPremium = Real(1.01);
  static constexpr Real kSumUlps = 7;  // the error of a product, with the rounding of the data
  static constexpr Real kMinSpent = Real(0.5), kMaxSpent = 1000;  // that can be scaled to 1

  const Lp<Lanes, Value>& lp_;
  Mask<Lanes> wanted_{};
  Sum<Lanes> paid_;

  // Removes a negative reduced cost by the cheapest of three ways: paying at the upper bound,
  // raising all its rows' duals, or raising that of its tightest row.
  void make_up(Entries<Value> column, Lanes cost, Lanes upper, Lanes gross, Lanes deficit,
               Mask<Lanes> is_short) {
    const Lanes rise = deficit + 2 * Range::kUlp * (gross + magnitude(cost));
    const Lanes share = rise / gross;
    if (lp_.kind == Kind::kCovering && !lp_.batch.upper) {
      // Without a packing row a cost is never negative, so duals of zero would do.
      paid_.add(is_short & (cost < 0) ? kInfinity<Lanes> : Lanes{});
      return raise_all(column, is_short ? smaller(share, all_lanes<Lanes>(1)) : Lanes{});
    }
    const std::span<const Lanes> duals = dual, limit = lp_.limit;
    const std::span<const Lanes> per_capacity = lp_.per_capacity;
    Lanes dual_value{}, tightest{};
    for (auto [row, entry] : column) {
      dual_value += if_present(entry, limit[row] * magnitude(duals[row]));
      tightest = larger<Lanes>(entry * per_capacity[row], tightest);
    }
    // A negative dual stops at zero, which makes up for no negative cost.
    Mask<Lanes> may_scale = (share <= 1) | (cost >= 0);
    if (lp_.kind == Kind::kPacking) may_scale = share < Range::kMax;
    const Lanes by_all =
        may_scale ? smaller(dual_value / gross, kInfinity<Lanes>) : kInfinity<Lanes>;
    const Lanes by_one = kOneRowPremium / tightest;
    const Mask<Lanes> pays = is_short & (kUpperBoundPremium * upper <= smaller(by_all, by_one));
    const Mask<Lanes> scales = is_short & !pays & (by_all < by_one);
    paid_.add(pays ? upper * deficit : Lanes{});
    if (any(scales)) raise_all(column, scales ? share : Lanes{});
    Mask<Lanes> waits = is_short & !pays & !scales;
    if (!any(waits)) return;
    for (auto [row, entry] : column) {
      const Mask<Lanes> here = waits & (entry * per_capacity[row] == tightest) & (tightest > 0);
      dual[row] += here ? larger(Range::kNegligible, rise / entry) : Lanes{};
      waits &= !here;
    }
    paid_.add(waits ? kInfinity<Lanes> : Lanes{});
  }

  void raise_all(Entries<Value> column, Lanes share) {
    const std::span<Lanes> duals = dual;
    const std::span<const Real> most = lp_.max_dual;
    for (auto [row, entry] : column) {
      const Lanes raised = duals[row] + if_present(entry, share) * magnitude(duals[row]);
      duals[row] =
          raised > -Range::kNegligible ? clamp(raised, Lanes{}, most[row] - Lanes{}) : raised;
    }
  }
};

}  // namespace jaxmwu::coordinate
