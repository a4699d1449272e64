// Repairs any point of the working set into a feasible one, if it can.
//
// Packing rows hold unless there are covering rows too. Those then hold, and the packing rows'
// excess is measured. Entries must be nonnegative. Margins cover the rounding of the data.
#pragma once

#include "coordinate/lp.h"
#include "coordinate/working_set.h"

namespace jaxmwu::coordinate {

// A point's objective, `|c| . x` and violation. The objective is infinite where there is no point.
template <class Lanes>
struct PrimalValue {
  Lanes objective = kInfinity<Lanes>, gross{}, violation{};
};

template <class Lanes, class Value>
class PrimalRepair {
 public:
  using Real = RealOf<Lanes>;
  using Range = FloatRange<Lanes>;

  std::vector<Sum<Lanes>> load;  // of the rows under `set.x`, after `measure`
  std::vector<Lanes> point;      // after `repair`

  PrimalRepair(const Lp<Lanes, Value>& lp, Poller& poller)
      : load(lp.rows), lp_(lp), poller_(poller), new_load_(lp.rows), factor_(lp.rows) {}

  void measure(WorkingSet<Lanes>& set) {
    for (Index slot = 0; slot < set.size(); ++slot) {
      set.x[slot] = clamp(Range::or_zero(set.x[slot]), Lanes{}, set.upper[slot]);
    }
    add_up(set, set.x, load);
  }

  // Only the `wanted` lanes are sure to get a point if the set has one.
  PrimalValue<Lanes> repair(const WorkingSet<Lanes>& set, Mask<Lanes> wanted) {
    point.resize(set.size());
    if (lp_.kind == Kind::kPacking) {
      scale_to_fit(set);
      return evaluate(set, wanted, Lanes{});
    }
    const Mask<Lanes> is_covered = scale_to_cover(set);
    if (lp_.kind == Kind::kCovering && !any(wanted & !is_covered)) {
      return evaluate(set, is_covered, Lanes{});
    }
    return completed(set, wanted, false);
  }

  // Repairs the last point without any variable that has a cost, to prove an optimum of zero.
  PrimalValue<Lanes> repair_for_free(const WorkingSet<Lanes>& set, Mask<Lanes> wanted) {
    for (Index slot = 0; slot < set.size(); ++slot) {
      point[slot] = set.cost[slot] > 0 ? Lanes{} : point[slot];
    }
    return completed(set, wanted, true);
  }

 private:
  static constexpr Real kPad = 6 * Range::kUlp;
  // No row scales its variables by more than this, so that none leaves `FloatRange`.
  static constexpr Real kMaxScaling = 1000;
  static constexpr Lanes kMinFullness = all_lanes<Lanes>(0.5);  // so no variable more than doubles

  const Lp<Lanes, Value>& lp_;
  Poller& poller_;
  std::vector<Sum<Lanes>> new_load_;
  std::vector<Lanes> factor_;

  void add_up(const WorkingSet<Lanes>& set, std::span<const Lanes> x,
              std::span<Sum<Lanes>> sums) const {
    const Entries<Value> entries = lp_.all_entries();
    // Each thread has some of the rows, so the order of a row's terms stays the same.
    const auto add_rows = [&](std::size_t first, std::size_t end) {
      std::ranges::fill(sums.subspan(first, end - first), Sum<Lanes>{});
      const bool has_all = end - first == sums.size();
      for (Index slot = 0; slot < set.size(); ++slot) {
        const Lanes amount = x[slot];
        if (!any(amount != 0)) continue;
        const Entries<Value> column = entries.within(set.extent[slot]);
        for (auto [row, entry] : has_all ? column : column.in_rows(first, end))
          sums[row].add(entry * amount);
      }
    };
    poller_.in_pieces(sums.size(), lp_.matrix.is_sorted ? set.movable_entries : 0, add_rows, 1);
  }

  // Sets `point` to `scaled(slot, factor)`, where the factor is the worst of the column's rows.
  template <class Scaled>
  void scale(const WorkingSet<Lanes>& set, Scaled scaled) {
    poller_.in_pieces(set.size(), set.movable_entries, [&](std::size_t slot, std::size_t end) {
      for (; slot < end; ++slot) {
        point[slot] = any(set.x[slot] > 0) ? scaled(slot, worst_factor(set.extent[slot])) : Lanes{};
      }
    });
  }

  Lanes worst_factor(Extent extent) const {
    const std::span<const Lanes> factor = factor_;
    return lp_.all_entries().within(extent).template largest<Lanes>(
        [&](Index row, Value entry) { return if_present(entry, factor[row]); });
  }

  // A closed row is empty, since its columns have no room. An overflow fills any other.
  Lanes fullness(Index row, const Sum<Lanes>& sum) const {
    const Lanes share = sum.value * lp_.per_capacity[row] * (1 + kPad);
    return sum.value == 0 ? Lanes{} : smaller(share, kInfinity<Lanes>);
  }

  // Each variable is divided by the load of its fullest row.
  void scale_to_fit(const WorkingSet<Lanes>& set) {
    for (Index row = 0; row < lp_.rows; ++row) factor_[row] = fullness(row, load[row]);
    scale(set, [&](std::size_t slot, Lanes factor) {
      const Lanes x = set.cost[slot] < 0 ? set.x[slot] : Lanes{};
      return smaller(Range::or_zero(x / larger(factor, kMinFullness)), set.upper[slot]);
    });
  }

