// Passes over the matrix, which choose the core and show the columns to the price repair.
#pragma once

#include <utility>

#include "core.h"
#include "price_repair.h"

namespace jaxmwu {

template <class Lanes, class Value>
class Pricing {
 public:
  using Limits = Range<Lanes>;

  Pricing(const Group<Lanes, Value>& group, Pace& pace) : group_(group), pace_(pace) {}

  // What a pass works on. The core keeps the columns that a `running` lane uses, or whose reduced
  // cost is within `margin` of its terms. `prices` must have been started.
  struct Pass {
    Core<Lanes>& core;
    PriceRepair<Lanes, Value>& prices;
    Mask<Lanes> running;
    Lanes margin;
  };

  // `first_x`, unless it is empty, replaces the core's point.
  [[gnu::noinline]] void over_all(const Pass pass, std::span<const Lanes> first_x) {
    const Lanes wide = pass.margin + kWiderMargin;
    Lanes reward = Limits::kNegligible;
    for (const Lanes own : pass.prices.price) reward = larger(-own, reward);
    reward *= (1 + 4 * Limits::kUlp) / larger(1 - pass.margin, Lanes{});
    const std::span<const Lanes> costs = group_.cost;
    begin(pass.core);
    candidates_.clear();
    for (Index col = 0; col < group_.cols; ++col) {
      // Most columns of a wide LP cost more than any prices could earn them, and are not read.
      const auto is_dear = [&] {
        return !any(pass.running & !(reward * group_.size(col) < costs[col]));
      };
      const Index next_old = first_x.empty() ? old_.column[old_slot_] : 0;
      while (col < next_old && is_dear()) ++col;
      if (col == group_.cols) break;
      if (consider(pass, col, first_x, wide)) candidates_.push_back(col);
    }
  }

  // Only over the columns that the last pass over all found within a wider margin.
  [[gnu::noinline]] void over_candidates(const Pass pass) {
    begin(pass.core);
    for (const Index col : candidates_) consider(pass, col, {}, pass.margin);
  }

 private:
  static constexpr Lanes kWiderMargin = all_lanes<Lanes>(0.2);

  const Group<Lanes, Value>& group_;
  Pace& pace_;
  Core<Lanes> old_;
  Index old_slot_ = 0;
  std::vector<Index> candidates_;

  void begin(Core<Lanes>& core) {
    std::swap(core, old_);
    core.clear();
    old_.column.push_back(group_.cols);
    old_slot_ = 0;
  }

  // Gives whether the column is in the core or within the `wide` margin.
  [[gnu::always_inline]] bool consider(const Pass& pass, Index col, std::span<const Lanes> first_x,
                                       Lanes wide) {
    const Entries<Value> column = group_.entries(col);
    const Lanes cost = group_.cost[col];
    const auto [charge, gross] = pass.prices.visit(column, cost, group_.upper(col));
    const Lanes reduced = cost + charge, terms = larger(magnitude(cost), gross);
    pace_.after(column.size() + 1);
    const bool was_in_core = col == old_.column[old_slot_];
    if (!was_in_core && first_x.empty() && !any(pass.running & !(reduced > wide * terms)))
      return false;
    Lanes x{}, best{};
    if (was_in_core) x = old_.x[old_slot_], best = old_.best[old_slot_], ++old_slot_;
    if (!first_x.empty()) x = Limits::or_zero(first_x[col]);
    const Lanes room = pass.running ? group_.room(col) : Lanes{}, near = pass.margin * terms;
    x = clamp(x, Lanes{}, room);
    const Mask<Lanes> may_rise = (x < room) & !(reduced > near);
    const Mask<Lanes> may_fall = (x > 0) & ((x < room) | (reduced >= -near));
    if (any(may_rise | (x > 0) | (pass.running & (best > 0)))) {
      pass.core.add(col, group_.matrix.extent[col], cost, room, x, best, any(may_rise | may_fall));
    }
    return true;
  }
};

}  // namespace jaxmwu
