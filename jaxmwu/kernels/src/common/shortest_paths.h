// Shortest paths from many roots: Bellman-Ford with a queue and a root in each lane, or on a large
// graph Dijkstra's method.
#pragma once

#include <bit>
#include <utility>

#include "common/arcs.h"
#include "common/node_heap.h"
#include "common/threads.h"

namespace jaxmwu {

class ShortestPaths {
  using Lanes = Vector<double>;
  static constexpr Index kLanes = kWidth<Lanes>, kPiece = 4096;
  static constexpr Index kMaxNodesForBellmanFord = 2000;

  struct Label {
    Lanes distance;
    Mask<Lanes> last_arc;
  };

 public:
  class Tree {
   public:
    Tree(std::span<const Label> labels, Index lane) : labels_(labels), lane_(lane) {}

    double distance(Index node) const { return labels_[node].distance[lane_]; }
    // `kNone` at the root, and where no path leads.
    Index last_arc(Index node) const { return static_cast<Index>(labels_[node].last_arc[lane_]); }

   private:
    std::span<const Label> labels_;
    Index lane_;
  };

  ShortestPaths(const Arcs& arcs, std::span<const Index> roots, Poller& poller)
      : arcs_(arcs),
        poller_(poller),
        place_(roots.size()),
        length_(arcs.size()),
        queue_(std::bit_ceil(std::size_t{arcs.nodes} + 1)),
        is_queued_(arcs.nodes) {
    put_neighbours_together(roots);
    labels_.resize((roots.size() + kLanes - 1) / kLanes * arcs.nodes);
  }

  // No length may be negative. An infinite one closes its edge.
  void find(std::span<const double> edge_length) {
    for (Index arc = 0; arc < arcs_.size(); ++arc) length_[arc] = edge_length[arcs_.edge[arc]];
    for (std::size_t first = 0; first < ordered_.size(); first += kLanes) {
      const auto roots = std::span(ordered_).subspan(
          first, std::min<std::size_t>(kLanes, ordered_.size() - first));
      const auto labels = std::span(labels_).subspan(first / kLanes * arcs_.nodes, arcs_.nodes);
      std::ranges::fill(labels, Label{kInfinity<Lanes>, Mask<Lanes>{} - 1});
      if (arcs_.nodes <= kMaxNodesForBellmanFord) {
        grow_together(roots, labels);
        continue;
      }
      for (Index index = 0; index < roots.size(); ++index) grow(roots[index], index, labels);
    }
  }

  Tree tree(Index root) const {
    const std::size_t first = std::size_t{place_[root] / kLanes} * arcs_.nodes;
    return {std::span(labels_).subspan(first, arcs_.nodes), place_[root] % kLanes};
  }

 private:
  const Arcs& arcs_;
  Poller& poller_;
  std::vector<Index> ordered_, place_;
  std::vector<Label> labels_;
  std::vector<double> length_;
  std::vector<Index> queue_, is_queued_;
  NodeHeap<double> heap_;

  // Orders the roots by a depth-first search, so that lanes reach a node at about the same time.
  void put_neighbours_together(std::span<const Index> roots) {
    std::vector<Index> number(arcs_.nodes, kNone), stack;
    std::vector<char> is_seen(arcs_.nodes);
    for (Index root = 0; root < roots.size(); ++root) number[roots[root]] = root;
    for (stack.assign(roots.rbegin(), roots.rend()); ordered_.size() < roots.size();) {
      const Index node = stack.back();
      stack.pop_back();
      if (std::exchange(is_seen[node], true)) continue;
      for (const Index arc : arcs_.leaving(node)) stack.push_back(arcs_.head[arc]);
      if (number[node] == kNone) continue;
      place_[number[node]] = static_cast<Index>(ordered_.size());
      ordered_.push_back(node);
    }
  }

  void grow(Index root, Index index, std::span<Label> labels) {
    labels[root].distance[index] = 0;
    for (heap_.start(root); !heap_.empty();) {
      const auto [distance, node] = heap_.pop();
      if (distance > labels[node].distance[index]) continue;
      if (!arcs_.allows_transit[node] && node != root) continue;
      for (const Index arc : arcs_.leaving(node)) {
        Label& label = labels[arcs_.head[arc]];
        const double offer = distance + length_[arc];
        if (!(offer < label.distance[index])) continue;
        label.distance[index] = offer;
        label.last_arc[index] = arc;
        heap_.push(offer, arcs_.head[arc]);
      }
    }
    poller_.after(4 * std::size_t{arcs_.size()} + arcs_.nodes);
  }

  [[gnu::noinline]] void grow_together(std::span<const Index> roots, std::span<Label> labels) {
    const std::span<Index> queue = queue_, is_queued = is_queued_;
    const std::span<const Index> heads = arcs_.head;
    const std::span<const double> length = length_;
    const std::size_t wrap = queue.size() - 1;
    std::size_t next = 0, end = 0;
    Mask<Lanes> lane_root = Mask<Lanes>{} - 1;
    for (const Index root : roots) {
      labels[root].distance[end] = 0;
      lane_root[end] = root;
      queue[end++] = root;
      is_queued[root] = true;
    }
    for (; next != end; ++next) {
      const Index node = queue[next & wrap];
      is_queued[node] = false;
      Lanes here = labels[node].distance;
      if (!arcs_.allows_transit[node]) here = lane_root == node ? here : kInfinity<Lanes>;
      for (const Index arc : arcs_.leaving(node)) {
        const Index head = heads[arc];
        Label& label = labels[head];
        const Lanes offer = here + length[arc];
        const Mask<Lanes> is_shorter = offer < label.distance;
        label = {is_shorter ? offer : label.distance,
                 is_shorter ? Mask<Lanes>{} + arc : label.last_arc};
        const Index joins = Index{any(is_shorter)} & ~is_queued[head];
        queue[end & wrap] = head;
        end += joins;
        is_queued[head] |= joins;
      }
      if (next % kPiece == kPiece - 1) poller_.after(4 * kPiece);
    }
    poller_.after(arcs_.size() + arcs_.nodes);
  }
};

}  // namespace jaxmwu
