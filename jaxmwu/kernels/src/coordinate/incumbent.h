// Keeps the best feasible point and the best bound of each lane.
#pragma once

#include <vector>

#include "coordinate/primal_repair.h"

namespace jaxmwu::coordinate {

template <class Lanes, class Value>
class Incumbent {
 public:
  PrimalValue<Lanes> value;  // of the working set's `best`
  Lanes bound{};
  std::vector<Lanes> dual;

  explicit Incumbent(const Lp<Lanes, Value>& lp) : lp_(lp) {}

  void clear() {
    value = {};
    dual.assign(lp_.rows, Lanes{});
    // Where no variable gains, duals of zero prove a bound of zero.
    bound = lp_.has_gains ? -kInfinity<Lanes> : Lanes{};
  }

  // As `docs/problems.md` defines it.
  Lanes gap(const PrimalValue<Lanes>& point, Lanes proven) const {
    const Lanes apart = magnitude(point.objective - proven);
    const Lanes size =
        lp_.has_signed_costs ? point.gross : smaller(magnitude(point.objective), magnitude(proven));
    return apart == 0 ? Lanes{} : smaller(apart / size, kInfinity<Lanes>);
  }
  Lanes gap() const { return gap(value, bound); }
  Lanes error(const PrimalValue<Lanes>& point, Lanes proven) const {
    return larger(point.violation, gap(point, proven));
  }
  Lanes error() const { return error(value, bound); }
  Mask<Lanes> has_point() const { return value.objective < kInfinity<Lanes>; }

  // A maximum of nonnegative costs is never below zero, whatever an infeasible LP's duals say.
  Lanes capped(Lanes proven) const {
    if (!lp_.batch.maximize) return proven;
    return lp_.has_signed_costs ? proven : smaller(proven, Lanes{});
  }

  void offer_bound(Lanes proven, std::span<const Lanes> proof) {
    const Mask<Lanes> tighter = capped(proven) > bound;
    if (!any(tighter)) return;
    bound = tighter ? capped(proven) : bound;
    for (Index row = 0; row < lp_.rows; ++row) dual[row] = tighter ? proof[row] : dual[row];
  }

  // Points that exceed packing rows are compared by their error against `likely_bound`.
  void offer_point(const PrimalValue<Lanes>& found, std::span<const Lanes> point,
                   Lanes likely_bound, WorkingSet<Lanes>& set) {
    const Lanes before = error(value, likely_bound), after = error(found, likely_bound);
    const Mask<Lanes> exact = (found.violation == 0) & (value.violation == 0);
    const Mask<Lanes> nearer =
        (after < before) | ((after == before) & (found.violation < value.violation));
    const Mask<Lanes> better = (found.objective < kInfinity<Lanes>)&(
        (!has_point()) | (exact & (found.objective < value.objective)) | ((!exact) & nearer));
    if (!any(better)) return;
    value = {better ? found.objective : value.objective, better ? found.gross : value.gross,
             better ? found.violation : value.violation};
    for (Index slot = 0; slot < set.size(); ++slot) {
      set.best[slot] = better ? point[slot] : set.best[slot];
    }
  }

 private:
  const Lp<Lanes, Value>& lp_;
};

}  // namespace jaxmwu::coordinate
