// The method of multipliers of `coordinate/sweeps.h`, where a coordinate is an exchange. Its bounds
// are the flows that it takes from, which other exchanges change too.
#pragma once

#include "flows/exchanges.h"

namespace jaxmwu::flows {

class Sweeps {
 public:
  std::vector<double> dual, penalty;  // of each row
  double stretch = 1;                 // the factor on all limits, in a concurrent flow

  Sweeps(const Problem& problem, Exchanges& exchanges, Poller& poller)
      : dual(problem.edges + 1),
        penalty(problem.edges + 1),
        problem_(problem),
        exchanges_(exchanges),
        poller_(poller),
        trial_dual_(problem.edges + 1),
        limit_(problem.edges + 1) {}

  // From a routing whose rows hold `load`.
  void run(Routing& routing, std::span<const double> load, int count) {
    for (Index row = 0; row <= problem_.edges; ++row) {
      limit_[row] = penalty[row] > 0 ? problem_.limit[row] : 0;
      trial_dual_[row] = dual[row] + penalty[row] * (load[row] - stretch * limit_[row]);
    }
    set_steps();
    for (int done = 0; done < count && !poller_.stop_requested(); ++done) {
      relax_stretch();
      sweep(routing);
      relax_stretch();
      for (Index row = 0; row <= problem_.edges; ++row) {
        const double before = dual[row];
        dual[row] = larger(before + kDualStep * (dual_at(row) - before), 0.0);
        trial_dual_[row] += dual[row] - before;
      }
      poller_.after(exchanges_.hops.size() + problem_.edges);
    }
  }

 private:
  static constexpr double kDualStep = 1.3, kMaxStep = 1e200;
  static constexpr double kInactiveWeight = 0.4;  // an inactive row may well stay so

  // Of a unit of an exchange: what it adds to the objective and to the budget's row.
  struct Coordinate {
    double cost, spent, step;
  };

  const Problem& problem_;
  Exchanges& exchanges_;
  Poller& poller_;
  std::vector<double> trial_dual_, limit_, row_weight_;
  std::vector<Coordinate> coordinates_;

  double dual_at(Index row) const { return larger(trial_dual_[row], 0.0); }

  void set_steps() {
    row_weight_.resize(penalty.size());
    for (Index row = 0; row <= problem_.edges; ++row) {
      row_weight_[row] = penalty[row] * (trial_dual_[row] > 0 ? 1 : kInactiveWeight);
    }
    coordinates_.clear();
    for (const Exchange& exchange : exchanges_.all) {
      double spent = 0, curvature = 0;
      for (const auto [arc, edge] : exchanges_.gaining(exchange)) {
        spent += problem_.cost[edge];
        curvature += row_weight_[edge];
      }
      for (const auto [arc, edge] : exchanges_.losing(exchange)) {
        spent -= problem_.cost[edge];
        curvature += row_weight_[edge];
      }
      curvature += row_weight_[problem_.edges] * spent * spent;
      const double cost = exchange.pair != kNone   ? -problem_.weight[exchange.pair]
                          : problem_.is_min_cost() ? spent
                                                   : 0;
      coordinates_.push_back({cost, spent, smaller(1 / curvature, kMaxStep)});
    }
  }

  [[gnu::noinline]] void sweep(Routing& routing) {
    const std::span<double> trial_dual = trial_dual_;
    const std::span<const double> penalties = penalty;
    const Index budget = problem_.edges;
    for (std::size_t turn = 0; turn < coordinates_.size(); ++turn) {
      Exchange& exchange = exchanges_.all[turn];
      const auto [cost, spent, step] = coordinates_[turn];
      const std::span<double> flow = routing.of(exchange.root);
      const std::span<const Hop> gaining = exchanges_.gaining(exchange),
                                 losing = exchanges_.losing(exchange);
      double slope = cost + spent * dual_at(budget), back = kInf, forth = kInf;
      for (const auto [arc, edge] : gaining) {
        slope += larger(trial_dual[edge], 0.0);
        back = smaller(back, flow[arc]);
      }
      for (const auto [arc, edge] : losing) {
        slope -= larger(trial_dual[edge], 0.0);
        forth = smaller(forth, flow[arc]);
      }
      if (exchange.pair != kNone) {
        back = smaller(back, routing.served[exchange.pair]);
        forth = problem_.demand[exchange.pair] - routing.served[exchange.pair];
      }
      const double move = clamp(-step * slope, -back, forth);
      exchange.idle_sweeps = move == 0 ? exchange.idle_sweeps + 1 : 0;
      if (move == 0) continue;
      for (const auto [arc, edge] : gaining) {
        flow[arc] += move;
        trial_dual[edge] += penalties[edge] * move;
      }
      for (const auto [arc, edge] : losing) {
        flow[arc] -= move;
        trial_dual[edge] -= penalties[edge] * move;
      }
      trial_dual[budget] += penalties[budget] * spent * move;
      if (exchange.pair == kNone) continue;
      double& served = routing.served[exchange.pair];
      served = move == forth ? problem_.demand[exchange.pair] : served + move;
    }
  }

  // By Newton's steps, to where the duals times the limits add up to 1.
  void relax_stretch() {
    for (int pass = 0; pass < 2 && problem_.is_concurrent(); ++pass) {
      double dual_value = 0, curvature = 0, of_all = 0;
      for (Index row = 0; row <= problem_.edges; ++row) {
        const double term = penalty[row] * limit_[row] * limit_[row];
        dual_value += dual_at(row) * limit_[row];
        of_all += term;
        curvature += trial_dual_[row] > 0 ? term : 0;
      }
      const double move = (dual_value - 1) / (dual_value > 0 ? curvature : of_all);
      stretch += move;
      for (Index row = 0; row <= problem_.edges; ++row) {
        trial_dual_[row] -= move * penalty[row] * limit_[row];
      }
    }
  }
};

}  // namespace jaxmwu::flows
