// Writes a flow's incumbent as the solution that `docs/flows.md` describes.
#pragma once

#include "flows/incumbent.h"

namespace jaxmwu::flows {

template <class Real>
class Writer {
 public:
  Writer(const Problem& problem, Incumbent& incumbent, const NetworkResults<Real>& results,
         Poller& poller)
      : problem_(problem),
        network_(problem.network),
        incumbent_(incumbent),
        results_(results),
        poller_(poller) {}

  // Returns whether the routing is a flow, and all is within the results' range.
  bool write() {
    if (!incumbent_.is_infeasible()) write_routing();
    const Index cut_off = incumbent_.cut_off_pair();
    if (cut_off == kNone) write_duals();
    if (cut_off != kNone) write_cut_off(cut_off);
    return is_sound_;
  }

 private:
  static constexpr double kMinTolerance = 1e-12;  // of flow conservation

  const Problem& problem_;
  const Network& network_;
  Incumbent& incumbent_;
  const NetworkResults<Real>& results_;
  Poller& poller_;
  std::vector<double> surplus_;
  const std::size_t number_ = problem_.number;
  const double pad_ = problem_.precision.pad;
  bool is_sound_ = true;

  Real narrow(double value) {
    is_sound_ &= std::abs(value) <= problem_.precision.largest();
    return static_cast<Real>(value);
  }

  double served(Index pair) const {
    const double demand = problem_.demand[pair];
    return problem_.chooses_amounts() ? clamp(incumbent_.routing.served[pair], 0.0, demand)
                                      : demand;
  }

  bool is_a_flow(Index root) {
    const Arcs& arcs = problem_.arcs;
    const Index source = problem_.roots.node[root];
    const std::span<const double> flow = incumbent_.routing.of(root);
    surplus_.assign(network_.nodes, 0);
    bool is_allowed = true;
    for (Index arc = 0; arc < arcs.size(); ++arc) {
      is_allowed &= (flow[arc] == 0) | ((flow[arc] > 0) & arcs.is_open_to(source, arc) &
                                        (problem_.limit[arcs.edge[arc]] > 0));
      surplus_[arcs.head[arc]] += flow[arc];
      surplus_[arcs.tail[arc]] -= flow[arc];
    }
    double sent = 0;
    for (const Index pair : problem_.roots.pairs[root]) {
      surplus_[network_.sink[pair]] -= served(pair);
      surplus_[source] += served(pair);
      sent += served(pair);
    }
    const double allowed = std::max(pad_, kMinTolerance) * sent;
    return is_allowed && std::ranges::all_of(surplus_, [=](double surplus) {
             return std::abs(surplus) <= allowed;
           });
  }

  // A root that once sent far more is left with rounding errors. Returns the value that this loses.
  double rebuild(Index root) {
    const std::span<double> flow = incumbent_.routing.of(root);
    std::vector<double> guide(flow.begin(), flow.end());
    std::ranges::fill(flow, 0);
    double lost = 0;
    for (const Index pair : problem_.roots.pairs[root]) {
      const double wanted = served(pair);
      incumbent_.routing.served[pair] = reroute(problem_.arcs, guide, problem_.roots.node[root],
                                                network_.sink[pair], wanted, flow, poller_);
      lost += problem_.weight[pair] * (wanted - served(pair));
    }
    return lost;
  }

  void write_routing() {
    const Arcs& arcs = problem_.arcs;
    const double scale = incumbent_.routing_scale;
    std::vector<double> x(problem_.edges), load(problem_.edges);
    double lost = 0;
    for (Index root = 0; root < problem_.roots.size() && scale > 0; ++root) {
      if (!is_a_flow(root)) {
        lost += rebuild(root);
        is_sound_ &= is_a_flow(root);
      }
      const std::span<const double> flow = incumbent_.routing.of(root);
      std::ranges::fill(x, 0);
      for (Index arc = 0; arc < arcs.size(); ++arc) x[arcs.edge[arc]] += arcs.sign[arc] * flow[arc];
      for (const Index pair : problem_.roots.pairs[root]) {
        results_.served(number_, pair) = narrow(scale * served(pair));
      }
      for (Index edge = 0; edge < problem_.edges; ++edge) {
        const auto rounded = static_cast<Real>(scale * x[edge]);
        results_.x(number_, root, edge) = rounded;
        load[edge] += std::abs(rounded);
      }
      poller_.after(arcs.size());
    }
    is_sound_ &= lost <= pad_ / 2 * std::abs(incumbent_.estimate().objective);
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      results_.load(number_, edge) = narrow(load[edge]);
      results_.utilisation(number_, edge) = narrow(load[edge] * problem_.per_unit[edge]);
    }
  }

