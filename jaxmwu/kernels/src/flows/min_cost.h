// Finds a minimum-cost flow from one root exactly, on data that are rounded to integers at a fine
// scale. What it proposes is certified like any other routing.
#pragma once

#include "common/node_heap.h"
#include "flows/cost_scaling.h"
#include "flows/network_simplex.h"
#include "flows/problem.h"
#include "flows/push_relabel.h"

namespace jaxmwu::flows {

class MinCost {
 public:
  MinCost(const Problem& problem, Poller& poller)
      : problem_(problem),
        arcs_(problem.arcs),
        root_(problem.roots.node[0]),
        poller_(poller),
        graph_(arcs_, poller),
        push_relabel_(graph_, poller),
        simplex_(graph_, poller),
        scaling_(graph_, poller) {}

  // If a demand cannot be met, it fails with duals of 1 on a full cut.
  bool minimise(Routing& routing, std::span<double> dual) {
    const bool is_small = graph_.nodes <= kMaxSimplexNodes;
    if (!is_small && !is_feasible(dual)) return false;
    // Big-M costs would take the digits of all others, so they are cut short unless they are used.
    const double most = std::ranges::max(problem_.cost);
    for (const double ceiling : {std::min(most, kMaxCostSpread * median_cost()), most}) {
      open_for_demands();
      const auto [most_cost, grain] = set_costs(ceiling);
      const Cost epsilon = is_small ? 0 : std::max<Cost>(grain / (graph_.nodes + 1), 1);
      if (!(is_small ? simplex_.run(root_, most_cost) : scaling_.run(most_cost, epsilon))) {
        is_feasible(dual);
        return false;
      }
      graph_.return_excess();
      for (Index arc = 0; arc < arcs_.size(); ++arc) routing.flow[arc] = graph_.flow(arc);
      if (ceiling < most && uses_cost_above(ceiling, routing)) continue;
      set_capacity_duals(is_small ? simplex_.potential : scaling_.potential, epsilon, dual);
      break;
    }
    return true;
  }

 private:
  static constexpr Index kMaxSimplexNodes = 1000;
  static constexpr double kMaxCostSpread = 0x1p16;
  static constexpr double kPotentialsForNode = 8;  // in units of the largest cost

  const Problem& problem_;
  const Arcs& arcs_;
  const Index root_;
  Poller& poller_;
  Residual graph_;
  PushRelabel push_relabel_;
  NetworkSimplex simplex_;
  CostScaling scaling_;
  std::vector<double> numbers_, slot_cost_;
  std::vector<Cost> distance_;
  NodeHeap<Cost> heap_;

  // Demands are rounded down and capacities up, so that a feasible member stays so. No arc gets
  // more room than all demands can fill, and a node's excess fits even if all its arcs are full.
  void open_for_demands() {
    Index degree = 1;
    for (Index node = 0; node < graph_.nodes; ++node) {
      degree = std::max(degree, graph_.leaving(node).last - graph_.leaving(node).first);
    }
    const double total = std::reduce(problem_.demand.begin(), problem_.demand.end());
    const double scale = graph_.scale = scale_for(2 * total * degree);
    const double ample = 2 * total * scale + 1;
    graph_.open([&](Index arc) {
      return static_cast<Amount>(std::ceil(std::min(problem_.capacity(root_, arc) * scale, ample)));
    });
    for (Index pair = 0; pair < problem_.network.pairs(); ++pair) {
      const Amount demand = graph_.rounded_down(problem_.demand[pair], kUnlimited);
      graph_.excess[problem_.network.sink[pair]] -= demand;
      graph_.excess[root_] += demand;
    }
  }

  bool is_feasible(std::span<double> dual) {
    open_for_demands();
    push_relabel_.run();
    if (std::ranges::min(graph_.excess) == 0) return true;
    graph_.return_excess();
    problem_.set_cut_duals(root_, graph_.reached_from(root_), dual);
    return false;
  }

  // Of a sample of the positive costs.
  double median_cost() {
    constexpr Index kSample = 32;
    numbers_.clear();
    for (Index edge = 0; edge < problem_.edges; edge += problem_.edges / kSample + 1) {
      if (problem_.cost[edge] > 0) numbers_.push_back(problem_.cost[edge]);
    }
    if (numbers_.empty()) return kInf;
    const auto middle = numbers_.begin() + std::ssize(numbers_) / 2;
    std::ranges::nth_element(numbers_, middle);
    return *middle;
  }

  // Returns the largest integer cost, and the largest power of two that divides them all.
  std::pair<Cost, Cost> set_costs(double ceiling) {
    const double scale = scale_for(ceiling * graph_.nodes * kPotentialsForNode);
    graph_.cost.resize(graph_.size());
    slot_cost_.resize(graph_.size());
    Cost bits = 0;
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      const Index at = graph_.slot_of(arc), back = graph_.slot[at].reverse;
      slot_cost_[at] = problem_.cost[arcs_.edge[arc]];
      slot_cost_[back] = -slot_cost_[at];
      graph_.cost[at] = static_cast<Cost>(std::min(slot_cost_[at], ceiling) * scale);
      graph_.cost[back] = -graph_.cost[at];
      bits |= graph_.cost[at];
    }
    return {static_cast<Cost>(ceiling * scale), bits & -bits};
  }

  bool uses_cost_above(double ceiling, const Routing& routing) const {
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      if (routing.flow[arc] > 0 && problem_.cost[arcs_.edge[arc]] > ceiling) return true;
    }
    return false;
  }

  // The true cost of each node's cheapest way back to the root, by Dijkstra's method under the
  // reduced costs. These are the lowest potentials, and large duals cancel digits of the bound.
  std::span<const double> costs_to_root(std::span<const Cost> potential, Cost epsilon) {
    distance_.assign(graph_.nodes, kUnlimited);
    numbers_.assign(graph_.nodes, kInf);
    distance_[root_] = 0;
    numbers_[root_] = 0;
    for (heap_.start(root_); !heap_.empty();) {
      const auto [distance, node] = heap_.pop();
      if (distance > distance_[node]) continue;
      for (const Index at : graph_.leaving(node)) {
        const auto [other, back, room] = graph_.slot[at];
        const Cost reduced = graph_.cost[back] + (potential[other] - potential[node]);
        const Cost offer = distance + std::max<Cost>(reduced + epsilon, 0);
        if (graph_.slot[back].room == 0 || offer >= distance_[other]) continue;
        distance_[other] = offer;
        numbers_[other] = numbers_[node] + slot_cost_[back];
        heap_.push(offer, other);
      }
    }
    poller_.after(4 * std::size_t{graph_.size()});
    return numbers_;
  }

  void set_capacity_duals(std::span<const Cost> potential, Cost epsilon, std::span<double> dual) {
    const std::span<const double> back = costs_to_root(potential, epsilon);
    std::ranges::fill(dual, 0);
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      const Index at = graph_.slot_of(arc), edge = arcs_.edge[arc];
      if (graph_.slot[at].room > 0 || graph_.room_back(at) == 0) continue;
      const double gain = back[arcs_.tail[arc]] - back[arcs_.head[arc]] - problem_.cost[edge];
      dual[edge] = gain > dual[edge] && gain < kInf ? gain : dual[edge];
    }
  }
};

}  // namespace jaxmwu::flows
