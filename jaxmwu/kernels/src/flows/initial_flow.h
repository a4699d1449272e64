// Builds a starting routing, which conserves its flow whatever warm start guides it.
#pragma once

#include "common/shortest_paths.h"
#include "flows/problem.h"

namespace jaxmwu::flows {

class InitialFlow {
 public:
  InitialFlow(const Problem& problem, Poller& poller)
      : problem_(problem),
        arcs_(problem.arcs),
        poller_(poller),
        lacking_(arcs_.nodes),
        waiting_(arcs_.nodes) {}

  // Demands follow a warm start's flow as far as that goes, and then the shortest paths. Where
  // amounts are chosen, only what follows the start is served.
  void make(Routing& routing, const ShortestPaths& paths) {
    routing.clear();
    for (Index root = 0; root < problem_.roots.size(); ++root) {
      std::ranges::fill(lacking_, 0);
      if (problem_.batch.start) read_guide(root);
      for (const Index pair : problem_.roots.pairs[root]) {
        const double demand = problem_.demand[pair];
        if (problem_.batch.start) routing.served[pair] = follow_guide(root, pair, routing.of(root));
        if (problem_.chooses_amounts()) continue;
        lacking_[problem_.network.sink[pair]] += demand - routing.served[pair];
        routing.served[pair] = demand;
      }
      if (!problem_.chooses_amounts()) load_tree(paths.tree(root), routing.of(root));
      poller_.after(4 * std::size_t{arcs_.nodes});
    }
  }

 private:
  const Problem& problem_;
  const Arcs& arcs_;
  Poller& poller_;
  std::vector<double> lacking_, guide_, arriving_;
  std::vector<Index> waiting_;

  // From the leaves up: a node passes on what it lacks once all its children have.
  void load_tree(const ShortestPaths::Tree& tree, std::span<double> flow) {
    std::ranges::fill(waiting_, 0);
    for (Index node = 0; node < arcs_.nodes; ++node) {
      if (tree.last_arc(node) != kNone) ++waiting_[arcs_.tail[tree.last_arc(node)]];
    }
    for (Index leaf = 0; leaf < arcs_.nodes; ++leaf) {
      for (Index node = leaf; waiting_[node] == 0 && tree.last_arc(node) != kNone;) {
        const Index arc = tree.last_arc(node), parent = arcs_.tail[arc];
        flow[arc] += lacking_[node];
        lacking_[parent] += lacking_[node];
        waiting_[node] = kNone;
        --waiting_[parent];
        node = parent;
      }
    }
  }

  // A concurrent flow's is scaled to send all demands.
  void read_guide(Index root) {
    const Index source = problem_.roots.node[root];
    guide_.resize(arcs_.size());
    arriving_.assign(arcs_.nodes, 0);
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      const Index edge = arcs_.edge[arc];
      const double given = number_at(problem_.batch.start->x, problem_.number, root, edge);
      const bool is_open = arcs_.is_open_to(source, arc) && problem_.limit[edge] > 0;
      guide_[arc] = is_open ? std::max(arcs_.sign[arc] * problem_.precision.sane(given), 0.0) : 0;
      arriving_[arcs_.head[arc]] += guide_[arc];
      arriving_[arcs_.tail[arc]] -= guide_[arc];
    }
    if (problem_.chooses_amounts()) return;
    double wanted = 0;
    for (const Index pair : problem_.roots.pairs[root]) {
      wanted += problem_.network.sink[pair] == source ? 0 : problem_.demand[pair];
    }
    const double scale = arriving_[source] < 0 ? wanted / -arriving_[source] : 0;
    for (double& amount : guide_) amount = problem_.precision.sane(amount * scale);
  }

  // Returns how much of the pair's demand it has routed.
  double follow_guide(Index root, Index pair, std::span<double> flow) {
    const Index source = problem_.roots.node[root], sink = problem_.network.sink[pair];
    double wanted = problem_.demand[pair];
    if (sink == source) return wanted < kInf ? wanted : 0;
    if (problem_.chooses_amounts()) wanted = clamp(arriving_[sink], 0.0, wanted);
    const double routed = reroute(arcs_, guide_, source, sink, wanted, flow, poller_);
    arriving_[sink] -= routed;
    return routed;
  }
};

}  // namespace jaxmwu::flows