  void write_duals() {
    const double scale = incumbent_.dual_scale, of_paths = problem_.is_min_cost() ? 1 : scale;
    // What no path reaches counts as this far, which prices out the pairs that are cut off.
    double far =
        problem_.chooses_amounts() ? std::ranges::max(problem_.weight) * (1 + 2 * pad_) : 0;
    for (const double distance : incumbent_.path_price)
      far = std::max(far, distance < kInf ? of_paths * distance : 0);
    const auto capped = [&](double distance) {
      return distance < kInf ? std::min(of_paths * distance, far) : far;
    };
    for (Index pair = 0; pair < network_.pairs(); ++pair) {
      const double shift =
          problem_.potential[network_.sink[pair]] - problem_.potential[network_.source[pair]];
      results_.path_price(number_, pair) = narrow(capped(incumbent_.path_price[pair]) + shift);
    }
    if (problem_.batch.budget) {
      results_.budget_price(number_) = narrow(scale * incumbent_.dual[problem_.edges]);
    }
    const bool wants_cut = problem_.batch.kind == NetworkKind::kMaxFlow;
    is_sound_ &= !wants_cut || incumbent_.estimate().bound < kInf;
    if (wants_cut || std::ranges::min(problem_.limit) == 0) {
      incumbent_.find_paths(incumbent_.dual, !incumbent_.is_infeasible());
    }
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      const bool is_closed = problem_.limit[edge] == 0;
      const double least = incumbent_.is_infeasible() ? 0 : problem_.min_dual[edge];
      results_.y(number_, edge) = narrow(is_closed ? no_shortcut(edge, capped) + 4 * pad_ * far
                                                   : scale * incumbent_.dual[edge] + least);
    }
    for (Index node = 0; node < network_.nodes && wants_cut; ++node) {
      results_.cut(number_, node) = incumbent_.paths.tree(0).distance(node) == 0;
    }
  }

  // The least dual that keeps paths off an edge of capacity zero. It adds nothing to the bound.
  template <class Capped>
  double no_shortcut(Index edge, Capped capped) const {
    double needed = 0;
    for (Index root = 0; root < problem_.roots.size(); ++root) {
      const ShortestPaths::Tree tree = incumbent_.paths.tree(root);
      const double rise =
          capped(tree.distance(network_.head[edge])) - capped(tree.distance(network_.tail[edge]));
      needed = std::max(needed, network_.directed ? rise : std::abs(rise));
    }
    if (!problem_.has_signed_costs) return needed;
    const double cost = problem_.given_cost[edge], shift = problem_.shift_along(edge);
    return needed + std::max(-cost - shift, 0.0) + 4 * pad_ * (std::abs(cost) + std::abs(shift));
  }

  // The proof is a length on the closed edges alone.
  void write_cut_off(Index first_pair) {
    const auto is_cut_off = [&](Index pair) { return incumbent_.path_price[pair] == kInf; };
    double stranded = 0;
    for (Index pair = 0; pair < network_.pairs(); ++pair) {
      stranded += is_cut_off(pair) ? problem_.demand[pair] : 0;
    }
    for (Index pair = 0; pair < network_.pairs(); ++pair) {
      results_.path_price(number_, pair) = narrow(is_cut_off(pair) ? 1 / stranded : 0);
    }
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      results_.y(number_, edge) = narrow(problem_.limit[edge] == 0 ? 1 / stranded : 0);
    }
    const auto tree = incumbent_.paths.tree(problem_.roots.of(network_.source[first_pair]));
    for (Index node = 0; node < network_.nodes; ++node) {
      results_.cut(number_, node) = tree.distance(node) < kInf;
    }
  }
};

}  // namespace jaxmwu::flows
