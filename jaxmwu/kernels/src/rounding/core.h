// The core problem: the columns that a better point is likely to change, by their reduced costs.
#pragma once

#include "rounding/cover.h"

namespace jaxmwu::rounding {

class Core {
 public:
  struct Column {
    Index original;
    double lower, upper;
  };

  std::vector<Column> column;  // empty if no point is better
  std::vector<double> start;   // the best point, moved into the bounds that a better one obeys

  Core(const Cover& cover, std::span<const double> best, Random& random)
      : start(best.begin(), best.end()) {
    const double gap = duality_gap(cover, best) - cover.grain * (1 - kGrainMargin);
    if (!(gap > 0)) return;
    std::vector<std::pair<double, Column>> ranked;
    for (Index col = 0; col < cover.cols; ++col) {
      if (!(cover.cost[col] > 0)) continue;
      // Each unit away from the bound that its reduced cost points to uses up that much of the gap.
      const double reduced = cover.reduced_cost[col], reach = std::floor(gap / std::abs(reduced));
      Column free{col, cover.lower[col], cover.upper[col]};
      if (reduced > 0) free.upper = std::min(free.upper, free.lower + reach);
      if (reduced < 0) free.lower = std::max(free.lower, free.upper - reach);
      start[col] = clamp(start[col], free.lower, free.upper);
      if (free.lower == free.upper) continue;
      const bool is_settled = start[col] == (reduced > 0 ? free.lower : free.upper);
      const double rank = std::abs(reduced) + kTieBreak * cover.cost[col] * random.uniform();
      ranked.emplace_back(is_settled ? rank : -1, free);
    }
    const auto unsettled = std::ranges::count(ranked, -1, &std::pair<double, Column>::first);
    const auto wanted = kColumnsForRow * cover.rows + kMinColumns;
    const auto end = ranked.begin() + std::min(std::max(wanted, 2 * unsettled), std::ssize(ranked));
    std::ranges::nth_element(ranked, end, {}, &std::pair<double, Column>::first);
    for (const auto& [rank, free] : std::span(ranked.begin(), end)) column.push_back(free);
    std::ranges::sort(column, {}, &Column::original);
  }

 private:
  static constexpr std::ptrdiff_t kColumnsForRow = 2, kMinColumns = 20;
  static constexpr double kGrainMargin = 1e-6, kTieBreak = 1e-3;

  // The point's cost over the bound of the duals, as a sum without negative terms.
  static double duality_gap(const Cover& cover, std::span<const double> z) {
    const std::vector<double> slack = cover.slack(z);
    double gap = std::transform_reduce(slack.begin(), slack.end(), cover.dual.begin(), 0.0);
    for (Index col = 0; col < cover.cols; ++col) {
      const double reduced = cover.reduced_cost[col];
      gap += reduced * (z[col] - (reduced > 0 ? cover.lower[col] : cover.upper[col]));
    }
    return gap;
  }
};

}  // namespace jaxmwu::rounding
