// Writing a flow's record as the solution that `docs/flows.md` describes.
#pragma once

#include "flow_record.h"

namespace jaxmwu {

template <class Real>
class FlowAnswer {
 public:
  FlowAnswer(const FlowMember& member, FlowRecord& record, const NetworkResults<Real>& results,
             Pace& pace)
      : member_(member),
        network_(member.network),
        record_(record),
        results_(results),
        pace_(pace) {}

  // Gives whether the routing is a flow, and all is within the results' range.
  bool write() {
    if (!record_.is_infeasible()) write_routing();
    const Index cut_off = record_.cut_off_pair();
    cut_off == kNone ? write_prices() : write_cut_off(cut_off);
    return is_sound_;
  }

 private:
  const FlowMember& member_;
  const Network& network_;
  FlowRecord& record_;
  const NetworkResults<Real>& results_;
  Pace& pace_;
  std::vector<double> surplus_;
  const std::size_t number_ = member_.number;
  const double pad_ = member_.precision.pad;
  bool is_sound_ = true;

  Real narrow(double value) {
    is_sound_ &= std::abs(value) <= member_.precision.largest();
    return static_cast<Real>(value);
  }

  double served(Index pair) const {
    const double demand = member_.demand[pair];
    return member_.chooses_amounts() ? clamp(record_.routing.served[pair], 0.0, demand) : demand;
  }

  bool is_a_flow(Index root) {
    const Arcs& arcs = member_.arcs;
    const Index source = member_.roots.node[root];
    const std::span<const double> flow = record_.routing.of(root);
    surplus_.assign(network_.nodes, 0);
    bool is_allowed = true;
    for (Index arc = 0; arc < arcs.size(); ++arc) {
      is_allowed &= (flow[arc] == 0) | ((flow[arc] > 0) & arcs.is_open_to(source, arc) &
                                        (member_.limit[arcs.edge[arc]] > 0));
      surplus_[arcs.head[arc]] += flow[arc], surplus_[arcs.tail[arc]] -= flow[arc];
    }
    double sent = 0;
    for (const Index pair : member_.roots.pairs[root]) {
      surplus_[network_.sink[pair]] -= served(pair), surplus_[source] += served(pair);
      sent += served(pair);
    }
    const double allowed = std::max(pad_, 1e-12) * sent;
    return is_allowed &&
           std::ranges::all_of(surplus_, [=](double own) { return std::abs(own) <= allowed; });
  }

  // A root that once sent far more is left with rounding errors. Gives the value that this loses.
  double rebuild(Index root) {
    const std::span<double> flow = record_.routing.of(root);
    std::vector<double> guide(flow.begin(), flow.end());
    std::ranges::fill(flow, 0);
    double lost = 0;
    for (const Index pair : member_.roots.pairs[root]) {
      const double wanted = served(pair);
      record_.routing.served[pair] = reroute(member_.arcs, guide, member_.roots.node[root],
                                             network_.sink[pair], wanted, flow, pace_);
      lost += member_.weight[pair] * (wanted - served(pair));
    }
    return lost;
  }

  void write_routing() {
    const Arcs& arcs = member_.arcs;
    const double scale = record_.routing_scale;
    std::vector<double> x(member_.edges), load(member_.edges);
    double lost = 0;
    for (Index root = 0; root < member_.roots.size() && scale > 0; ++root) {
      if (!is_a_flow(root)) lost += rebuild(root), is_sound_ &= is_a_flow(root);
      const std::span<const double> flow = record_.routing.of(root);
      std::ranges::fill(x, 0);
      for (Index arc = 0; arc < arcs.size(); ++arc) x[arcs.edge[arc]] += arcs.sign[arc] * flow[arc];
      for (const Index pair : member_.roots.pairs[root]) {
        results_.served(number_, pair) = narrow(scale * served(pair));
      }
      for (Index edge = 0; edge < member_.edges; ++edge) {
        const auto rounded = static_cast<Real>(scale * x[edge]);
        results_.x(number_, root, edge) = rounded;
        load[edge] += std::abs(rounded);
      }
      pace_.after(arcs.size());
    }
    is_sound_ &= lost <= pad_ / 2 * std::abs(record_.standing().objective);
    for (Index edge = 0; edge < member_.edges; ++edge) {
      results_.load(number_, edge) = narrow(load[edge]);
      results_.utilisation(number_, edge) = narrow(load[edge] * member_.per_unit[edge]);
    }
  }

