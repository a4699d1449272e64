// The best routing and the best prices of a flow problem. It works out for itself what each is
// worth, and trusts no routing before it has seen it conserve its flow.
#pragma once

#include "flow_member.h"
#include "rounds.h"
#include "shortest_paths.h"

namespace jaxmwu {

class FlowRecord {
 public:
  ShortestPaths paths;       // under the prices that were offered last
  std::vector<double> load;  // of each row, under the routing that was offered last
  // Of that routing as it is. Its value is its cost, or its weighted amount.
  double congestion = 0, value = 0;

  // What the results are made of. The routing and the prices count times their scales.
  Routing routing;
  std::vector<double> price, path_price;
  double routing_scale = 0, price_scale = 0;

  FlowRecord(const FlowMember& member, Pace& pace)
      : paths(member.arcs, member.roots.node, pace),
        load(member.edges + 1),
        routing(member),
        member_(member),
        pad_(member.precision.pad),
        length_(member.edges),
        on_arcs_(member.arcs.size()),
        distance_(member.network.pairs()),
        unpaid_(member.network.pairs()) {}

  void clear() {
    best_ = {member_.is_min_cost() ? kEndless : -kEndless, 0, kEndless, 0};
    has_bound_ = false, gross_ = 0, shift_ = 0;
    if (!member_.has_signed_costs) return;
    double size = 0;
    for (Index pair = 0; pair < member_.network.pairs(); ++pair) {
      const double from = member_.potential[member_.network.source[pair]];
      const double to = member_.potential[member_.network.sink[pair]];
      shift_ += member_.demand[pair] * (to - from), size -= member_.demand[pair] * (to + from);
    }
    shift_ -= 2 * pad_ * size;
    for (Index edge = 0; edge < member_.edges; ++edge) {
      const double least = member_.least_price[edge];
      shift_ -= least > 0 ? (1 + pad_) * least * member_.limit[edge] : 0;
    }
  }

  Standing standing() const {
    Standing now = best_;
    now.gap = gap(best_.objective, gross_);
    return now;
  }
  // Of a minimum-cost flow, in the shifted costs.
  double shifted_bound() const { return best_.bound - shift_; }
  bool is_infeasible() const { return best_.verdict == Outcome::kInfeasible; }

  // Of each edge and each pair, under the prices that were offered last.
  std::span<const double> length() const { return length_; }
  std::span<const double> distance() const { return distance_; }

  void find_paths(std::span<const double> prices, bool with_costs) {
    const double on_cost = member_.is_min_cost() ? with_costs : prices[member_.edges];
    for (Index edge = 0; edge < member_.edges; ++edge) {
      length_[edge] =
          member_.limit[edge] == 0 ? kEndless : prices[edge] + on_cost * member_.cost[edge];
    }
    paths.find(length_);
    for (Index root = 0; root < member_.roots.size(); ++root) {
      const ShortestPaths::Tree tree = paths.tree(root);
      for (const Index pair : member_.roots.pairs[root]) {
        distance_[pair] = tree.distance(member_.network.sink[pair]);
      }
    }
  }

  void offer_prices(std::span<const double> proposed) {
    const double rent = admit(proposed);
    find_paths(admitted_, true);
    if (member_.chooses_amounts()) return offer_for_amounts(rent);
    const double paid = paid_for_demands();
    if (paid == kEndless) return prove_cut_off();
    if (member_.is_concurrent()) {
      return keep_if_tighter(paid > 0 ? rent / paid : kEndless, paid > 0 ? 1 / paid : 0);
    }
    keep_if_tighter(std::max(paid - rent, 0.0) + shift_, paid > rent);
  }

  // Whether the demands, at these prices alone, would cost more than all capacities.
  bool refutes(std::span<const double> proposed) {
    const double rent = admit(proposed);
    find_paths(admitted_, false);
    if (!(paid_for_demands() > rent * (1 + 4 * pad_))) return false;
    has_bound_ = false;
    keep_if_tighter(kEndless, 1);
    best_.verdict = Outcome::kInfeasible;
    return true;
  }

  void offer_routing(const Routing& offered) {
    measure(offered);
    double scale = 1, objective = 0, violation = 0, gross = 0;
    bool is_better = false;
    if (member_.is_min_cost()) {
      for (Index edge = 0; edge < member_.edges; ++edge) {
        objective += member_.posed_cost[edge] * load[edge];
        gross += std::abs(member_.posed_cost[edge]) * load[edge];
      }
      objective += pad_ * gross;
      violation = std::max(congestion * (1 + pad_) - 1, 0.0);
      const double error = std::max(violation, gap(objective, gross)), before = standing().error();
      is_better = error < before || (error == before && !(violation > best_.violation)) ||
                  best_.objective == kEndless;
    } else {
      const double fullest = member_.is_concurrent() ? congestion : std::max(congestion, 1.0);
      scale = 1 / (fullest * (1 + pad_));
      objective = (member_.is_concurrent() ? 1 : value) * scale * (1 - pad_);
      is_better = objective > best_.objective;
    }
    if (!is_better) return;
    best_.objective = objective, best_.violation = violation, gross_ = gross;
    routing = offered, routing_scale = scale;
  }

