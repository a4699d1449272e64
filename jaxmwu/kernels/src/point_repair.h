// From any point of the core to one that keeps the library's promise, or to none.
//
// Packing rows hold unless there are covering rows too. Those then hold, and the packing rows'
// excess is measured. Entries must be nonnegative. Margins cover the rounding of the data.
#pragma once

#include <vector>

#include "core.h"
#include "group.h"

namespace jaxmwu {

// Of a point, as the LP is minimised. The objective is infinite where there is no point.
template <class Lanes>
struct Worth {
  Lanes objective = kInfinity<Lanes>, gross{}, violation{};
};

template <class Lanes, class Value>
class PointRepair {
 public:
  using Real = RealOf<Lanes>;
  using Limits = Range<Lanes>;

  std::vector<Sum<Lanes>> load;  // of the rows under `core.x`, after `measure`
  std::vector<Lanes> point;      // after `repair`

  explicit PointRepair(const Group<Lanes, Value>& group)
      : load(group.rows), group_(group), new_load_(group.rows), factor_(group.rows) {}

  void measure(Core<Lanes>& core) {
    for (Index slot = 0; slot < core.size(); ++slot) {
      core.x[slot] = clamp(Limits::or_zero(core.x[slot]), Lanes{}, core.upper[slot]);
    }
    add_up(core, core.x, load);
  }

  // Only the `wanted` lanes are sure to get a point if the core has one.
  Worth<Lanes> repair(const Core<Lanes>& core, Mask<Lanes> wanted) {
    point.resize(core.size());
    if (group_.kind == Kind::kPacking) {
      scale_to_fit(core);
      return worth(core, wanted, Lanes{});
    }
    const Mask<Lanes> is_covered = scale_to_cover(core);
    if (group_.kind == Kind::kCovering && !any(wanted & !is_covered)) {
      return worth(core, is_covered, Lanes{});
    }
    return completed(core, wanted, false);
  }

  // From the last point, without any variable that has a cost, so that zero can be proved.
  Worth<Lanes> repair_for_free(const Core<Lanes>& core, Mask<Lanes> wanted) {
    for (Index slot = 0; slot < core.size(); ++slot) {
      point[slot] = core.cost[slot] > 0 ? Lanes{} : point[slot];
    }
    return completed(core, wanted, true);
  }

 private:
  static constexpr Real kPad = 6 * Limits::kUlp;
  // No row scales its variables by more than this, so that none leaves `Range`.
  static constexpr Real kMostScaling = 1000;

  const Group<Lanes, Value>& group_;
  std::vector<Sum<Lanes>> new_load_;
  std::vector<Lanes> factor_;

  void add_up(const Core<Lanes>& core, std::span<const Lanes> x, std::span<Sum<Lanes>> sums) const {
    std::ranges::fill(sums, Sum<Lanes>{});
    const Entries<Value> entries = group_.all_entries();
    for (Index slot = 0; slot < core.size(); ++slot) {
      const Lanes amount = x[slot];
      if (!any(amount != 0)) continue;
      for (auto [row, entry] : entries.within(core.extent[slot])) sums[row].add(entry * amount);
    }
  }

  Lanes worst_factor(Extent extent) const {
    const std::span<const Lanes> factor = factor_;
    return group_.all_entries().within(extent).template largest<Lanes>(
        [&](Index row, Value entry) { return if_present(entry, factor[row]); });
  }

  // A closed row is empty, since its columns have no room. An overflow fills any other.
  Lanes fullness(Index row, const Sum<Lanes>& sum) const {
    const Lanes share = sum.value * group_.per_capacity[row] * (1 + kPad);
    return sum.value == 0 ? Lanes{} : smaller(share, kInfinity<Lanes>);
  }

  // Each variable is divided by the load of its fullest row.
  void scale_to_fit(const Core<Lanes>& core) {
    for (Index row = 0; row < group_.rows; ++row) factor_[row] = fullness(row, load[row]);
    for (Index slot = 0; slot < core.size(); ++slot) {
      const Lanes x = core.cost[slot] < 0 ? core.x[slot] : Lanes{};
      point[slot] = Lanes{};
      if (!any(x > 0)) continue;
      const Lanes scaled = x / larger(worst_factor(core.extent[slot]), all_lanes<Lanes>(0.5));
      point[slot] = smaller(Limits::or_zero(scaled), core.upper[slot]);
    }
  }

