// Adapts the penalty of each row of a flow problem. It follows the row's dual, so it has no units.
#pragma once

#include "flows/incumbent.h"
#include "flows/sweeps.h"

namespace jaxmwu::flows {

class Penalties {
 public:
  std::vector<char> is_busy;  // whether a row has a dual or little room

  Penalties(const Problem& problem, const Incumbent& incumbent)
      : is_busy(problem.edges + 1),
        problem_(problem),
        incumbent_(incumbent),
        rows_(problem.edges + 1) {}

  void clear() { std::ranges::fill(rows_, RowState{}); }

  // Estimates the optimal duals times the limits.
  double dual_value() const {
    if (problem_.is_concurrent()) return 1;
    const Estimate best = incumbent_.estimate();
    if (problem_.chooses_amounts()) {
      const double near = std::min(best.bound, kMaxLead * best.objective);
      return best.objective > 0 ? std::sqrt(best.objective * near) : best.bound;
    }
    const double known = std::max(incumbent_.shifted_bound(),
                                  incumbent_.congestion < kNearlyFeasible ? incumbent_.value : 0);
    if (known > 0) return known;
    double least_cost = kInf;
    for (const double cost : problem_.cost)
      least_cost = cost > 0 ? std::min(least_cost, cost) : least_cost;
    return (least_cost < kInf ? least_cost : 1) * std::ranges::max(problem_.demand);
  }

  void set(Sweeps& sweeps, double error) {
    const double share = dual_value() / problem_.binding_rows;
    const double throughput = problem_.is_concurrent() ? incumbent_.estimate().objective : 1;
    const double most = problem_.chooses_amounts() ? std::ranges::max(problem_.weight) : kInf;
    for (Index row = 0; row <= problem_.edges; ++row) {
      RowState& state = rows_[row];
      const double per_unit = problem_.per_unit[row], dual = sweeps.dual[row];
      const double excess = incumbent_.load[row] * per_unit / sweeps.stretch - 1;
      // A dual only creeps while its row stays a little over its limit.
      const bool creeps = state.excess > 0 && excess > std::max(state.excess, error) / 2;
      state = {per_unit > 0 ? std::min(share * per_unit, most) : 0, excess,
               std::clamp(state.boost * (creeps ? kBoost : kDecay), 1.0, kMaxBoost)};
      sweeps.penalty[row] =
          state.boost * (kOfDual * dual + kOfUsual * state.usual_dual) * per_unit * throughput;
      is_busy[row] = dual > 0 || excess > -kRoom;
    }
    is_busy[problem_.edges] |= problem_.is_min_cost();
  }

  // Most duals are zero, and a path should then avoid the edges that are small or nearly full.
  void break_ties(std::span<const double> dual, double error, std::span<double> lengths) const {
    for (Index row = 0; row <= problem_.edges; ++row) {
      const double full =
          smaller(incumbent_.load[row] * problem_.per_unit[row] / incumbent_.congestion, 1.0);
      lengths[row] = dual[row] + kTie * error * rows_[row].usual_dual *
                                     (kTieOfEmpty + full * full * full * full);
    }
  }

 private:
  static constexpr double kOfDual = 5, kOfUsual = 12, kRoom = 0.2, kTie = 0.03;
  static constexpr double kBoost = 3, kDecay = 0.6, kMaxBoost = 1e4;
  static constexpr double kMaxLead = 100, kNearlyFeasible = 2, kTieOfEmpty = 0.1;

  struct RowState {
    double usual_dual = 0;  // at which each row would have an equal share of the dual value
    double excess = 0, boost = 1;
  };

  const Problem& problem_;
  const Incumbent& incumbent_;
  std::vector<RowState> rows_;
};

}  // namespace jaxmwu::flows