  // Each variable is multiplied by what its neediest row lacks. Returns where that is sure to do.
  Mask<Lanes> scale_to_cover(const WorkingSet<Lanes>& set) {
    Mask<Lanes> is_covered = Lanes{} == Lanes{};
    for (Index row = 0; row < lp_.rows; ++row) {
      const Lanes lack = (1 + kPad) / (load[row].value * lp_.per_demand[row]);
      const Mask<Lanes> idle = lp_.per_demand[row] == 0, in_reach = lack < kMaxScaling;
      is_covered &= idle | in_reach;
      const Lanes factor = larger(lack, all_lanes<Lanes>(1 / kMaxScaling));
      factor_[row] = idle ? Lanes{} : in_reach ? factor : all_lanes<Lanes>(1);
    }
    scale(set, [&](std::size_t slot, Lanes factor) {
      return set.x[slot] * larger(factor, set.cost[slot] < 0 ? all_lanes<Lanes>(1) : Lanes{});
    });
    for (Index slot = 0; slot < set.size(); ++slot) {
      is_covered &= point[slot] <= set.upper[slot];
      point[slot] = smaller(point[slot], set.upper[slot]);
    }
    return is_covered;
  }

  // Covers what is still short, and then measures the rows afresh.
  PrimalValue<Lanes> completed(const WorkingSet<Lanes>& set, Mask<Lanes> wanted, bool for_free) {
    add_up(set, point, new_load_);
    if (top_up(set, wanted, for_free)) add_up(set, point, new_load_);
    Lanes fullest{};
    for (Index row = 0; row < lp_.rows; ++row) {
      // A row may need all that its variables' bounds allow, which leaves no margin.
      const Lanes covered = new_load_[row].value * lp_.per_demand[row];
      wanted &= (lp_.per_demand[row] == 0) | (covered >= 1 - 3 * Range::kUlp);
      if (row < lp_.pack_rows) fullest = larger(fullness(row, new_load_[row]), fullest);
    }
    return evaluate(set, wanted, fullest);
  }

  // Raises one variable after another until its rows are covered or it has no room: first those in
  // use, then all. Returns whether any row was short.
  bool top_up(const WorkingSet<Lanes>& set, Mask<Lanes> wanted, bool for_free) {
    const std::span<Lanes> deficit = factor_;
    for (Index row = 0; row < lp_.rows; ++row) {
      const Lanes demand = lp_.per_demand[row] > 0 ? lp_.limit[row] : Lanes{};
      const Lanes covered = new_load_[row].value;
      const Mask<Lanes> is_short = wanted & (covered < demand * (1 + kPad / 3));
      deficit[row] = is_short ? demand * (1 + kPad) - covered : Lanes{};
    }
    const auto any_short = [&] {
      return std::ranges::any_of(deficit, [](Lanes missing) { return any(missing > 0); });
    };
    if (!any_short()) return false;
    for (const bool only_used : {true, false}) {
      for (Index slot = 0; slot < set.size(); ++slot) {
        Mask<Lanes> may_rise = point[slot] < set.upper[slot];
        if (only_used) may_rise &= point[slot] > 0;
        if (for_free) may_rise &= set.cost[slot] <= 0;
        if (!any(may_rise)) continue;
        const Entries<Value> column = lp_.all_entries().within(set.extent[slot]);
        const Lanes need = column.template largest<Lanes>(
            [&](Index row, Value entry) { return if_present(entry, deficit[row] / entry); });
        may_rise &= need > 0;
        if (!any(may_rise)) continue;
        const Lanes wished =
            larger((point[slot] + need) * (1 + 2 * Range::kUlp), Range::kNegligible);
        const Lanes raised = may_rise ? smaller(wished, set.upper[slot]) : point[slot];
        for (auto [row, entry] : column) deficit[row] -= entry * (raised - point[slot]);
        point[slot] = raised;
      }
      if (only_used && !any_short()) break;
    }
    return true;
  }

  PrimalValue<Lanes> evaluate(const WorkingSet<Lanes>& set, Mask<Lanes> is_feasible,
                              Lanes fullest) const {
    Sum<Lanes> value, gross;
    for (Index slot = 0; slot < set.size(); ++slot) {
      const Lanes term = set.cost[slot] * point[slot];
      value.add(term);
      gross.add(magnitude(term));
    }
    PrimalValue<Lanes> found{value.value + 3 * Range::kUlp * gross.value, gross.value,
                             larger(fullest - 1, Lanes{})};
    if (lp_.kind == Kind::kStretch) {
      is_feasible &= (fullest == 0) | (fullest >= Range::kMinCost);
      found = {fullest + gross.value, Lanes{}, Lanes{}};  // `gross` is 0, or NaN after an overflow
    }
    is_feasible &= (found.objective < kInfinity<Lanes>)&(fullest < kInfinity<Lanes>);
    found.objective = is_feasible ? found.objective : kInfinity<Lanes>;
    return found;
  }
};

}  // namespace jaxmwu::coordinate
