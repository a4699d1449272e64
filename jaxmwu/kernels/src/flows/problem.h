// Reads one member of a batch of flow problems. Its rows are the edges and then the budget.
#pragma once

#include "common/arcs.h"
#include "common/threads.h"

namespace jaxmwu::flows {

class Problem {
 public:
  const NetworkBatch& batch;
  const Network& network;
  const Arcs arcs;
  const Roots roots;
  const Precision precision;
  const Index edges;

  std::size_t number = 0;
  std::vector<double> limit, per_unit;  // of each row; `per_unit` is 0 where a row cannot bind
  std::vector<double> demand, weight;   // of each pair
  // Johnson's potentials make the costs nonnegative, and change all routings' cost by one amount.
  std::vector<double> given_cost, cost, potential;
  // Of each edge, so that no cycle is negative by the rounding of its costs. Mostly zero.
  std::vector<double> min_dual;
  bool has_signed_costs = false;
  double binding_rows = 0;

  explicit Problem(const NetworkBatch& batch_)
      : batch(batch_),
        network(batch.network),
        arcs(network),
        roots(network),
        precision(batch),
        edges(network.edges()),
        limit(edges + 1),
        per_unit(edges + 1),
        demand(network.pairs()),
        weight(network.pairs()),
        given_cost(edges),
        potential(network.nodes),
        min_dual(edges) {}

  bool is_concurrent() const { return batch.kind == NetworkKind::kConcurrentFlow; }
  bool is_min_cost() const { return batch.kind == NetworkKind::kMinCostFlow; }
  bool chooses_amounts() const { return !is_concurrent() && !is_min_cost(); }
  double budget() const { return limit[edges]; }

  // Returns whether the kernel can take it.
  bool load(std::size_t member, Poller& poller) {
    using enum Precision::Field;
    number = member;
    const auto costs = is_min_cost() && network.directed ? kSigned : kPlain;
    if (!(precision.read(batch.capacity, member, kLimit, 0, std::span(limit).first(edges)) &&
          precision.read(batch.budget, member, kLimit, kInf, std::span(limit).last(1)) &&
          precision.read(batch.demand, member, chooses_amounts() ? kLimit : kPlain, kInf, demand) &&
          precision.read(batch.weight, member, kPlain, 1, weight) &&
          precision.read(batch.cost, member, costs, 0, given_cost))) {
      return false;
    }
    for (Index row = 0; row <= edges; ++row) per_unit[row] = limit[row] > 0 ? 1 / limit[row] : 0;
    binding_rows = static_cast<double>(edges + 1 - std::ranges::count(per_unit, 0));
    cost = given_cost;
    std::ranges::fill(potential, 0);
    std::ranges::fill(min_dual, 0);
    has_signed_costs = std::ranges::min(cost) < 0;
    return budget() > 0 && (!has_signed_costs || shift_costs(poller));
  }

  double capacity(Index source, Index arc) const {
    return arcs.is_open_to(source, arc) ? limit[arcs.edge[arc]] : 0;
  }

  // Sets duals of 1 on the edges by which the source's flow can leave a set. Returns their
  // capacity.
  double set_cut_duals(Index source, std::span<const char> is_inside,
                       std::span<double> dual) const {
    std::ranges::fill(dual, 0);
    double total = 0;
    for (Index arc = 0; arc < arcs.size(); ++arc) {
      const bool leaves = is_inside[arcs.tail[arc]] && !is_inside[arcs.head[arc]];
      if (!leaves || !arcs.is_open_to(source, arc)) continue;
      dual[arcs.edge[arc]] = 1;
      total += limit[arcs.edge[arc]];
    }
    return total;
  }

  double shift_along(Index edge) const {
    return potential[network.tail[edge]] - potential[network.head[edge]];
  }

 private:
  // By how much the cost that the user wrote may differ. Small integers are taken as exact.
  double cost_rounding(Index edge) const {
    const double given = given_cost[edge];
    const bool is_integer = given == std::round(given) && std::abs(given) <= kMaxExactInteger;
    const bool is_exact = is_integer || !precision.rounds(*batch.cost);
    return is_exact ? 0 : FloatRange<float>::kUlp * std::abs(given);
  }

