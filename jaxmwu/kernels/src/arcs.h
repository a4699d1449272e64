// A graph as lists of arcs, and its pairs by their distinct sources, which are called roots.
#pragma once

#include <algorithm>
#include <numeric>
#include <ranges>

#include "network.h"

namespace jaxmwu {

// The numbers of some items, sorted by their keys.
class Buckets {
 public:
  std::vector<Index> item;

  Buckets() = default;
  Buckets(std::span<const Index> keys, Index count) : item(keys.size()), first_(count + 2) {
    for (const Index key : keys) ++first_[key + 2];
    std::partial_sum(first_.begin(), first_.end(), first_.begin());
    for (Index own = 0; own < keys.size(); ++own) item[first_[keys[own] + 1]++] = own;
  }

  auto places(Index key) const { return std::views::iota(first_[key], first_[key + 1]); }
  std::span<const Index> operator[](Index key) const {
    return std::span(item).subspan(first_[key], first_[key + 1] - first_[key]);
  }

 private:
  std::vector<Index> first_;
};

// An arc for each way that an edge may be travelled, sorted by tail. Loops have none.
class Arcs {
 public:
  const Index nodes;
  std::vector<Index> tail, head, edge;
  std::vector<double> sign;  // -1 against the edge's direction
  std::vector<char> allows_transit;

  explicit Arcs(const Network& network) : nodes(network.nodes), allows_transit(nodes, true) {
    std::vector<Index> from, of_edge;
    for (Index own = 0; own < network.edges(); ++own) {
      if (network.tail[own] == network.head[own]) continue;
      from.push_back(network.tail[own]), of_edge.push_back(own);
      if (!network.directed) from.push_back(network.head[own]), of_edge.push_back(own);
    }
    leaving_ = Buckets(from, nodes);
    for (const Index listed : leaving_.item) {
      const Index own = of_edge[listed];
      const bool is_along = from[listed] == network.tail[own];
      tail.push_back(from[listed]), edge.push_back(own), sign.push_back(is_along ? 1 : -1);
      head.push_back(is_along ? network.head[own] : network.tail[own]);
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
    for (Index own = 0; own < network.nodes; ++own) {
      if (number[own] != kNone) number[own] = size(), node.push_back(own);
    }
    const Buckets by_sink(network.sink, network.nodes);
    for (const Index pair : by_sink.item) root_of_pair.push_back(number[network.source[pair]]);
    pairs = Buckets(root_of_pair, size());
    for (Index& own : pairs.item) own = by_sink.item[own];
  }

  Index size() const { return static_cast<Index>(node.size()); }
};

}  // namespace jaxmwu
