// The primal network simplex method, with block pricing and strongly feasible trees.
#pragma once

#include "flows/residual.h"

namespace jaxmwu::flows {

class NetworkSimplex {
 public:
  std::vector<Cost> potential;  // no slot with room has `cost + potential[tail] < potential[head]`

  NetworkSimplex(Residual& graph, Poller& poller) : graph_(graph), poller_(poller) {}

  // Starts from empty arcs, with an artificial arc from the root to each node. Its flow is the
  // node's deficit, and `most_cost` of any arc sets its cost. Returns whether all demands are met.
  bool run(Index root, Cost most_cost) {
    potential.assign(graph_.nodes, (most_cost + 1) * graph_.nodes);
    tree_.assign(graph_.nodes, {root, kNone, 1});
    children_.reset(graph_.nodes, graph_.nodes);
    potential[root] = tree_[root].depth = 0;
    for (Index node = 0; node < graph_.nodes; ++node) {
      if (node != root) children_.add(root, node);
    }
    block_ = std::max(kMinBlock, static_cast<Index>(std::sqrt(graph_.size())));
    next_priced_ = root;
    for (Index entering = 0; (entering = price()) != kNone;) {
      if (poller_.stop_requested()) return false;
      pivot(entering);
    }
    graph_.excess[root] = 0;
    return std::ranges::min(graph_.excess) == 0;
  }

 private:
  static constexpr Index kMinBlock = 10;

  struct Node {
    Index parent;
    Index slot;  // from the parent, or `kNone` for the artificial arc
    Index depth;
  };

  Residual& graph_;
  Poller& poller_;
  std::vector<Node> tree_;
  NodeLists children_;
  Index block_ = 0, next_priced_ = 0;

  Amount room_down(Index node) const {
    return tree_[node].slot == kNone ? kUnlimited : graph_.slot[tree_[node].slot].room;
  }
  Amount room_up(Index node) const {
    return tree_[node].slot == kNone ? -graph_.excess[node] : graph_.room_back(tree_[node].slot);
  }
  void send_down(Index node, Amount amount) {
    if (tree_[node].slot != kNone) return graph_.send(tree_[node].slot, amount);
    graph_.excess[node] -= amount;
  }

  // The slot with the least reduced cost in the first block that has a negative one.
  Index price() {
    Index best = kNone, seen = 0;
    Cost least = 0;
    for (Index turn = 0; turn < graph_.nodes && (best == kNone || seen < block_); ++turn) {
      const Index node = next_priced_;
      next_priced_ = node + 1 == graph_.nodes ? 0 : node + 1;
      const IndexRange slots = graph_.leaving(node);
      for (const Index at : slots) {
        const auto [head, reverse, room] = graph_.slot[at];
        const Cost reduced = (graph_.cost[at] + potential[node] - potential[head]) * (room > 0);
        best = reduced < least ? at : best;
        least = std::min(reduced, least);
      }
      seen += slots.last - slots.first;
    }
    poller_.after(4 * std::size_t{seen});
    return best;
  }

  // The cycle runs from the apex down to the slot's tail, and from its head back up. The first
  // slot that blocks it leaves, so the root can still send flow to all, and no pivots cycle.
  void pivot(Index entering) {
    const Index tail = graph_.tail(entering), head = graph_.slot[entering].head;
    Amount down = kUnlimited, up = kUnlimited;
    Index below_down = kNone, below_up = kNone, apex = tail;
    for (Index other = head; apex != other;) {
      if (tree_[apex].depth >= tree_[other].depth) {
        below_down = room_down(apex) <= down ? apex : below_down;
        down = std::min(down, room_down(apex));
        apex = tree_[apex].parent;
      } else {
        below_up = room_up(other) < up ? other : below_up;
        up = std::min(up, room_up(other));
        other = tree_[other].parent;
      }
    }
    const Amount room = graph_.slot[entering].room, amount = std::min({down, room, up});
    if (amount > 0) {
      graph_.send(entering, amount);
      for (Index node = tail; node != apex; node = tree_[node].parent) send_down(node, amount);
      for (Index node = head; node != apex; node = tree_[node].parent) send_down(node, -amount);
    }
    if (down == amount) {
      rehang(graph_.slot[entering].reverse, below_down);
    } else if (room > amount) {
      rehang(entering, below_up);
    }
  }

  // Hangs the subtree of `old_top` from a slot that leads into it.
  void rehang(Index at, Index old_top) {
    const Index top = graph_.slot[at].head;
    const Cost shift = potential[graph_.tail(at)] + graph_.cost[at] - potential[top];
    for (Index node = top, parent = graph_.tail(at); true;) {
      const Node old = std::exchange(tree_[node], {parent, at, 0});
      children_.remove(old.parent, node);
      children_.add(parent, node);
      if (node == old_top) break;
      at = graph_.slot[old.slot].reverse;
      parent = std::exchange(node, old.parent);
    }
    for (Index node = top; node != kNone; node = next_in_subtree(node, top)) {
      potential[node] += shift;
      tree_[node].depth = tree_[tree_[node].parent].depth + 1;
    }
  }

  Index next_in_subtree(Index node, Index top) const {
    if (children_.first(node) != kNone) return children_.first(node);
    while (node != top && children_.next(node) == kNone) node = tree_[node].parent;
    return node == top ? kNone : children_.next(node);
  }
};

}  // namespace jaxmwu::flows
