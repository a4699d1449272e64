// The method of multipliers of `sweep.h`, where a coordinate is an exchange. Its bounds are the
// flows that it takes from, which other exchanges change too.
#pragma once

#include "exchanges.h"

namespace jaxmwu {

class FlowSweeps {
 public:
  std::vector<double> price, penalty;  // of each row
  double stretch = 1;                  // the factor on all limits, in a concurrent flow

  FlowSweeps(const FlowMember& member, Exchanges& exchanges, Pace& pace)
      : price(member.edges + 1),
        penalty(member.edges + 1),
        member_(member),
        exchanges_(exchanges),
        pace_(pace),
        pressure_(member.edges + 1),
        limit_(member.edges + 1) {}

  // From a routing whose rows hold `load`.
  void run(Routing& routing, std::span<const double> load, int count) {
    for (Index row = 0; row <= member_.edges; ++row) {
      limit_[row] = penalty[row] > 0 ? member_.limit[row] : 0;
      pressure_[row] = price[row] + penalty[row] * (load[row] - stretch * limit_[row]);
    }
    set_steps();
    for (int done = 0; done < count && !pace_.crew().hurried(); ++done) {
      relax_stretch();
      sweep(routing);
      relax_stretch();
      for (Index row = 0; row <= member_.edges; ++row) {
        const double before = price[row];
        price[row] = larger(before + kPriceStep * (price_at(row) - before), 0.0);
        pressure_[row] += price[row] - before;
      }
      pace_.after(exchanges_.hops.size() + member_.edges);
    }
  }

 private:
  static constexpr double kPriceStep = 1.3;
  static constexpr double kIdleStiffness = 0.4;  // a row without pressure may well stay so

  // Of a unit of an exchange: what it adds to the objective and to the budget's row.
  struct Coordinate {
    double cost, spent, step;
  };

  const FlowMember& member_;
  Exchanges& exchanges_;
  Pace& pace_;
  std::vector<double> pressure_, limit_, stiffness_;
  std::vector<Coordinate> coordinates_;

  double price_at(Index row) const { return larger(pressure_[row], 0.0); }

  void set_steps() {
    stiffness_.resize(penalty.size());
    for (Index row = 0; row <= member_.edges; ++row) {
      stiffness_[row] = penalty[row] * (pressure_[row] > 0 ? 1 : kIdleStiffness);
    }
    coordinates_.clear();
    for (const Exchange& own : exchanges_.all) {
      double spent = 0, curvature = 0;
      for (const auto [arc, edge] : exchanges_.gaining(own)) {
        spent += member_.cost[edge], curvature += stiffness_[edge];
      }
      for (const auto [arc, edge] : exchanges_.losing(own)) {
        spent -= member_.cost[edge], curvature += stiffness_[edge];
      }
      curvature += stiffness_[member_.edges] * spent * spent;
      const double cost = own.pair != kNone       ? -member_.weight[own.pair]
                          : member_.is_min_cost() ? spent
                                                  : 0;
      coordinates_.push_back({cost, spent, smaller(1 / curvature, 1e200)});
    }
  }

  [[gnu::noinline]] void sweep(Routing& routing) {
    const std::span<double> pressure = pressure_;
    const std::span<const double> penalties = penalty;
    const Index budget = member_.edges;
    for (std::size_t turn = 0; turn < coordinates_.size(); ++turn) {
      Exchange& own = exchanges_.all[turn];
      const auto [cost, spent, step] = coordinates_[turn];
      const std::span<double> flow = routing.of(own.root);
      const std::span<const Hop> gaining = exchanges_.gaining(own), losing = exchanges_.losing(own);
      double slope = cost + spent * price_at(budget), back = kEndless, forth = kEndless;
      for (const auto [arc, edge] : gaining) {
        slope += larger(pressure[edge], 0.0), back = smaller(back, flow[arc]);
      }
      for (const auto [arc, edge] : losing) {
        slope -= larger(pressure[edge], 0.0), forth = smaller(forth, flow[arc]);
      }
      if (own.pair != kNone) {
        back = smaller(back, routing.served[own.pair]);
        forth = member_.demand[own.pair] - routing.served[own.pair];
      }
      const double move = clamp(-step * slope, -back, forth);
      own.idle_sweeps = move == 0 ? own.idle_sweeps + 1 : 0;
      if (move == 0) continue;
      for (const auto [arc, edge] : gaining)
        flow[arc] += move, pressure[edge] += penalties[edge] * move;
      for (const auto [arc, edge] : losing)
        flow[arc] -= move, pressure[edge] -= penalties[edge] * move;
      pressure[budget] += penalties[budget] * spent * move;
      if (own.pair == kNone) continue;
      double& served = routing.served[own.pair];
      served = move == forth ? member_.demand[own.pair] : served + move;
    }
  }

  // By Newton's steps, to where the rent of all rows is 1.
  void relax_stretch() {
    for (int pass = 0; pass < 2 && member_.is_concurrent(); ++pass) {
      double rent = 0, curvature = 0, of_all = 0;
      for (Index row = 0; row <= member_.edges; ++row) {
        const double own = penalty[row] * limit_[row] * limit_[row];
        rent += price_at(row) * limit_[row], of_all += own;
        curvature += pressure_[row] > 0 ? own : 0;
      }
      const double move = (rent - 1) / (rent > 0 ? curvature : of_all);
      stretch += move;
      for (Index row = 0; row <= member_.edges; ++row) {
        pressure_[row] -= move * penalty[row] * limit_[row];
      }
    }
  }
};

}  // namespace jaxmwu
