// Keeps the best routing and the best duals of a flow problem. It computes the objective and the
// bound itself, and trusts no method.
#pragma once

#include "common/network_job.h"
#include "common/shortest_paths.h"
#include "flows/problem.h"

namespace jaxmwu::flows {

class Incumbent {
 public:
  ShortestPaths paths;       // under the duals that were offered last
  std::vector<double> load;  // of each row, under the routing that was offered last
  // Of that routing as it is. Its value is its cost, or its weighted amount.
  double congestion = 0, value = 0;

  // What the results are made of. The routing and the duals count times their scales.
  Routing routing;
  std::vector<double> dual, path_price;
  double routing_scale = 0, dual_scale = 0;

  Incumbent(const Problem& problem, Poller& poller)
      : paths(problem.arcs, problem.roots.node, poller),
        load(problem.edges + 1),
        routing(problem),
        problem_(problem),
        pad_(problem.precision.pad),
        length_(problem.edges),
        on_arcs_(problem.arcs.size()),
        distance_(problem.network.pairs()),
        unpaid_(problem.network.pairs()) {}

  void clear() {
    best_ = {problem_.is_min_cost() ? kInf : -kInf, 0, kInf, 0};
    has_bound_ = false;
    gross_ = 0;
    shift_ = 0;
    if (!problem_.has_signed_costs) return;
    double size = 0;
    for (Index pair = 0; pair < problem_.network.pairs(); ++pair) {
      const double from = problem_.potential[problem_.network.source[pair]];
      const double to = problem_.potential[problem_.network.sink[pair]];
      shift_ += problem_.demand[pair] * (to - from);
      size -= problem_.demand[pair] * (to + from);
    }
    shift_ -= 2 * pad_ * size;
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      const double least = problem_.min_dual[edge];
      shift_ -= least > 0 ? (1 + pad_) * least * problem_.limit[edge] : 0;
    }
  }

  Estimate estimate() const {
    Estimate now = best_;
    now.gap = gap(best_.objective, gross_);
    return now;
  }
  // Of a minimum-cost flow, in the shifted costs.
  double shifted_bound() const { return best_.bound - shift_; }
  bool is_infeasible() const { return best_.verdict == Outcome::kInfeasible; }

  // Of each edge and each pair, under the duals that were offered last.
  std::span<const double> length() const { return length_; }
  std::span<const double> distance() const { return distance_; }

