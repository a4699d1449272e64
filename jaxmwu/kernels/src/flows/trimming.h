// Serves pairs less until no edge is over its limit. One full edge then costs only the paths that
// cross it, where scaling the routing would cost all.
#pragma once

#include "flows/problem.h"

namespace jaxmwu::flows {

class Trimming {
 public:
  Trimming(const Problem& problem, Poller& poller)
      : problem_(problem), arcs_(problem.arcs), poller_(poller) {}

  // A copy of the routing, whose edges hold `load`. It may leave an excess in a cycle of flow.
  const Routing& of(const Routing& routing, std::span<const double> load) {
    trimmed_ = routing;
    load_.assign(load.begin(), load.end());
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      const auto excess = [&, edge = arcs_.edge[arc]] {
        return load_[edge] - problem_.limit[edge];
      };
      const double negligible = problem_.precision.pad * problem_.limit[arcs_.edge[arc]];
      while (excess() > negligible && take_path(heaviest_root(arc), arc, excess())) {
      }
    }
    return *trimmed_;
  }

 private:
  const Problem& problem_;
  const Arcs& arcs_;
  Poller& poller_;
  std::optional<Routing> trimmed_;
  std::vector<double> load_;
  std::vector<Index> path_;

  Index heaviest_root(Index arc) const {
    const IndexRange roots{0, problem_.roots.size()};
    return roots.largest([&](Index root) { return trimmed_->of(root)[arc]; });
  }

  // The first pair of the root that is served at the node.
  Index served_at(Index root, Index node) const {
    const auto sink_of = [&](Index pair) { return problem_.network.sink[pair]; };
    const auto& pairs = problem_.roots.pairs[root];
    auto pair = std::ranges::lower_bound(pairs, node, {}, sink_of);
    for (; pair != pairs.end() && sink_of(*pair) == node; ++pair) {
      if (trimmed_->served[*pair] > 0) return *pair;
    }
    return kNone;
  }

  // Follows the heaviest arcs back to the root and on to a sink. Returns whether it took any flow.
  bool take_path(Index root, Index arc, double amount) {
    const std::span<double> flow = trimmed_->of(root);
    path_.assign(1, arc);
    for (Index node = arcs_.tail[arc]; node != problem_.roots.node[root];
         node = arcs_.tail[path_.back()]) {
      path_.push_back(heaviest_into(arcs_, flow, node));
      if (path_.back() == kNone || path_.size() > arcs_.nodes) return false;
    }
    Index pair = kNone;
    for (Index node = arcs_.head[arc]; (pair = served_at(root, node)) == kNone;
         node = arcs_.head[path_.back()]) {
      path_.push_back(arcs_.leaving(node).largest([&](Index next) { return flow[next]; }));
      if (path_.back() == kNone || path_.size() > arcs_.nodes + 1) return false;
    }
    poller_.after(problem_.roots.size() + 4 * path_.size());
    std::ranges::sort(path_);
    if (std::ranges::adjacent_find(path_) != path_.end()) return false;
    amount = std::min(amount, trimmed_->served[pair]);
    for (const Index on_path : path_) amount = std::min(amount, flow[on_path]);
    for (const Index on_path : path_) {
      flow[on_path] -= amount;
      load_[arcs_.edge[on_path]] -= amount;
    }
    trimmed_->served[pair] -= amount;
    return amount > 0;
  }
};

}  // namespace jaxmwu::flows
