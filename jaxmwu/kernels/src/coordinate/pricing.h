// Pricing: passes over the columns that choose the working set and repair the duals.
#pragma once

#include "coordinate/dual_repair.h"
#include "coordinate/working_set.h"

namespace jaxmwu::coordinate {

template <class Lanes, class Value>
class Pricing {
 public:
  using Range = FloatRange<Lanes>;

  Pricing(const Lp<Lanes, Value>& lp, Poller& poller) : lp_(lp), poller_(poller) {}

  // What a pass works on. The working set keeps the columns that a `running` lane uses, or whose
  // reduced cost is within `margin` of its terms. `duals` must have been started.
  struct Pass {
    WorkingSet<Lanes>& set;
    DualRepair<Lanes, Value>& duals;
    Mask<Lanes> running;
    Lanes margin;
  };

  // `first_x`, unless it is empty, replaces the present point.
  [[gnu::noinline]] void over_all(const Pass pass, std::span<const Lanes> first_x) {
    const Lanes wide = pass.margin + kWiderMargin;
    Lanes reward = Range::kNegligible;
    for (const Lanes dual : pass.duals.dual) reward = larger(-dual, reward);
    reward *= (1 + 4 * Range::kUlp) / larger(1 - pass.margin, Lanes{});
    const std::span<const Lanes> costs = lp_.cost;
    begin(pass.set);
    candidates_.clear();
    for (Index col = 0; col < lp_.cols; ++col) {
      // Most columns of a wide LP cost more than any duals could earn them, and are not read.
      const auto is_priced_out = [&] {
        return !any(pass.running & !(reward * lp_.size(col) < costs[col]));
      };
      const Index next_old = first_x.empty() ? old_.column[old_slot_] : 0;
      while (col < next_old && is_priced_out()) ++col;
      if (col == lp_.cols) break;
      if (consider(pass, col, first_x, wide)) candidates_.push_back(col);
    }
  }

  // Only over the columns that the last pass over all found within a wider margin.
  [[gnu::noinline]] void over_candidates(const Pass pass) {
    begin(pass.set);
    for (const Index col : candidates_) consider(pass, col, {}, pass.margin);
  }

 private:
  static constexpr Lanes kWiderMargin = all_lanes<Lanes>(0.2);

  const Lp<Lanes, Value>& lp_;
  Poller& poller_;
  WorkingSet<Lanes> old_;
  Index old_slot_ = 0;
  std::vector<Index> candidates_;

  void begin(WorkingSet<Lanes>& set) {
    std::swap(set, old_);
    set.clear();
    old_.column.push_back(lp_.cols);
    old_slot_ = 0;
  }

  // Returns whether the column is in the working set or within the `wide` margin.
  [[gnu::always_inline]] bool consider(const Pass& pass, Index col, std::span<const Lanes> first_x,
                                       Lanes wide) {
    const Entries<Value> column = lp_.entries(col);
    const Lanes cost = lp_.cost[col];
    const auto [product, gross] = pass.duals.visit(column, cost, lp_.upper(col));
    const Lanes reduced = cost + product, terms = larger(magnitude(cost), gross);
    poller_.after(column.size() + 1);
    const bool was_in_set = col == old_.column[old_slot_];
    if (!was_in_set && first_x.empty() && !any(pass.running & !(reduced > wide * terms)))
      return false;
    Lanes x{}, best{};
    if (was_in_set) {
      x = old_.x[old_slot_];
      best = old_.best[old_slot_];
      ++old_slot_;
    }
    if (!first_x.empty()) x = Range::or_zero(first_x[col]);
    const Lanes room = pass.running ? lp_.room(col) : Lanes{}, near = pass.margin * terms;
    x = clamp(x, Lanes{}, room);
    const Mask<Lanes> may_rise = (x < room) & !(reduced > near);
    const Mask<Lanes> may_fall = (x > 0) & ((x < room) | (reduced >= -near));
    if (any(may_rise | (x > 0) | (pass.running & (best > 0)))) {
      pass.set.add(col, lp_.matrix.extent[col], cost, room, x, best, any(may_rise | may_fall));
    }
    return true;
  }
};

}  // namespace jaxmwu::coordinate
