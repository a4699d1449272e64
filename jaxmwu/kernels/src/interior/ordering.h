// An approximate minimum degree ordering of the KKT system, after Amestoy, Davis and Duff.
#pragma once

#include <queue>

#include "interior/matrix.h"

namespace jaxmwu::interior {

// The graph of the KKT matrix. Its nodes are the LP's columns, and then its rows.
class KktGraph {
 public:
  const Index cols, nodes;

  explicit KktGraph(const Pattern& pattern)
      : cols(pattern.batch.cols), nodes(cols + pattern.batch.rows()), pattern_(pattern) {}

  Index degree(Index node) const { return extent(node).end - extent(node).begin; }

  template <class Visit>
  void for_each_neighbour(Index node, Visit visit) const {
    const auto [begin, end] = extent(node);
    for (Index at = begin; at < end; ++at) {
      visit(node < cols ? pattern_.row[at] + cols : pattern_.col[at]);
    }
  }

 private:
  const Pattern& pattern_;

  Extent extent(Index node) const {
    return node < cols ? pattern_.extent[node] : pattern_.row_extent[node - cols];
  }
};

// Works on the quotient graph, in which each eliminated node is an element: a clique of the others.
class MinimumDegree {
 public:
  // The `leading` nodes, of which no two are neighbours, are eliminated before all others.
  MinimumDegree(const KktGraph& graph, const std::vector<char>& leading, Poller& poller)
      : poller_(poller),
        neighbours_(graph.nodes),
        elements_(graph.nodes),
        members_(graph.nodes),
        degree_(graph.nodes),
        seen_(graph.nodes),
        outside_(graph.nodes),
        is_live_(graph.nodes) {
    const double most_degree = std::max(kMinDenseDegree, kDenseDegree * std::sqrt(graph.nodes));
    for (Index node = 0; node < graph.nodes; ++node) {
      is_live_[node] = !leading[node] && graph.degree(node) <= most_degree;
      remaining_ += is_live_[node];
      if (leading[node]) order_.push_back(node);
      if (!leading[node] && !is_live_[node]) last_.push_back(node);
    }
    for (Index node = 0; node < graph.nodes; ++node) {
      if (!leading[node] && !is_live_[node]) continue;
      std::vector<Index>& list = leading[node] ? members_[node] : neighbours_[node];
      seen_[node] = ++stamp_;
      graph.for_each_neighbour(node, [&](Index other) { add_once(other, list); });
      if (!leading[node] || list.size() < 2) continue;
      for (const Index member : list) elements_[member].push_back(node);
    }
  }

  // The nodes in the order of their elimination. None if the factor would pass `most_entries`.
  std::vector<Index> order(double most_entries) && {
    for (Index node = 0; node < is_live_.size(); ++node) {
      if (is_live_[node]) enqueue(node, clique_of(node).size());
    }
    for (double entries = 0; !queue_.empty();) {
      const auto [degree, pivot] = queue_.top();
      queue_.pop();
      if (!is_live_[pivot] || degree != degree_[pivot]) continue;
      std::vector<Index> clique = clique_of(pivot);
      if (static_cast<double>(clique.size()) >= kDenseShare * remaining_) break;
      entries += static_cast<double>(clique.size());
      if (entries > most_entries) return {};
      eliminate(pivot, std::move(clique));
    }
    for (Index node = 0; node < is_live_.size(); ++node) {
      if (is_live_[node]) order_.push_back(node);
    }
    order_.insert(order_.end(), last_.begin(), last_.end());
    return std::move(order_);
  }

 private:
  // A node with this many times the root of their number as neighbours is put last.
  static constexpr double kDenseDegree = 16, kMinDenseDegree = 40;
  // Once the least degree is this share of the nodes that remain, their order matters little.
  static constexpr double kDenseShare = 0.9;
  using Entry = std::pair<Index, Index>;  // a degree and its node

  Poller& poller_;
  std::vector<std::vector<Index>> neighbours_, elements_, members_;
  std::vector<Index> degree_, seen_, outside_, order_, last_;
  std::vector<char> is_live_;
  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue_;
  Index stamp_ = 0, remaining_ = 0;

  void add_once(Index node, std::vector<Index>& list) {
    if (is_live_[node] && std::exchange(seen_[node], stamp_) != stamp_) list.push_back(node);
  }

  void enqueue(Index node, std::size_t degree) {
    degree_[node] = std::min(static_cast<Index>(degree), remaining_);
    queue_.emplace(degree_[node], node);
  }

  // The nodes that its elimination would join. They stay marked as seen.
  std::vector<Index> clique_of(Index node) {
    std::vector<Index> clique;
    seen_[node] = ++stamp_;
    for (const Index other : neighbours_[node]) add_once(other, clique);
    for (const Index element : elements_[node]) {
      if (clique.size() + 1 == remaining_) break;
      for (const Index other : members_[element]) add_once(other, clique);
      poller_.after(members_[element].size());
    }
    return clique;
  }

  void eliminate(Index pivot, std::vector<Index> clique) {
    order_.push_back(pivot);
    is_live_[pivot] = false;
    --remaining_;
    for (const Index absorbed : elements_[pivot]) members_[absorbed] = {};
    // How many members each element has outside the clique.
    for (const Index node : clique) {
      for (const Index element : elements_[node]) {
        if (std::exchange(seen_[element], stamp_) != stamp_) {
          outside_[element] = static_cast<Index>(members_[element].size());
        }
        outside_[element] -= outside_[element] > 0;
      }
      poller_.after(elements_[node].size() + neighbours_[node].size());
    }
    for (const Index node : clique) {
      std::erase_if(neighbours_[node], [&](Index other) { return seen_[other] == stamp_; });
      std::erase_if(elements_[node], [&](Index element) { return outside_[element] == 0; });
      std::size_t degree = neighbours_[node].size() + clique.size() - 1;
      for (const Index element : elements_[node]) degree += outside_[element];
      elements_[node].push_back(pivot);
      enqueue(node, degree);
    }
    members_[pivot] = std::move(clique);
  }
};

}  // namespace jaxmwu::interior
