// Works on a concurrent flow with few pairs on a large graph, by maximum flows.
//
// Each pair's minimum cut bounds the throughput, and often all pairs fit at that bound. Otherwise
// steps on the arcs find duals and divide the capacities, and maximum flows route within the
// shares.
#pragma once

#include "flows/arc_steps.h"
#include "flows/incumbent.h"
#include "flows/max_flow.h"

namespace jaxmwu::flows {

class FewPairs {
 public:
  static bool suits(const Problem& problem) {
    const Network& network = problem.network;
    return problem.is_concurrent() && !problem.batch.budget && network.nodes >= kMinNodes &&
           network.pairs() <= kMaxPairs;
  }

  FewPairs(const Problem& problem, MaxFlow& max_flow, Incumbent& incumbent, Poller& poller)
      : problem_(problem),
        arcs_(problem.arcs),
        max_flow_(max_flow),
        incumbent_(incumbent),
        poller_(poller),
        routing_(problem),
        dual_(problem.edges + 1) {}

  // Offers the pairs' minimum cuts, and a routing in which the tightest pairs choose first.
  void start(double eps) {
    eps_ = eps;
    steps_.reset();
    stepped_ = routed_at_ = 0;
    order_.clear();
    double least = kInf;
    for (Index pair = 0; pair < problem_.network.pairs() && !poller_.stop_requested(); ++pair) {
      const double demand = problem_.demand[pair];
      if (demand == 0 || problem_.network.source[pair] == problem_.network.sink[pair]) continue;
      order_.emplace_back(max_flow_.maximise(pair, dual_) / demand, pair);
      if (!(order_.back().first < least)) continue;
      least = order_.back().first;
      incumbent_.offer_duals(dual_);
    }
    std::ranges::sort(order_);
    if (has_bound()) route(incumbent_.estimate().bound);
  }

  // Takes steps for about this much work, in hops of an exchange.
  void run(std::size_t work) {
    if (!has_bound()) return;
    if (!steps_) steps_.emplace(problem_, incumbent_.estimate().bound, poller_);
    const std::size_t count = std::max(work / steps_->work_of_a_step(), kMinSteps + stepped_ / 8);
    steps_->run(count);
    stepped_ += count;
    steps_->write_duals(dual_);
    incumbent_.offer_duals(dual_);
    // A routing costs as much as hundreds of steps.
    const double bound = incumbent_.estimate().bound, likely = steps_->throughput();
    if (likely * (1 + eps_) < bound && stepped_ < kGrowthForRouting * routed_at_) return;
    routed_at_ = stepped_;
    route(std::min(likely, bound / (1 + kShareOfEps * eps_)));
  }

 private:
  static constexpr Index kMinNodes = 1000, kMaxPairs = 64;
  static constexpr std::size_t kMinSteps = 400, kGrowthForRouting = 4;
  static constexpr double kShareOfEps = 0.9;

  const Problem& problem_;
  const Arcs& arcs_;
  MaxFlow& max_flow_;
  Incumbent& incumbent_;
  Poller& poller_;
  Routing routing_;
  std::optional<ArcSteps> steps_;
  std::vector<std::pair<double, Index>> order_;  // each pair's throughput alone, and the pair
  std::vector<double> dual_, spare_, fit_;
  double eps_ = 0;
  std::size_t stepped_ = 0, routed_at_ = 0;

  bool has_bound() const { return incumbent_.estimate().bound < kInf; }

  // The steps' flow, scaled so that no edge is over its capacity.
  double share(Index pair, Index arc) const {
    return steps_ ? steps_->flow(pair, arc) * fit_[arcs_.edge[arc]] : 0;
  }

  void divide_capacities() {
    std::vector<double> load(problem_.edges);
    for (Index arc = 0; arc < arcs_.size() && steps_; ++arc) {
      for (const auto& [alone, pair] : order_) load[arcs_.edge[arc]] += steps_->flow(pair, arc);
    }
    fit_.resize(problem_.edges);
    spare_.resize(problem_.edges);
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      fit_[edge] = load[edge] > problem_.limit[edge] ? problem_.limit[edge] / load[edge] : 1;
      spare_[edge] = problem_.limit[edge] - fit_[edge] * load[edge];
    }
  }

  // Routes one pair after another at this throughput, within its share and what is spare.
  void route(double throughput) {
    if (!(throughput > 0)) return;
    divide_capacities();
    routing_.clear();
    routing_.served = problem_.demand;
    for (const auto& [alone, pair] : order_) {
      const Index sending = pair;
      const double demand = problem_.demand[pair];
      const double sent = max_flow_.send(
          pair, throughput * demand, [&](Index arc) { return share(sending, arc); },
          [&](Index arc) { return std::max(spare_[arcs_.edge[arc]], 0.0); });
      if (sent == 0) return;
      const std::span<double> flow = routing_.of(problem_.roots.of(problem_.network.source[pair]));
      for (Index arc = 0; arc < arcs_.size(); ++arc) {
        spare_[arcs_.edge[arc]] += share(pair, arc) - max_flow_.flow(arc);
        flow[arc] += max_flow_.flow(arc) * (demand / sent);
      }
    }
    if (!poller_.stop_requested()) incumbent_.offer_routing(routing_);
  }
};

}  // namespace jaxmwu::flows