  void find_paths(std::span<const double> duals, bool with_costs) {
    const double on_cost = problem_.is_min_cost() ? with_costs : duals[problem_.edges];
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      length_[edge] =
          problem_.limit[edge] == 0 ? kInf : duals[edge] + on_cost * problem_.cost[edge];
    }
    paths.find(length_);
    for (Index root = 0; root < problem_.roots.size(); ++root) {
      const ShortestPaths::Tree tree = paths.tree(root);
      for (const Index pair : problem_.roots.pairs[root]) {
        distance_[pair] = tree.distance(problem_.network.sink[pair]);
      }
    }
  }

  void offer_duals(std::span<const double> proposed) {
    const double dual_value = admit(proposed);
    find_paths(admitted_, true);
    if (problem_.chooses_amounts()) return offer_for_amounts(dual_value);
    const double paid = paid_for_demands();
    if (paid == kInf) return prove_cut_off();
    if (problem_.is_concurrent()) {
      return keep_if_tighter(paid > 0 ? dual_value / paid : kInf, paid > 0 ? 1 / paid : 0);
    }
    keep_if_tighter(std::max(paid - dual_value, 0.0) + shift_, paid > dual_value);
  }

  // Whether the demands, at these duals alone, would cost more than all capacities.
  bool refutes(std::span<const double> proposed) {
    const double dual_value = admit(proposed);
    find_paths(admitted_, false);
    if (!(paid_for_demands() > dual_value * (1 + 4 * pad_))) return false;
    has_bound_ = false;
    keep_if_tighter(kInf, 1);
    best_.verdict = Outcome::kInfeasible;
    return true;
  }

  void offer_routing(const Routing& offered) {
    measure(offered);
    double scale = 1, objective = 0, violation = 0, gross = 0;
    bool is_better = false;
    if (problem_.is_min_cost()) {
      for (Index edge = 0; edge < problem_.edges; ++edge) {
        objective += problem_.given_cost[edge] * load[edge];
        gross += std::abs(problem_.given_cost[edge]) * load[edge];
      }
      objective += pad_ * gross;
      violation = std::max(congestion * (1 + pad_) - 1, 0.0);
      const double error = std::max(violation, gap(objective, gross)), before = estimate().error();
      is_better = error < before || (error == before && !(violation > best_.violation)) ||
                  best_.objective == kInf;
    } else {
      const double fullest = problem_.is_concurrent() ? congestion : std::max(congestion, 1.0);
      scale = 1 / (fullest * (1 + pad_));
      objective = (problem_.is_concurrent() ? 1 : value) * scale * (1 - pad_);
      is_better = objective > best_.objective;
    }
    if (!is_better) return;
    best_.objective = objective;
    best_.violation = violation;
    gross_ = gross;
    routing = offered;
    routing_scale = scale;
  }

  void measure(const Routing& offered) {
    std::ranges::fill(on_arcs_, 0);
    std::ranges::fill(load, 0);
    for (Index root = 0; root < problem_.roots.size(); ++root) {
      const std::span<const double> flow = offered.of(root);
      for (std::size_t arc = 0; arc < flow.size(); ++arc) on_arcs_[arc] += std::abs(flow[arc]);
    }
    for (Index arc = 0; arc < on_arcs_.size(); ++arc)
      load[problem_.arcs.edge[arc]] += on_arcs_[arc];
    value = std::transform_reduce(problem_.cost.begin(), problem_.cost.end(), load.begin(), 0.0);
    load[problem_.edges] = value;
    congestion = value < kInf ? 0 : kInf;
    for (Index row = 0; row <= problem_.edges; ++row) {
      congestion = std::max(congestion, load[row] * problem_.per_unit[row]);
    }
    if (!problem_.chooses_amounts()) return;
    value = std::transform_reduce(offered.served.begin(), offered.served.end(),
                                  problem_.weight.begin(), 0.0);
  }

  // The first pair whose demand no path serves.
  Index cut_off_pair() const {
    for (Index pair = 0; pair < distance_.size() && !problem_.chooses_amounts(); ++pair) {
      if (problem_.demand[pair] > 0 && distance_[pair] == kInf) return pair;
    }
    return kNone;
  }

 private:
  const Problem& problem_;
  const double pad_;
  std::vector<double> admitted_, length_, on_arcs_, distance_;
  std::vector<Index> unpaid_;
  std::vector<std::pair<double, double>> kinks_;
  Estimate best_;
  bool has_bound_ = false;
  double gross_ = 0, shift_ = 0;

  double gap(double objective, double gross) const {
    if (!problem_.has_signed_costs) return relative_gap(objective, best_.bound);
    const double apart = std::abs(objective - best_.bound);
    return apart == 0 ? 0 : smaller(apart / gross, kInf);
  }

  // Makes the duals valid, and returns their product with the limits.
  double admit(std::span<const double> proposed) {
    const double most = problem_.precision.most() * problem_.precision.most();
    admitted_.resize(proposed.size());
    double dual_value = 0;
    for (Index row = 0; row <= problem_.edges; ++row) {
      const bool counts = problem_.per_unit[row] > 0 && proposed[row] > 1 / most;
      admitted_[row] = counts ? std::min(proposed[row], most) : 0;
      dual_value += counts ? admitted_[row] * problem_.limit[row] : 0;
    }
    return dual_value * (1 + pad_);
  }

  double paid_for_demands() const {
    double total = 0;
    for (Index root = 0; root < problem_.roots.size(); ++root) {
      double of_root = 0;
      for (const Index pair : problem_.roots.pairs[root]) {
        of_root += problem_.demand[pair] > 0 ? problem_.demand[pair] * distance_[pair] : 0;
      }
      total += of_root;
    }
    return total * (1 - pad_);
  }

  void keep_if_tighter(double bound, double scale) {
    if (has_bound_ && !(problem_.is_min_cost() ? bound > best_.bound : bound < best_.bound)) return;
    has_bound_ = true;
    best_.bound = bound;
    dual = admitted_;
    path_price = distance_;
    dual_scale = scale;
  }

  void prove_cut_off() {
    keep_if_tighter(0, 0);
    routing.clear();
    best_.objective = routing_scale = 0;
    best_.verdict = problem_.is_min_cost() ? Outcome::kInfeasible : Outcome::kSolved;
  }

  // The duals are raised by the factor that proves the most. It prices out each pair without a
  // limit, and then each further pair while that saves more than it costs.
  void offer_for_amounts(double dual_value) {
    const std::span<const double> demand = problem_.demand, weight = problem_.weight;
    const double low = 1 - 2 * pad_, just_over = 1 + 4 * FloatRange<double>::kUlp;
    const auto pricing_out = [&](Index pair) {
      return just_over * weight[pair] / (low * distance_[pair]);
    };
    double factor = 1, slope = dual_value;
    for (Index pair = 0; pair < demand.size(); ++pair) {
      if (demand[pair] == kInf && weight[pair] > 0) factor = std::max(factor, pricing_out(pair));
    }
    if (factor == kInf) return keep_if_tighter(kInf, 0);
    const auto unpaid = [&](Index pair) { return weight[pair] - factor * low * distance_[pair]; };
    std::size_t count = 0;
    for (Index pair = 0; pair < demand.size(); ++pair) {
      unpaid_[count] = pair;
      count += unpaid(pair) > 0;
    }
    const std::span<const Index> pairs = std::span(unpaid_).first(count);
    for (const Index pair : pairs) slope -= demand[pair] * distance_[pair];
    kinks_.clear();
    for (const Index pair : pairs.first(slope < 0 ? count : 0)) {
      if (distance_[pair] > 0)
        kinks_.emplace_back(-pricing_out(pair), demand[pair] * distance_[pair]);
    }
    for (std::ranges::make_heap(kinks_); slope < 0 && !kinks_.empty(); kinks_.pop_back()) {
      std::ranges::pop_heap(kinks_);
      factor = -kinks_.back().first;
      slope += kinks_.back().second;
    }
    Sum<double> bound{factor * dual_value};
    for (const Index pair : pairs) bound.add(demand[pair] * larger(unpaid(pair), 0.0) * (1 + pad_));
    keep_if_tighter(smaller(bound.value, kInf), factor);
  }
};

}  // namespace jaxmwu::flows
