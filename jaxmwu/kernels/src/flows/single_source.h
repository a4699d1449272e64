// Exact methods for a flow from one root: Dinic's, and successive shortest paths. What they propose
// is certified like any other routing.
#pragma once

#include <queue>

#include "common/residual.h"
#include "flows/problem.h"

namespace jaxmwu::flows {

class SingleSource {
 public:
  SingleSource(const Problem& problem, Poller& poller)
      : problem_(problem),
        arcs_(problem.arcs),
        root_(problem.roots.node[0]),
        poller_(poller),
        residual_(arcs_.nodes, arcs_.tail, arcs_.head, poller),
        potential_(arcs_.nodes),
        distance_(arcs_.nodes),
        lacking_(arcs_.nodes),
        slot_cost_(2 * arcs_.size()),
        last_slot_(arcs_.nodes) {}

  // The duals are 1 on a minimum cut. Fails if the flow has no limit.
  bool maximise(Routing& routing, std::span<double> dual) {
    open();
    const Index sink = problem_.network.sink[0];
    const double sent =
        residual_.push(std::span(&root_, 1), [=](Index node) { return node == sink; }, kInf);
    if (sent == kInf) return false;
    write_flow(routing);
    routing.served[0] = sent;
    set_cut_duals(dual, [&](Index node) { return residual_.is_reached(node); });
    return true;
  }

  // By successive shortest paths. If a demand is left, it fails with duals of 1 on a full cut.
  bool minimise_cost(Routing& routing, std::span<double> dual) {
    open();
    std::ranges::fill(potential_, 0);
    std::ranges::fill(lacking_, 0);
    for (Index pair = 0; pair < problem_.network.pairs(); ++pair) {
      lacking_[problem_.network.sink[pair]] += problem_.demand[pair];
    }
    lacking_[root_] = 0;
    for (bool is_first = true; std::ranges::max(lacking_) > 0; is_first = false) {
      is_first ? search<false>() : mend_tree();
      if (!serve_along_tree() || poller_.stop_requested()) {
        set_cut_duals(dual, [&](Index node) { return distance_[node] < kInf; });
        return false;
      }
      // What is out of reach stays so, and its potential is then only compared with its like.
      const double furthest = distance_[settled_.back()];
      for (Index node = 0; node < arcs_.nodes; ++node) {
        potential_[node] += std::min(distance_[node], furthest);
      }
    }
    write_flow(routing);
    set_capacity_duals(dual);
    return true;
  }

 private:
  const Problem& problem_;
  const Arcs& arcs_;
  const Index root_;
  Poller& poller_;
  Residual residual_;
  std::vector<double> potential_, distance_, lacking_, slot_cost_;
  std::vector<Index> last_slot_, settled_, cut_off_;
  std::priority_queue<std::pair<double, Index>> waiting_;

  void open() {
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      residual_.room[2 * arc] = arcs_.is_open_to(root_, arc) ? problem_.limit[arcs_.edge[arc]] : 0;
      residual_.room[2 * arc + 1] = residual_.flow[arc] = 0;
      slot_cost_[2 * arc] = problem_.cost[arcs_.edge[arc]];
      slot_cost_[2 * arc + 1] = -slot_cost_[2 * arc];
    }
  }

  // Without flow both ways on one edge.
  void write_flow(Routing& routing) {
    std::vector<double> net(problem_.edges);
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      net[arcs_.edge[arc]] += arcs_.sign[arc] * residual_.room[2 * arc + 1];
    }
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      routing.flow[arc] = std::max(arcs_.sign[arc] * net[arcs_.edge[arc]], 0.0);
    }
  }

  template <class IsInside>
  void set_cut_duals(std::span<double> dual, IsInside is_inside) const {
    std::ranges::fill(dual, 0);
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      const bool leaves = is_inside(arcs_.tail[arc]) && !is_inside(arcs_.head[arc]);
      if (leaves && arcs_.is_open_to(root_, arc)) dual[arcs_.edge[arc]] = 1;
    }
  }

  // The nodes whose last path still has room are as near as the root, under the new potentials.
  // Only the others are searched again.
  void mend_tree() {
    std::ranges::fill(distance_, kInf);
    distance_[root_] = 0;
    std::size_t kept = 1;
    cut_off_.clear();
    for (const Index node : std::span(settled_).subspan(1)) {
      const Index slot = last_slot_[node];
      if (residual_.room[slot] > 0 && distance_[residual_.from(slot)] == 0) {
        distance_[node] = 0;
        settled_[kept++] = node;
      } else {
        cut_off_.push_back(node);
      }
    }
    settled_.resize(kept);
    for (const Index node : cut_off_) {
      for (const Index leaving : residual_.leaving(node)) {
        relax(leaving ^ 1, residual_.to(leaving), node);
      }
      if (distance_[node] < kInf) waiting_.emplace(-distance_[node], node);
    }
    settle<false>();
  }

  // Dijkstra's method under the reduced costs, from the root or to it.
  template <bool kBackward>
  void search() {
    std::ranges::fill(distance_, kInf);
    settled_.clear();
    distance_[root_] = 0;
    waiting_.emplace(0, root_);
    settle<kBackward>();
  }

  // Returns whether the slot is a shorter way from one node to the other.
  bool relax(Index slot, Index near, Index far) {
    const double rise = potential_[residual_.to(slot)] - potential_[residual_.from(slot)];
    const double offer = distance_[near] + larger(slot_cost_[slot] - rise, 0.0);
    const bool is_shorter = (residual_.room[slot] > 0) & (offer < distance_[far]);
    if (is_shorter) {
      distance_[far] = offer;
      last_slot_[far] = slot;
    }
    return is_shorter;
  }

  template <bool kBackward>
  void settle() {
    while (!waiting_.empty()) {
      const auto [negated, node] = waiting_.top();
      waiting_.pop();
      if (-negated > distance_[node]) continue;
      settled_.push_back(node);
      for (const Index leaving : residual_.leaving(node)) {
        const Index other = residual_.to(leaving);
        if (relax(leaving ^ kBackward, node, other)) waiting_.emplace(-distance_[other], other);
      }
    }
    poller_.after(4 * std::size_t{arcs_.size()} + arcs_.nodes);
  }

  // Returns whether any demand was in reach.
  bool serve_along_tree() {
    bool has_served = false;
    for (const Index sink : settled_) {
      double amount = lacking_[sink];
      for (Index node = sink; node != root_ && amount > 0;
           node = residual_.from(last_slot_[node])) {
        amount = std::min(amount, residual_.room[last_slot_[node]]);
      }
      if (!(amount > 0)) continue;
      for (Index node = sink; node != root_; node = residual_.from(last_slot_[node])) {
        residual_.send(last_slot_[node], amount);
        poller_.after(2);
      }
      lacking_[sink] -= amount;
      has_served = true;
    }
    return has_served;
  }

  // From the lowest potentials that prove the optimum, since large duals cancel digits of the
  // bound.
  void set_capacity_duals(std::span<double> dual) {
    search<true>();
    std::ranges::fill(dual, 0);
    const auto lowest = [&](Index node) { return potential_[node] - distance_[node]; };
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      if (residual_.room[2 * arc] > 0 || !(residual_.room[2 * arc + 1] > 0)) continue;
      const Index edge = arcs_.edge[arc];
      const double gain = lowest(arcs_.head[arc]) - lowest(arcs_.tail[arc]) - problem_.cost[edge];
      dual[edge] = gain > dual[edge] && gain < kInf ? gain : dual[edge];
    }
  }
};

}  // namespace jaxmwu::flows
