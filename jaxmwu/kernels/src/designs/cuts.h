// The separation oracle of a network design. One pass finds short cuts and makes a point feasible.
//
// Pairs are taken by falling requirement, and each joins two groups of nodes, as in Kruskal's
// method. No short cut splits a group, so a flow may run from all of one to all of the other.
// Where it is blocked, the cut is listed, and its edge of least reduced cost is raised.
#pragma once

#include "designs/dinic.h"
#include "designs/row_pool.h"

namespace jaxmwu::designs {

class Cuts {
 public:
  static constexpr Schedule kSchedule{
      .share_of_gap = 0.2, .sweeps = 20, .more_sweeps = 5, .of_best = 0};

  Row infeasible_cut;  // a cut that nothing can fill, after `repair` has failed

  Cuts(const Problem& problem, Poller& poller)
      : problem_(problem),
        network_(problem.network),
        residual_(network_.nodes, network_.tail, network_.head, poller),
        group_(network_.nodes),
        members_(network_.nodes),
        is_inside_(network_.nodes) {}

  bool load() {
    std::vector<Index> order(network_.pairs());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, std::greater{},
                             [&](Index pair) { return problem_.demand[pair]; });
    forest_.clear();
    part_groups();
    for (const Index pair : order) {
      const Index first = group_[network_.source[pair]], second = group_[network_.sink[pair]];
      if (first == second || problem_.demand[pair] == 0) continue;
      forest_.push_back(pair);
      join(first, second);
    }
    return true;
  }

  void first_point(std::span<double> x) const { std::ranges::fill(x, 0); }

  // The cut `number` of a warm start, which is a row whatever nodes it has.
  std::optional<Row> from_start(Index number) {
    std::vector<Index> side;
    for (Index node = 0; node < network_.nodes; ++node) {
      if (number_at(*problem_.batch.start_rows, problem_.number, number, node) > 0.5)
        side.push_back(node);
    }
    describe(side, 0);
    for (const Index node : side) is_inside_[node] = true;
    for (const Index pair : forest_) {
      if (is_inside_[network_.source[pair]] == is_inside_[network_.sink[pair]]) continue;
      cut_.need = std::max(cut_.need, problem_.demand[pair]);
    }
    for (const Index node : side) is_inside_[node] = false;
    return cut_;
  }

  // Raises `x` until it is feasible, or fails. The cuts on the way go to the pool, with duals that
  // use up `slack`, which is what the pool's duals leave of each edge's cost.
  bool repair(std::span<double> x, std::span<double> slack, RowPool& pool) {
    part_groups();
    for (const Index pair : forest_) {
      Index small = group_[network_.source[pair]], large = group_[network_.sink[pair]];
      if (members_[small].size() > members_[large].size()) std::swap(small, large);
      if (!connect(small, large, problem_.demand[pair], x, slack, pool)) return false;
      join(small, large);
    }
    return true;
  }

  bool is_feasible(std::span<const double> x) {
    part_groups();
    for (const Index pair : forest_) {
      const Index first = group_[network_.source[pair]], second = group_[network_.sink[pair]];
      open(x);
      if (push(first, second, problem_.demand[pair]) < problem_.demand[pair]) return false;
      join(first, second);
    }
    return true;
  }

  template <class Real>
  void write(const Row& row, Index place, const NetworkResults<Real>& results) const {
    mark(row,
         [&](Index node, bool inside) { results.cuts(problem_.number, place, node) = inside; });
  }
  template <class Real>
  void write_farkas(const NetworkResults<Real>& results) const {
    write(infeasible_cut, 0, results);
    mark(infeasible_cut,
         [&](Index node, bool inside) { results.cut(problem_.number, node) = inside; });
  }

 private:
  static constexpr double kOfCost = 0.01;  // breaks ties between edges without slack

  struct Raise {
    Index edge;
    double before;
  };

  const Problem& problem_;
  const Network& network_;
  Residual residual_;
  std::vector<Index> forest_, group_;
  std::vector<std::vector<Index>> members_;
  std::vector<char> is_inside_;
  std::vector<Raise> raises_;
  Row cut_;

  void part_groups() {
    for (Index node = 0; node < network_.nodes; ++node) {
      group_[node] = node;
      members_[node].assign(1, node);
    }
  }

  void join(Index small, Index large) {
    if (members_[small].size() > members_[large].size()) std::swap(small, large);
    for (const Index node : members_[small]) {
      group_[node] = large;
      members_[large].push_back(node);
    }
  }

  void open(std::span<const double> x) {
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      residual_.room[2 * edge] = residual_.room[2 * edge + 1] = problem_.base[edge] + x[edge];
      residual_.flow[edge] = 0;
    }
  }

  double push(Index small, Index large, double wanted) {
    return residual_.push(
        members_[small], [&](Index node) { return group_[node] == large; }, wanted);
  }

  bool connect(Index small, Index large, double need, std::span<double> x, std::span<double> slack,
               RowPool& pool) {
    open(x);
    raises_.clear();
    for (double left = need; true;) {
      left -= push(small, large, left);
      if (!(left > problem_.precision.pad * need)) break;
      // Cuts grow from both ends, so that each gets moats of its own.
      describe(residual_.reached, need);
      if (members_[large].size() < cut_.side.size()) {
        residual_.search<true>(members_[large], [](Index) { return false; });
        if (residual_.reached.size() < cut_.side.size()) describe(residual_.reached, need);
      }
      const Index edge = cheapest_with_room(x, slack);
      if (edge == kNone) {
        infeasible_cut = cut_;
        return false;
      }
      const double dual = std::max(slack[edge], 0.0);
      for (const Index crossing : cut_.edge) slack[crossing] -= dual;
      pool.add(cut_, dual);
      raises_.push_back({edge, x[edge]});
      const double rise = std::min(left, problem_.purchasable[edge] - x[edge]);
      x[edge] = rise < left ? problem_.purchasable[edge] : x[edge] + rise;
      residual_.room[2 * edge] += rise;
      residual_.room[2 * edge + 1] += rise;
    }
    // Most raises led into dead ends.
    for (const auto [edge, before] : raises_) {
      x[edge] =
          std::min(x[edge], std::max(before, std::abs(residual_.flow[edge]) - problem_.base[edge]));
    }
    return true;
  }

  Index cheapest_with_room(std::span<const double> x, std::span<const double> slack) const {
    Index found = kNone;
    double least = kInf;
    for (const Index edge : cut_.edge) {
      const double key = std::max(slack[edge], 0.0) + kOfCost * problem_.cost[edge];
      if (key < least && x[edge] < problem_.purchasable[edge]) {
        least = key;
        found = edge;
      }
    }
    return found;
  }

  void describe(std::span<const Index> side, double need) {
    cut_.side.assign(side.begin(), side.end());
    cut_.edge.clear();
    for (const Index node : side) is_inside_[node] = true;
    for (const Index node : side) {
      for (const Index slot : residual_.leaving(node)) {
        if (!is_inside_[residual_.to(slot)]) cut_.edge.push_back(slot / 2);
      }
    }
    for (const Index node : side) is_inside_[node] = false;
    cut_.need = need;
  }

  // The side without node 0.
  template <class Set>
  void mark(const Row& row, Set set) const {
    const bool is_flipped = std::ranges::find(row.side, 0) != row.side.end();
    for (Index node = 0; node < network_.nodes && is_flipped; ++node) set(node, true);
    for (const Index node : row.side) set(node, !is_flipped);
  }
};

}  // namespace jaxmwu::designs