  // Each variable is multiplied by what its neediest row lacks. Gives where that is sure to do.
  Mask<Lanes> scale_to_cover(const Core<Lanes>& core) {
    Mask<Lanes> is_covered = Lanes{} == Lanes{};
    for (Index row = 0; row < group_.rows; ++row) {
      const Lanes lack = (1 + kPad) / (load[row].value * group_.per_demand[row]);
      const Mask<Lanes> idle = group_.per_demand[row] == 0, in_reach = lack < kMostScaling;
      is_covered &= idle | in_reach;
      const Lanes factor = larger(lack, all_lanes<Lanes>(1 / kMostScaling));
      factor_[row] = idle ? Lanes{} : in_reach ? factor : all_lanes<Lanes>(1);
    }
    for (Index slot = 0; slot < core.size(); ++slot) {
      point[slot] = Lanes{};
      if (!any(core.x[slot] > 0)) continue;
      const Lanes least = core.cost[slot] < 0 ? all_lanes<Lanes>(1) : Lanes{};
      const Lanes scaled = core.x[slot] * larger(worst_factor(core.extent[slot]), least);
      is_covered &= scaled <= core.upper[slot];
      point[slot] = smaller(scaled, core.upper[slot]);
    }
    return is_covered;
  }

  // Covers what is still short, and then measures the rows afresh.
  Worth<Lanes> completed(const Core<Lanes>& core, Mask<Lanes> wanted, bool for_free) {
    add_up(core, point, new_load_);
    if (top_up(core, wanted, for_free)) add_up(core, point, new_load_);
    Lanes fullest{};
    for (Index row = 0; row < group_.rows; ++row) {
      // A row may need all that its variables' bounds allow, which leaves no margin.
      const Lanes covered = new_load_[row].value * group_.per_demand[row];
      wanted &= (group_.per_demand[row] == 0) | (covered >= 1 - 3 * Limits::kUlp);
      if (row < group_.pack_rows) fullest = larger(fullness(row, new_load_[row]), fullest);
    }
    return worth(core, wanted, fullest);
  }

  // Raises one variable after another until its rows are covered or it has no room: first those in
  // use, then all. Gives whether any row was short.
  bool top_up(const Core<Lanes>& core, Mask<Lanes> wanted, bool for_free) {
    const std::span<Lanes> deficit = factor_;
    for (Index row = 0; row < group_.rows; ++row) {
      const Lanes demand = group_.per_demand[row] > 0 ? group_.limit[row] : Lanes{};
      const Lanes covered = new_load_[row].value;
      const Mask<Lanes> is_short = wanted & (covered < demand * (1 + kPad / 3));
      deficit[row] = is_short ? demand * (1 + kPad) - covered : Lanes{};
    }
    const auto any_short = [&] {
      return std::ranges::any_of(deficit, [](Lanes own) { return any(own > 0); });
    };
    if (!any_short()) return false;
    for (const bool only_used : {true, false}) {
      for (Index slot = 0; slot < core.size(); ++slot) {
        Mask<Lanes> may_rise = point[slot] < core.upper[slot];
        if (only_used) may_rise &= point[slot] > 0;
        if (for_free) may_rise &= core.cost[slot] <= 0;
        if (!any(may_rise)) continue;
        const Entries<Value> column = group_.all_entries().within(core.extent[slot]);
        const Lanes need = column.template largest<Lanes>(
            [&](Index row, Value entry) { return if_present(entry, deficit[row] / entry); });
        may_rise &= need > 0;
        if (!any(may_rise)) continue;
        const Lanes wished =
            larger((point[slot] + need) * (1 + 2 * Limits::kUlp), Limits::kNegligible);
        const Lanes raised = may_rise ? smaller(wished, core.upper[slot]) : point[slot];
        for (auto [row, entry] : column) deficit[row] -= entry * (raised - point[slot]);
        point[slot] = raised;
      }
      if (only_used && !any_short()) break;
    }
    return true;
  }

  Worth<Lanes> worth(const Core<Lanes>& core, Mask<Lanes> is_feasible, Lanes fullest) const {
    Sum<Lanes> value, gross;
    for (Index slot = 0; slot < core.size(); ++slot) {
      const Lanes term = core.cost[slot] * point[slot];
      value.add(term), gross.add(magnitude(term));
    }
    Worth<Lanes> found{value.value + 3 * Limits::kUlp * gross.value, gross.value,
                       larger(fullest - 1, Lanes{})};
    if (group_.kind == Kind::kStretch) {
      is_feasible &= (fullest == 0) | (fullest >= Limits::kLeastCost);
      found = {fullest + gross.value, Lanes{}, Lanes{}};  // `gross` is 0, or NaN after an overflow
    }
    is_feasible &= (found.objective < kInfinity<Lanes>)&(fullest < kInfinity<Lanes>);
    found.objective = is_feasible ? found.objective : kInfinity<Lanes>;
    return found;
  }
};

}  // namespace jaxmwu
