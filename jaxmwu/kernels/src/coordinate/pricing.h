// Pricing: passes over the columns that choose the working set and repair the duals.
#pragma once

#include "coordinate/block.h"
#include "coordinate/dual_repair.h"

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
    const Block<Lanes, Value>* block = nullptr;  // of this working set, if its rows have all duals
  };

  // Where the working set is much of the matrix, a pass over candidates would save little.
  bool has_candidates = false;

  // `first_x`, unless it is empty, replaces the present point.
  [[gnu::noinline]] void over_all(const Pass pass, std::span<const Lanes> first_x) {
    has_candidates = kMatrixForSet * pass.set.movable_entries <= lp_.matrix.row.size();
    const Lanes wide = pass.margin + (has_candidates ? kWiderMargin : kMarginForRounding);
    candidates_.resize(lp_.cols);
    std::iota(candidates_.begin(), candidates_.end(), 0);
    if (first_x.empty()) screen(pass, wide);
    begin(pass.set);
    keep_if([&](Index col) { return consider(pass, col, first_x, wide); });
  }

  // Only over the columns that the last pass over all found within a wider margin.
  [[gnu::noinline]] void over_candidates(const Pass pass) {
    begin(pass.set);
    for (const Index col : candidates_) consider(pass, col, {}, pass.margin);
  }

 private:
  static constexpr Lanes kWiderMargin = all_lanes<Lanes>(0.2),
                         kMarginForRounding = all_lanes<Lanes>(0.01);
  static constexpr std::size_t kMatrixForSet = 4;
  static constexpr std::size_t kMaxScreened = 1 << 15;  // a longer sum may be off by that margin

  const Lp<Lanes, Value>& lp_;
  Poller& poller_;
  WorkingSet<Lanes> old_;
  Index old_slot_ = 0;
  std::vector<Index> candidates_;
  std::vector<char> is_in_set_;

  // It takes no branch, since none of these tests can be predicted.
  template <class Test>
  void keep_if(Test test) {
    const std::span<Index> columns = candidates_;
    std::size_t kept = 0;
    for (const Index col : columns) {
      columns[kept] = col;
      kept += test(col);
    }
    candidates_.resize(kept);
  }

  std::size_t entries_of_candidates() const {
    return lp_.matrix.row.size() * candidates_.size() / lp_.cols;
  }

  // Drops the columns outside the working set that are surely beyond the margin. Most columns of
  // a wide LP cost more than any duals could earn them, and are not even read.
  [[gnu::noinline]] void screen(const Pass& pass, Lanes wide) {
    is_in_set_.assign(lp_.cols, false);
    for (const Index col : pass.set.column) is_in_set_[col] = true;
    const std::span<const char> is_in_set = is_in_set_;
    const std::span<const Lanes> costs = lp_.cost, duals = pass.duals.dual;
    const Mask<Lanes> running = pass.running;
    Lanes reward = Range::kNegligible;
    for (const Lanes dual : duals) reward = larger(-dual, reward);
    reward *= (1 + 4 * Range::kUlp) / larger(1 - pass.margin, Lanes{});
    keep_if([&](Index col) {
      return is_in_set[col] | any(running & !(reward * lp_.size(col) < costs[col]));
    });
    if (lp_.kind != Kind::kCovering) return;
    const Lanes share = larger(1 - wide, Lanes{});
    const auto drop = [&](Index col) {
      const Entries<Value> column = lp_.entries(col);
      if (is_in_set[col] || column.size() > kMaxScreened) return false;
      const Lanes product =
          column.template sum<Lanes>([&](Index row, Value entry) { return entry * duals[row]; });
      return !any(running & !((share * costs[col] + product > 0) & (costs[col] > 0)));
    };
    poller_.in_pieces(candidates_.size(), entries_of_candidates(),
                      [&](std::size_t first, std::size_t end) {
                        for (Index& col : std::span(candidates_).subspan(first, end - first)) {
                          col |= kNone * drop(col);
                        }
                      });
    keep_if([](Index col) { return col != kNone; });
  }

  void begin(WorkingSet<Lanes>& set) {
    std::swap(set, old_);
    set.clear();
    old_.column.push_back(lp_.cols);
    old_slot_ = 0;
  }

  // Returns whether the column is in the working set or within the `wide` margin.
  [[gnu::always_inline]] bool consider(const Pass& pass, Index col, std::span<const Lanes> first_x,
                                       Lanes wide) {
    const bool was_in_set = col == old_.column[old_slot_];
    const Entries<Value> column = was_in_set && pass.block
                                      ? pass.block->in_kept_rows(old_slot_, lp_.entries(col))
                                      : lp_.entries(col);
    const Lanes cost = lp_.cost[col];
    const auto [product, gross] = pass.duals.visit(column, cost, lp_.upper(col));
    const Lanes reduced = cost + product, terms = larger(magnitude(cost), gross);
    poller_.after(column.size() + 1);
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
      pass.set.add(col, lp_.matrix.extent[col], cost, room, x, best, may_rise | may_fall);
    }
    return true;
  }
};

}  // namespace jaxmwu::coordinate