  void write_prices() {
    const double scale = record_.price_scale, of_paths = member_.is_min_cost() ? 1 : scale;
    // What no path reaches counts as this far, which prices out the pairs that are cut off.
    double far = member_.chooses_amounts() ? std::ranges::max(member_.weight) * (1 + 2 * pad_) : 0;
    for (const double own : record_.path_price)
      far = std::max(far, own < kEndless ? of_paths * own : 0);
    const auto level = [&](double distance) {
      return distance < kEndless ? std::min(of_paths * distance, far) : far;
    };
    for (Index pair = 0; pair < network_.pairs(); ++pair) {
      const double shift =
          member_.potential[network_.sink[pair]] - member_.potential[network_.source[pair]];
      results_.path_price(number_, pair) = narrow(level(record_.path_price[pair]) + shift);
    }
    if (member_.batch.budget) {
      results_.budget_price(number_) = narrow(scale * record_.price[member_.edges]);
    }
    const bool wants_cut = member_.batch.kind == NetworkKind::kMaxFlow;
    is_sound_ &= !wants_cut || record_.standing().bound < kEndless;
    if (wants_cut || std::ranges::min(member_.limit) == 0) {
      record_.find_paths(record_.price, !record_.is_infeasible());
    }
    for (Index edge = 0; edge < member_.edges; ++edge) {
      const bool is_closed = member_.limit[edge] == 0;
      const double least = record_.is_infeasible() ? 0 : member_.least_price[edge];
      results_.y(number_, edge) = narrow(is_closed ? no_shortcut(edge, level) + 4 * pad_ * far
                                                   : scale * record_.price[edge] + least);
    }
    for (Index node = 0; node < network_.nodes && wants_cut; ++node) {
      results_.cut(number_, node) = record_.paths.tree(0).distance(node) == 0;
    }
  }

  // The least price of a closed edge, which pays no rent.
  template <class Level>
  double no_shortcut(Index edge, Level level) const {
    double needed = 0;
    for (Index root = 0; root < member_.roots.size(); ++root) {
      const ShortestPaths::Tree tree = record_.paths.tree(root);
      const double rise =
          level(tree.distance(network_.head[edge])) - level(tree.distance(network_.tail[edge]));
      needed = std::max(needed, network_.directed ? rise : std::abs(rise));
    }
    if (!member_.has_signed_costs) return needed;
    const double cost = member_.posed_cost[edge], shift = member_.shift_along(edge);
    return needed + std::max(-cost - shift, 0.0) + 4 * pad_ * (std::abs(cost) + std::abs(shift));
  }

  // The proof is a length on the closed edges alone.
  void write_cut_off(Index first_pair) {
    const auto is_cut_off = [&](Index pair) { return record_.path_price[pair] == kEndless; };
    double stranded = 0;
    for (Index pair = 0; pair < network_.pairs(); ++pair) {
      stranded += is_cut_off(pair) ? member_.demand[pair] : 0;
    }
    for (Index pair = 0; pair < network_.pairs(); ++pair) {
      results_.path_price(number_, pair) = narrow(is_cut_off(pair) ? 1 / stranded : 0);
    }
    for (Index edge = 0; edge < member_.edges; ++edge) {
      results_.y(number_, edge) = narrow(member_.limit[edge] == 0 ? 1 / stranded : 0);
    }
    const auto root = std::ranges::find(member_.roots.node, network_.source[first_pair]);
    const auto tree = record_.paths.tree(static_cast<Index>(root - member_.roots.node.begin()));
    for (Index node = 0; node < network_.nodes; ++node) {
      results_.cut(number_, node) = tree.distance(node) < kEndless;
    }
  }
};

}  // namespace jaxmwu