  void measure(const Routing& offered) {
    std::ranges::fill(on_arcs_, 0), std::ranges::fill(load, 0);
    for (Index root = 0; root < member_.roots.size(); ++root) {
      const std::span<const double> flow = offered.of(root);
      for (std::size_t arc = 0; arc < flow.size(); ++arc) on_arcs_[arc] += std::abs(flow[arc]);
    }
    for (Index arc = 0; arc < on_arcs_.size(); ++arc) load[member_.arcs.edge[arc]] += on_arcs_[arc];
    value = std::transform_reduce(member_.cost.begin(), member_.cost.end(), load.begin(), 0.0);
    load[member_.edges] = value;
    congestion = value < kEndless ? 0 : kEndless;
    for (Index row = 0; row <= member_.edges; ++row) {
      congestion = std::max(congestion, load[row] * member_.per_unit[row]);
    }
    if (!member_.chooses_amounts()) return;
    value = std::transform_reduce(offered.served.begin(), offered.served.end(),
                                  member_.weight.begin(), 0.0);
  }

  // The first pair whose demand no path serves.
  Index cut_off_pair() const {
    for (Index pair = 0; pair < distance_.size() && !member_.chooses_amounts(); ++pair) {
      if (member_.demand[pair] > 0 && distance_[pair] == kEndless) return pair;
    }
    return kNone;
  }

 private:
  const FlowMember& member_;
  const double pad_;
  std::vector<double> admitted_, length_, on_arcs_, distance_;
  std::vector<Index> unpaid_;
  std::vector<std::pair<double, double>> kinks_;
  Standing best_;
  bool has_bound_ = false;
  double gross_ = 0, shift_ = 0;

  double gap(double objective, double gross) const {
    if (!member_.has_signed_costs) return relative_gap(objective, best_.bound);
    const double apart = std::abs(objective - best_.bound);
    return apart == 0 ? 0 : smaller(apart / gross, kEndless);
  }

  // Gives what all rows would cost.
  double admit(std::span<const double> proposed) {
    const double most = member_.precision.most() * member_.precision.most();
    admitted_.resize(proposed.size());
    double rent = 0;
    for (Index row = 0; row <= member_.edges; ++row) {
      const bool counts = member_.per_unit[row] > 0 && proposed[row] > 1 / most;
      admitted_[row] = counts ? std::min(proposed[row], most) : 0;
      rent += counts ? admitted_[row] * member_.limit[row] : 0;
    }
    return rent * (1 + pad_);
  }

  double paid_for_demands() const {
    double total = 0;
    for (Index root = 0; root < member_.roots.size(); ++root) {
      double own = 0;
      for (const Index pair : member_.roots.pairs[root]) {
        own += member_.demand[pair] > 0 ? member_.demand[pair] * distance_[pair] : 0;
      }
      total += own;
    }
    return total * (1 - pad_);
  }

  void keep_if_tighter(double bound, double scale) {
    if (has_bound_ && !(member_.is_min_cost() ? bound > best_.bound : bound < best_.bound)) return;
    has_bound_ = true, best_.bound = bound;
    price = admitted_, path_price = distance_, price_scale = scale;
  }

  void prove_cut_off() {
    keep_if_tighter(0, 0);
    routing.clear();
    best_.objective = routing_scale = 0;
    best_.verdict = member_.is_min_cost() ? Outcome::kInfeasible : Outcome::kSolved;
  }

  // The prices are raised by the factor that proves the most. It prices out each pair without a
  // limit, and then each further pair while that saves more than it costs.
  void offer_for_amounts(double rent) {
    const std::span<const double> demand = member_.demand, weight = member_.weight;
    const double low = 1 - 2 * pad_, just_over = 1 + 4 * Range<double>::kUlp;
    const auto pricing_out = [&](Index pair) {
      return just_over * weight[pair] / (low * distance_[pair]);
    };
    double factor = 1, slope = rent;
    for (Index pair = 0; pair < demand.size(); ++pair) {
      if (demand[pair] == kEndless && weight[pair] > 0)
        factor = std::max(factor, pricing_out(pair));
    }
    if (factor == kEndless) return keep_if_tighter(kEndless, 0);
    const auto unpaid = [&](Index pair) { return weight[pair] - factor * low * distance_[pair]; };
    std::size_t count = 0;
    for (Index pair = 0; pair < demand.size(); ++pair)
      unpaid_[count] = pair, count += unpaid(pair) > 0;
    const std::span<const Index> pairs = std::span(unpaid_).first(count);
    for (const Index pair : pairs) slope -= demand[pair] * distance_[pair];
    kinks_.clear();
    for (const Index pair : pairs.first(slope < 0 ? count : 0)) {
      if (distance_[pair] > 0)
        kinks_.emplace_back(-pricing_out(pair), demand[pair] * distance_[pair]);
    }
    for (std::ranges::make_heap(kinks_); slope < 0 && !kinks_.empty(); kinks_.pop_back()) {
      std::ranges::pop_heap(kinks_);
      factor = -kinks_.back().first, slope += kinks_.back().second;
    }
    Sum<double> bound{factor * rent};
    for (const Index pair : pairs) bound.add(demand[pair] * larger(unpaid(pair), 0.0) * (1 + pad_));
    keep_if_tighter(smaller(bound.value, kEndless), factor);
  }
};

}  // namespace jaxmwu
