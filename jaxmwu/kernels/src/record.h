// The best point and the best bound of each lane, and how they reach the results.
#pragma once

#include <vector>

#include "point_repair.h"

namespace jaxmwu {

template <class Lanes, class Value>
class Record {
 public:
  using Real = RealOf<Lanes>;

  Worth<Lanes> worth;  // of `core.best`
  Lanes bound{};
  std::vector<Lanes> price;

  explicit Record(const Group<Lanes, Value>& group)
      : group_(group), results_(std::get<Results<Real>>(group.batch.results)) {}

  void clear() {
    worth = {};
    price.assign(group_.rows, Lanes{});
    // Where no variable gains, prices of zero prove a bound of zero.
    bound = group_.has_gains ? -kInfinity<Lanes> : Lanes{};
    records_ = 0;
  }

  // As `docs/problems.md` defines it.
  Lanes gap(const Worth<Lanes>& point, Lanes proven) const {
    const Lanes apart = magnitude(point.objective - proven);
    const Lanes size = group_.has_signed_costs
                           ? point.gross
                           : smaller(magnitude(point.objective), magnitude(proven));
    return apart == 0 ? Lanes{} : smaller(apart / size, kInfinity<Lanes>);
  }
  Lanes error(const Worth<Lanes>& point, Lanes proven) const {
    return larger(point.violation, gap(point, proven));
  }
  Lanes error() const { return error(worth, bound); }
  Mask<Lanes> has_point() const { return worth.objective < kInfinity<Lanes>; }

  // A maximum of nonnegative costs is never below zero, whatever an infeasible LP's prices say.
  Lanes capped(Lanes proven) const {
    if (!group_.batch.maximize) return proven;
    return group_.has_signed_costs ? proven : smaller(proven, Lanes{});
  }

  void offer_bound(Lanes proven, std::span<const Lanes> proof) {
    const Mask<Lanes> tighter = capped(proven) > bound;
    if (!any(tighter)) return;
    bound = tighter ? capped(proven) : bound;
    for (Index row = 0; row < group_.rows; ++row) price[row] = tighter ? proof[row] : price[row];
  }

  // Points that exceed packing rows are compared by their error against `likely_bound`.
  void offer_point(const Worth<Lanes>& found, std::span<const Lanes> point, Lanes likely_bound,
                   Core<Lanes>& core) {
    const Lanes before = error(worth, likely_bound), after = error(found, likely_bound);
    const Mask<Lanes> exact = (found.violation == 0) & (worth.violation == 0);
    const Mask<Lanes> nearer =
        (after < before) | ((after == before) & (found.violation < worth.violation));
    const Mask<Lanes> better = (found.objective < kInfinity<Lanes>)&(
        (!has_point()) | (exact & (found.objective < worth.objective)) | ((!exact) & nearer));
    if (!any(better)) return;
    worth = {better ? found.objective : worth.objective, better ? found.gross : worth.gross,
             better ? found.violation : worth.violation};
    for (Index slot = 0; slot < core.size(); ++slot) {
      core.best[slot] = better ? point[slot] : core.best[slot];
    }
  }

  bool keeps_history() const { return results_.history.has_value(); }

  void note_history(std::size_t index, int steps) const {
    results_.history->note(group_.first + index, records_, steps, as_posed(worth.objective, index),
                           as_posed(bound, index), lane(gap(worth, bound), index));
  }
  void next_record() { ++records_; }

  void write(std::size_t index, Outcome outcome, int steps, const Core<Lanes>& core) const {
    const std::size_t member = group_.first + index;
    results_.outcome(member) = static_cast<std::int32_t>(outcome);
    results_.steps(member) = steps;
    results_.objective(member) = as_posed(worth.objective, index);
    results_.bound(member) = as_posed(bound, index);
    results_.gap(member) = lane(gap(worth, bound), index);
    results_.violation(member) = lane(worth.violation, index);
    for (Index slot = 0; slot < core.size(); ++slot) {
      results_.x(member, group_.matrix.original[core.column[slot]]) = lane(core.best[slot], index);
    }
    for (Index row = 0; row < group_.rows; ++row) {
      const Real own = lane(price[row], index);
      results_.y(member, row) = larger(row < group_.pack_rows ? own : -own, Real{0});
    }
    for (Index row = 0; row < group_.pack_rows; ++row) {
      const Index twin = group_.matrix.twin[row];
      if (twin != kNoRow) results_.y(member, twin) = larger(-lane(price[row], index), Real{0});
    }
  }

 private:
  const Group<Lanes, Value>& group_;
  const Results<Real>& results_;
  std::size_t records_ = 0;

  Real as_posed(Lanes value, std::size_t index) const {
    return group_.batch.maximize ? 0 - lane(value, index) : lane(value, index);
  }
};

}  // namespace jaxmwu
