// How hard each row of a flow problem pushes back. It follows the row's price, so it has no units.
#pragma once

#include "flow_record.h"
#include "flow_sweep.h"

namespace jaxmwu {

class FlowPenalties {
 public:
  std::vector<char> is_busy;  // whether a row has a price or little room

  FlowPenalties(const FlowMember& member, const FlowRecord& record)
      : is_busy(member.edges + 1), member_(member), record_(record), rows_(member.edges + 1) {}

  void clear() { std::ranges::fill(rows_, RowState{}); }

  // What all rows are expected to cost at the right prices.
  double rent() const {
    if (member_.is_concurrent()) return 1;
    const Standing best = record_.standing();
    if (member_.chooses_amounts()) {
      const double near = std::min(best.bound, 100 * best.objective);
      return best.objective > 0 ? std::sqrt(best.objective * near) : best.bound;
    }
    const double known =
        std::max(record_.shifted_bound(), record_.congestion < 2 ? record_.value : 0);
    if (known > 0) return known;
    double least_cost = kEndless;
    for (const double own : member_.cost)
      least_cost = own > 0 ? std::min(least_cost, own) : least_cost;
    return (least_cost < kEndless ? least_cost : 1) * std::ranges::max(member_.demand);
  }

  void set(FlowSweeps& sweeps, double error) {
    const double share = rent() / member_.binding_rows;
    const double throughput = member_.is_concurrent() ? record_.standing().objective : 1;
    const double most = member_.chooses_amounts() ? std::ranges::max(member_.weight) : kEndless;
    for (Index row = 0; row <= member_.edges; ++row) {
      RowState& own = rows_[row];
      const double per_unit = member_.per_unit[row], price = sweeps.price[row];
      const double excess = record_.load[row] * per_unit / sweeps.stretch - 1;
      // A price only creeps while its row stays a little over its limit.
      const bool creeps = own.excess > 0 && excess > std::max(own.excess, error) / 2;
      own = {per_unit > 0 ? std::min(share * per_unit, most) : 0, excess,
             std::clamp(own.boost * (creeps ? kBoost : kDecay), 1.0, kMostBoost)};
      sweeps.penalty[row] =
          own.boost * (kOfPrice * price + kOfUsual * own.usual_price) * per_unit * throughput;
      is_busy[row] = price > 0 || excess > -kRoom;
    }
    is_busy[member_.edges] |= member_.is_min_cost();
  }

  // Most prices are zero, and a path should then avoid the edges that are small or nearly full.
  void break_ties(std::span<const double> price, double error, std::span<double> lengths) const {
    for (Index row = 0; row <= member_.edges; ++row) {
      const double full =
          smaller(record_.load[row] * member_.per_unit[row] / record_.congestion, 1.0);
      lengths[row] =
          price[row] + kTie * error * rows_[row].usual_price * (0.1 + full * full * full * full);
    }
  }

 private:
  static constexpr double kOfPrice = 5, kOfUsual = 12, kRoom = 0.2, kTie = 0.03;
  static constexpr double kBoost = 3, kDecay = 0.6, kMostBoost = 1e4;

  struct RowState {
    double usual_price = 0;  // at which each row would have an equal share of the rent
    double excess = 0, boost = 1;
  };

  const FlowMember& member_;
  const FlowRecord& record_;
  std::vector<RowState> rows_;
};

}  // namespace jaxmwu