  // Bellman-Ford with every sum rounded up, or down. Returns whether it settles.
  template <class Length>
  bool find_potentials(Length length, double toward, Poller& poller) {
    std::ranges::fill(potential, 0);
    bool has_changed = true;
    for (Index pass = 0; has_changed && pass <= network.nodes; ++pass) {
      has_changed = false;
      for (Index edge = 0; edge < edges; ++edge) {
        if (limit[edge] == 0) continue;
        const double offer = rounded_sum(potential[network.tail[edge]], length(edge), toward);
        has_changed |= offer < potential[network.head[edge]];
        potential[network.head[edge]] = std::min(offer, potential[network.head[edge]]);
      }
      poller.after(edges);
    }
    return !has_changed;
  }

  static double rounded_sum(double first, double second, double toward) {
    const double sum = first + second, part = sum - first;
    const double lost = (first - (sum - part)) + (second - part);
    return lost * toward > 0 ? std::nextafter(sum, toward) : sum;
  }

  // Fails on a negative cycle. One that costs nothing but for rounding is paid for at its edges'
  // capacities, by `min_dual`.
  bool shift_costs(Poller& poller) {
    constexpr double kSumRounding = 2 * FloatRange<double>::kUlp;
    const auto lowest = [&](Index edge) { return given_cost[edge] - cost_rounding(edge); };
    const auto highest = [&](Index edge) {
      return given_cost[edge] + kSumRounding * std::abs(given_cost[edge]);
    };
    const bool is_clear = find_potentials(lowest, -kInf, poller);
    if (!is_clear && !find_potentials(highest, kInf, poller)) return false;
    for (Index edge = 0; edge < edges; ++edge) {
      const double terms = std::abs(given_cost[edge]) - potential[network.tail[edge]] -
                           potential[network.head[edge]];
      const double reduced = lowest(edge) + shift_along(edge) - kSumRounding * terms;
      cost[edge] = std::max(reduced, 0.0);
      if (!is_clear && per_unit[edge] > 0) min_dual[edge] = 2 * std::max(-reduced, 0.0);
    }
    return true;
  }
};

// A flow for each root, on the arcs.
class Routing {
 public:
  std::vector<double> flow;
  std::vector<double> served;  // of each pair

  explicit Routing(const Problem& problem)
      : flow(std::size_t{problem.roots.size()} * problem.arcs.size()),
        served(problem.network.pairs()),
        arcs_(problem.arcs.size()) {}

  std::span<double> of(Index root) { return std::span(flow).subspan(root * arcs_, arcs_); }
  std::span<const double> of(Index root) const {
    return std::span(flow).subspan(root * arcs_, arcs_);
  }
  void clear() {
    std::ranges::fill(flow, 0);
    std::ranges::fill(served, 0);
  }

 private:
  std::size_t arcs_;
};

// The arc that brings the most to a node, or `kNone` if none brings anything.
inline Index heaviest_into(const Arcs& arcs, std::span<const double> flow, Index node) {
  Index found = kNone;
  double most = 0;
  for (const Index arc : arcs.entering(node)) {
    found = flow[arc] > most ? arc : found;
    most = std::max(most, flow[arc]);
  }
  return found;
}

// Moves up to `wanted` from `guide`, which may be any flow, to `flow` in whole paths. Returns how
// much.
inline double reroute(const Arcs& arcs, std::span<double> guide, Index source, Index sink,
                      double wanted, std::span<double> flow, Poller& poller) {
  std::vector<Index> path;
  for (double routed = 0, left = wanted; true; path.clear()) {
    double amount = left;
    for (Index node = sink; node != source && amount > 0; node = arcs.tail[path.back()]) {
      path.push_back(heaviest_into(arcs, guide, node));
      if (path.back() == kNone || path.size() > arcs.nodes) return routed;
      amount = std::min(amount, guide[path.back()]);
    }
    for (const Index arc : path) {
      guide[arc] -= amount;
      flow[arc] += amount;
    }
    if (amount == left) return wanted;
    routed += amount;
    left -= amount;
    poller.after(4 * path.size());
  }
}

}  // namespace jaxmwu::flows
