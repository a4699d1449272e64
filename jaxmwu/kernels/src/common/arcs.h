// A graph as lists of arcs, and its pairs grouped by their distinct sources, called roots.
#pragma once

#include "common/entries.h"
#include "common/network.h"

namespace jaxmwu {

// An arc for each way that an edge may be travelled, sorted by tail. Loops have none.
class Arcs {
 public:
  const Index nodes;
  std::vector<Index> tail, head, edge;
  std::vector<double> sign;  // -1 against the edge's direction
  std::vector<char> allows_transit;

  explicit Arcs(const Network& network) : nodes(network.nodes), allows_transit(nodes, true) {
    std::vector<Index> from, of_edge;
    for (Index link = 0; link < network.edges(); ++link) {
      if (network.tail[link] == network.head[link]) continue;
      from.push_back(network.tail[link]);
      of_edge.push_back(link);
      if (!network.directed) {
        from.push_back(network.head[link]);
        of_edge.push_back(link);
      }
    }
    leaving_ = Buckets(from, nodes);
    for (const Index listed : leaving_.item) {
      const Index link = of_edge[listed];
      const bool is_along = from[listed] == network.tail[link];
      tail.push_back(from[listed]);
      edge.push_back(link);
      sign.push_back(is_along ? 1 : -1);
      head.push_back(is_along ? network.head[link] : network.tail[link]);
    }
    entering_ = Buckets(head, nodes);
    for (const Index node : network.no_transit) allows_transit[node] = false;
  }

  Index size() const { return static_cast<Index>(edge.size()); }
  auto leaving(Index node) const { return leaving_.places(node); }
  std::span<const Index> entering(Index node) const { return entering_[node]; }
  bool is_open_to(Index root, Index arc) const {
    return allows_transit[tail[arc]] || tail[arc] == root;
  }

 private:
  Buckets leaving_, entering_;
};

struct Roots {
  std::vector<Index> node;  // ascending
  Buckets pairs;            // of each root, by ascending sink

  explicit Roots(const Network& network) {
    std::vector<Index> number(network.nodes, kNone), root_of_pair;
    for (const Index source : network.source) number[source] = 0;
    for (Index vertex = 0; vertex < network.nodes; ++vertex) {
      if (number[vertex] != kNone) {
        number[vertex] = size();
        node.push_back(vertex);
      }
    }
    const Buckets by_sink(network.sink, network.nodes);
    for (const Index pair : by_sink.item) root_of_pair.push_back(number[network.source[pair]]);
    pairs = Buckets(root_of_pair, size());
    for (Index& pair : pairs.item) pair = by_sink.item[pair];
  }

  Index size() const { return static_cast<Index>(node.size()); }
  Index of(Index source) const {
    return static_cast<Index>(std::ranges::lower_bound(node, source) - node.begin());
  }
};

}  // namespace jaxmwu
