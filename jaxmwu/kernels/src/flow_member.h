// One member of a batch of flow problems. Its rows are the edges and then the budget.
#pragma once

#include "arcs.h"
#include "crew.h"

namespace jaxmwu {

class FlowMember {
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
  std::vector<double> posed_cost, cost, potential;
  // Of each edge, so that no cycle is negative by the rounding of its costs. Mostly zero.
  std::vector<double> least_price;
  bool has_signed_costs = false;
  double binding_rows = 0;

  explicit FlowMember(const NetworkBatch& batch_)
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
        posed_cost(edges),
        potential(network.nodes),
        least_price(edges) {}

  bool is_concurrent() const { return batch.kind == NetworkKind::kConcurrentFlow; }
  bool is_min_cost() const { return batch.kind == NetworkKind::kMinCostFlow; }
  bool chooses_amounts() const { return !is_concurrent() && !is_min_cost(); }
  double budget() const { return limit[edges]; }

  // Gives whether the kernel can take it.
  bool load(std::size_t member, Pace& pace) {
    using enum Precision::Field;
    number = member;
    const auto costs = is_min_cost() && network.directed ? kSigned : kPlain;
    if (!(precision.read(batch.capacity, member, kLimit, 0, std::span(limit).first(edges)) &&
          precision.read(batch.budget, member, kLimit, kEndless, std::span(limit).last(1)) &&
          precision.read(batch.demand, member, chooses_amounts() ? kLimit : kPlain, kEndless,
                         demand) &&
          precision.read(batch.weight, member, kPlain, 1, weight) &&
          precision.read(batch.cost, member, costs, 0, posed_cost))) {
      return false;
    }
    for (Index row = 0; row <= edges; ++row) per_unit[row] = limit[row] > 0 ? 1 / limit[row] : 0;
    binding_rows = static_cast<double>(edges + 1 - std::ranges::count(per_unit, 0));
    cost = posed_cost;
    std::ranges::fill(potential, 0);
    std::ranges::fill(least_price, 0);
    has_signed_costs = std::ranges::min(cost) < 0;
    return budget() > 0 && (!has_signed_costs || shift_costs(pace));
  }

  double shift_along(Index edge) const {
    return potential[network.tail[edge]] - potential[network.head[edge]];
  }

 private:
  // By how much the cost that the user wrote may differ. Small integers are taken as exact.
  double cost_rounding(Index edge) const {
    const double given = posed_cost[edge];
    const bool is_integer = given == std::round(given) && std::abs(given) <= kMostExactInteger;
    const bool is_exact = is_integer || !precision.rounds(*batch.cost);
    return is_exact ? 0 : Range<float>::kUlp * std::abs(given);
  }

  // Bellman-Ford with every sum rounded up, or down. Gives whether it settles.
  template <class Length>
  bool find_potentials(Length length, double toward, Pace& pace) {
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
      pace.after(edges);
    }
    return !has_changed;
  }

  static double rounded_sum(double first, double second, double toward) {
    const double sum = first + second, part = sum - first;
    const double lost = (first - (sum - part)) + (second - part);
    return lost * toward > 0 ? std::nextafter(sum, toward) : sum;
  }

  // Fails on a negative cycle. One that costs nothing but for rounding is paid for at its edges'
  // capacities, by `least_price`.
  bool shift_costs(Pace& pace) {
    constexpr double kSumRounding = 2 * Range<double>::kUlp;
    const auto lowest = [&](Index edge) { return posed_cost[edge] - cost_rounding(edge); };
    const auto highest = [&](Index edge) {
      return posed_cost[edge] + kSumRounding * std::abs(posed_cost[edge]);
    };
    const bool is_clear = find_potentials(lowest, -kEndless, pace);
    if (!is_clear && !find_potentials(highest, kEndless, pace)) return false;
    for (Index edge = 0; edge < edges; ++edge) {
      const double terms = std::abs(posed_cost[edge]) - potential[network.tail[edge]] -
                           potential[network.head[edge]];
      const double reduced = lowest(edge) + shift_along(edge) - kSumRounding * terms;
      cost[edge] = std::max(reduced, 0.0);
      if (!is_clear && per_unit[edge] > 0) least_price[edge] = 2 * std::max(-reduced, 0.0);
    }
    return true;
  }
};

// A flow for each root, on the arcs.
class Routing {
 public:
  std::vector<double> flow;
  std::vector<double> served;  // of each pair

  explicit Routing(const FlowMember& member)
      : flow(std::size_t{member.roots.size()} * member.arcs.size()),
        served(member.network.pairs()),
        arcs_(member.arcs.size()) {}

  std::span<double> of(Index root) { return std::span(flow).subspan(root * arcs_, arcs_); }
  std::span<const double> of(Index root) const {
    return std::span(flow).subspan(root * arcs_, arcs_);
  }
  void clear() { std::ranges::fill(flow, 0), std::ranges::fill(served, 0); }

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

// Moves up to `wanted` from `guide`, which may be any flow, to `flow` in whole paths. Gives how
// much.
inline double reroute(const Arcs& arcs, std::span<double> guide, Index source, Index sink,
                      double wanted, std::span<double> flow, Pace& pace) {
  std::vector<Index> path;
  for (double routed = 0, left = wanted; true; path.clear()) {
    double amount = left;
    for (Index node = sink; node != source && amount > 0; node = arcs.tail[path.back()]) {
      path.push_back(heaviest_into(arcs, guide, node));
      if (path.back() == kNone || path.size() > arcs.nodes) return routed;
      amount = std::min(amount, guide[path.back()]);
    }
    for (const Index arc : path) guide[arc] -= amount, flow[arc] += amount;
    if (amount == left) return wanted;
    routed += amount, left -= amount;
    pace.after(4 * path.size());
  }
}

}  // namespace jaxmwu
