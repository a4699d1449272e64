// The separation oracle of a spreading metric. A row is a flow of one unit from a root to each node
// of a set.
#pragma once

#include "common/shortest_paths.h"
#include "designs/row_pool.h"

namespace jaxmwu::designs {

class Trees {
 public:
  static constexpr Schedule kSchedule{
      .share_of_gap = 0.1, .sweeps = 30, .more_sweeps = 1, .of_best = 0.6};

  Trees(const Problem& problem, Poller& poller)
      : problem_(problem),
        arcs_(problem.network),
        poller_(poller),
        paths_(arcs_, every_node(arcs_.nodes), poller),
        lengths_(problem.edges),
        flow_(problem.edges) {}

  // A node cannot be spread from itself.
  bool load() const { return problem_.demand[1] == 0; }

  void first_point(std::span<double> x) const {
    const double plenty = std::ranges::max(problem_.demand);
    for (Index edge = 0; edge < problem_.edges; ++edge)
      x[edge] = std::min(plenty, problem_.purchasable[edge]);
  }

  // The tree `number` of a warm start, if it is a flow from one node of at most 1 to each other.
  std::optional<Row> from_start(Index number) {
    std::vector<double> inflow(arcs_.nodes);
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      const Index tail = problem_.network.tail[edge], head = problem_.network.head[edge];
      const double given = number_at(*problem_.batch.start_rows, problem_.number, number, edge);
      flow_[edge] = std::abs(given) < arcs_.nodes && tail != head ? given : 0;
      inflow[head] += flow_[edge];
      inflow[tail] -= flow_[edge];
    }
    const auto root = std::ranges::min_element(inflow);
    const double others = std::round(-*root), slack = problem_.precision.pad * others;
    const double flaw = std::abs(std::exchange(*root, 0) + others);
    const Row row = described(static_cast<Index>(root - inflow.begin()),
                              static_cast<Index>(std::min(others + 1, 1.0 * arcs_.nodes)));
    const auto [least, most] = std::ranges::minmax(inflow);
    const bool is_tree =
        others < arcs_.nodes && flaw <= slack && least >= -slack && most <= 1 + slack;
    return is_tree ? std::optional(row) : std::nullopt;
  }

  // Scales `x` so that it is just feasible, if any factor does. Each root's worst row goes to the
  // pool.
  bool repair(std::span<double> x, std::span<double>, RowPool& pool) {
    for (Index edge = 0; edge < problem_.edges; ++edge)
      lengths_[edge] = x[edge] + problem_.base[edge];
    paths_.find(lengths_);
    double least = kInf;
    for (Index root = 0; root < arcs_.nodes; ++root) least = std::min(least, separate(root, pool));
    // A free edge is as long as any row needs, so it stays long enough as the others grow.
    for (double& length : x) length = least > 0 ? length / least : kInf;
    return true;
  }

  template <class Real>
  void write(const Row& row, Index place, const NetworkResults<Real>& results) const {
    for (std::size_t at = 0; at < row.edge.size(); ++at) {
      results.trees(problem_.number, place, row.edge[at]) = static_cast<Real>(row.entry[at]);
    }
  }
  template <class Real>
  void write_farkas(const NetworkResults<Real>&) const {}

 private:
  const Problem& problem_;
  const Arcs arcs_;
  Poller& poller_;
  ShortestPaths paths_;
  std::vector<double> lengths_, flow_;
  std::vector<std::pair<double, Index>> nearest_;

  static std::vector<Index> every_node(Index nodes) {
    std::vector<Index> all(nodes);
    std::iota(all.begin(), all.end(), 0);
    return all;
  }

  // Returns the least share of its need that a row of this root has.
  double separate(Index root, RowPool& pool) {
    const ShortestPaths::Tree tree = paths_.tree(root);
    nearest_.clear();
    for (Index node = 0; node < arcs_.nodes; ++node) {
      if (tree.last_arc(node) != kNone) nearest_.emplace_back(tree.distance(node), node);
    }
    std::ranges::sort(nearest_);
    double total = 0, least = kInf;
    Index others = 0;
    for (Index count = 1; count <= nearest_.size(); ++count) {
      total += nearest_[count - 1].first;
      const double cover = total / problem_.demand[count + 1];
      if (cover < least) {
        least = cover;
        others = count;
      }
    }
    poller_.after(32 * nearest_.size());
    if (!(least < 1)) return least;
    std::ranges::fill(flow_, 0);
    for (auto [distance, node] : std::span(nearest_).first(others)) {
      for (; node != root; node = arcs_.tail[tree.last_arc(node)]) {
        flow_[arcs_.edge[tree.last_arc(node)]] += arcs_.sign[tree.last_arc(node)];
      }
    }
    pool.add(described(root, others + 1), 0);
    return least;
  }

  Row described(Index root, Index size) const {
    Row row{{}, {}, {}, problem_.demand[size], std::uint64_t{size} * arcs_.nodes + root};
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      if (flow_[edge] != 0) {
        row.edge.push_back(edge);
        row.entry.push_back(flow_[edge]);
      }
    }
    return row;
  }
};

}  // namespace jaxmwu::designs
