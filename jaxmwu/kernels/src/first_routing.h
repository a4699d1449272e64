// A routing to begin with, which conserves its flow whatever guides it.
#pragma once

#include "flow_member.h"
#include "shortest_paths.h"

namespace jaxmwu {

class FirstRouting {
 public:
  FirstRouting(const FlowMember& member, Pace& pace)
      : member_(member),
        arcs_(member.arcs),
        pace_(pace),
        lacking_(arcs_.nodes),
        waiting_(arcs_.nodes) {}

  // Demands follow a warm start's flow as far as that goes, and then the shortest paths. Where
  // amounts are chosen, only what follows the start is served.
  void make(Routing& routing, const ShortestPaths& paths) {
    routing.clear();
    for (Index root = 0; root < member_.roots.size(); ++root) {
      std::ranges::fill(lacking_, 0);
      if (member_.batch.start) read_guide(root);
      for (const Index pair : member_.roots.pairs[root]) {
        const double demand = member_.demand[pair];
        if (member_.batch.start) routing.served[pair] = follow_guide(root, pair, routing.of(root));
        if (member_.chooses_amounts()) continue;
        lacking_[member_.network.sink[pair]] += demand - routing.served[pair];
        routing.served[pair] = demand;
      }
      if (!member_.chooses_amounts()) load_tree(paths.tree(root), routing.of(root));
      pace_.after(4 * std::size_t{arcs_.nodes});
    }
  }

 private:
  const FlowMember& member_;
  const Arcs& arcs_;
  Pace& pace_;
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
        flow[arc] += lacking_[node], lacking_[parent] += lacking_[node];
        waiting_[node] = kNone, --waiting_[parent];
        node = parent;
      }
    }
  }

  // A concurrent flow's is scaled to send all demands.
  void read_guide(Index root) {
    const Index source = member_.roots.node[root];
    guide_.resize(arcs_.size()), arriving_.assign(arcs_.nodes, 0);
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      const Index edge = arcs_.edge[arc];
      const double given = number_at(member_.batch.start->x, member_.number, root, edge);
      const bool is_open = arcs_.is_open_to(source, arc) && member_.limit[edge] > 0;
      guide_[arc] = is_open ? std::max(arcs_.sign[arc] * member_.precision.sane(given), 0.0) : 0;
      arriving_[arcs_.head[arc]] += guide_[arc], arriving_[arcs_.tail[arc]] -= guide_[arc];
    }
    if (member_.chooses_amounts()) return;
    double wanted = 0;
    for (const Index pair : member_.roots.pairs[root]) {
      wanted += member_.network.sink[pair] == source ? 0 : member_.demand[pair];
    }
    const double scale = arriving_[source] < 0 ? wanted / -arriving_[source] : 0;
    for (double& own : guide_) own = member_.precision.sane(own * scale);
  }

  // Gives how much of the pair's demand it has routed.
  double follow_guide(Index root, Index pair, std::span<double> flow) {
    const Index source = member_.roots.node[root], sink = member_.network.sink[pair];
    double wanted = member_.demand[pair];
    if (sink == source) return wanted < kEndless ? wanted : 0;
    if (member_.chooses_amounts()) wanted = clamp(arriving_[sink], 0.0, wanted);
    const double routed = reroute(arcs_, guide_, source, sink, wanted, flow, pace_);
    arriving_[sink] -= routed;
    return routed;
  }
};

}  // namespace jaxmwu
