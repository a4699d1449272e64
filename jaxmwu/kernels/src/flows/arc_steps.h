// Restarted Halpern primal-dual steps on each pair's flow on each arc, for a concurrent flow.
// With few pairs on a large graph, each pair needs far more paths than exchanges can hold.
// The iterate conserves no flow exactly: it only proposes duals, and a share of each capacity.
#pragma once

#include "flows/problem.h"

namespace jaxmwu::flows {

class ArcSteps {
 public:
  // `most` is an upper bound on the throughput. Flows are in units of all that it would serve.
  ArcSteps(const Problem& problem, double most, Poller& poller)
      : problem_(problem),
        arcs_(problem.arcs),
        poller_(poller),
        pairs_(problem.network.pairs()),
        blocks_((pairs_ + kLanes - 1) / kLanes),
        total_demand_(std::reduce(problem.demand.begin(), problem.demand.end())),
        unit_(most * total_demand_),
        x_(blocks_ * arcs_.size()),
        potential_(blocks_ * arcs_.nodes),
        y_(problem.edges),
        throughput_(1),
        surplus_(blocks_ * arcs_.nodes),
        node_weight_(arcs_.nodes),
        load_(problem.edges) {
    for (Index edge = 0; edge < problem.edges; ++edge) {
      capacity_.push_back(static_cast<float>(std::min(problem.limit[edge] / unit_, 1.0)));
    }
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      const float weight = capacity_[arcs_.edge[arc]] / static_cast<float>(pairs_);
      node_weight_[arcs_.tail[arc]] += weight;
      node_weight_[arcs_.head[arc]] += weight;
    }
    for (Index pair = 0; pair < pairs_; ++pair) {
      share_.push_back(static_cast<float>(problem.demand[pair] / total_demand_));
      node_weight_[problem.network.source[pair]] += share_[pair];
      node_weight_[problem.network.sink[pair]] += share_[pair];
    }
  }

  std::size_t work_of_a_step() const { return x_.latest.size() + potential_.latest.size(); }
  double throughput() const { return throughput_.latest[0] * unit_ / total_demand_; }
  double flow(Index pair, Index arc) const {
    return unit_ * x_.latest[arc * blocks_ + pair / kLanes][pair % kLanes];
  }
  void write_duals(std::span<double> dual) const { std::ranges::copy(y_.latest, dual.begin()); }

  void run(std::size_t steps) {
    for (std::size_t done = 0; done < steps && !poller_.stop_requested(); done += kBlock) {
      for (int turn = 1; turn < kBlock; ++turn) step<false>();
      step<true>();
      restart_if_due();
      poller_.after(kBlock * work_of_a_step());
    }
  }

 private:
  typedef float Lanes __attribute__((vector_size(16)));
  static constexpr Index kLanes = 4;
  static constexpr int kBlock = 50;
  static constexpr double kOverdue = 0.36;  // the share of all steps after which it restarts
  static constexpr float kTiny = 1e-20f;    // keeps out subnormal numbers, which are slow

  template <class Value>
  struct Orbit {
    std::vector<Value> point, anchor, latest;  // `latest` is the last plain step that was kept

    explicit Orbit(std::size_t size) : point(size), anchor(size), latest(size) {}

    // Takes in the plain step's result, and returns its reflection.
    template <bool kKeeps>
    Value advance(std::size_t at, Value moved, float pull) {
      const Value reflected = 2 * moved - point[at];
      const Value next = reflected + pull * (anchor[at] - reflected);
      point[at] = magnitude(next) > kTiny ? next : Value{};
      if (kKeeps) latest[at] = moved;
      return reflected;
    }
    void restart() { point = anchor = latest; }
  };

  const Problem& problem_;
  const Arcs& arcs_;
  Poller& poller_;
  const Index pairs_;
  const std::size_t blocks_;
  const double total_demand_, unit_;
  Orbit<Lanes> x_, potential_;  // the pairs of an arc, or of a node, are side by side
  Orbit<float> y_, throughput_;
  std::vector<Lanes> surplus_;
  std::vector<float> capacity_, node_weight_, load_, share_;
  double age_ = 0, steps_ = 0;

  static float sum_of(Lanes lanes) { return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]); }
  std::size_t place(Index node, Index pair) const { return node * blocks_ + pair / kLanes; }

  // Step sizes by Schur's test, with each arc's capacity as the weight of its flows.
  float node_rate(Index node) const { return 1 / std::max(node_weight_[node], kTiny); }
  float edge_rate(Index edge) const {
    return (problem_.network.directed ? 1 : 0.5f) / std::max(capacity_[edge], kTiny);
  }

  template <bool kKeeps>
  void step() {
    const auto pull = static_cast<float>(1 / (++age_ + 1));
    step_flows<kKeeps>(pull);
    step_throughput<kKeeps>(pull);
    for (Index node = 0; node < arcs_.nodes; ++node) {
      const float rate = node_rate(node);
      for (std::size_t at = node * blocks_; at < (node + 1) * blocks_; ++at) {
        const Lanes surplus = std::exchange(surplus_[at], Lanes{});
        potential_.advance<kKeeps>(at, potential_.point[at] - rate * surplus, pull);
      }
    }
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      const float excess = std::exchange(load_[edge], 0) - capacity_[edge];
      const float moved = y_.point[edge] + edge_rate(edge) * excess;
      y_.advance<kKeeps>(edge, std::max(moved, 0.0f), pull);
    }
  }

  // A potential is the distance from the pair's source, so an arc gains what it rises over `y`.
  template <bool kKeeps>
  void step_flows(float pull) {
    const float per_capacity = 1 / (3 * static_cast<float>(pairs_));
    for (Index node = 0; node < arcs_.nodes; ++node) {
      for (std::size_t block = 0; block < blocks_; ++block) {
        const Lanes here = potential_.point[node * blocks_ + block];
        const Lanes open = open_lanes(node, block) * per_capacity;
        Lanes leaving{};
        for (const Index arc : arcs_.leaving(node)) {
          const Index edge = arcs_.edge[arc];
          const std::size_t at = arc * blocks_ + block, head = arcs_.head[arc] * blocks_ + block;
          const Lanes gain = potential_.point[head] - here - y_.point[edge];
          const Lanes moved = larger(x_.point[at] + open * capacity_[edge] * gain, Lanes{});
          const Lanes reflected = x_.advance<kKeeps>(at, moved, pull);
          surplus_[head] += reflected;
          leaving += reflected;
          load_[edge] += sum_of(reflected);
        }
        surplus_[node * blocks_ + block] -= leaving;
      }
    }
  }

  // 1 for the pairs that may leave the node.
  Lanes open_lanes(Index node, std::size_t block) const {
    if (arcs_.allows_transit[node]) return Lanes{} + 1;
    Lanes open{};
    for (Index pair = 0; pair < pairs_; ++pair) {
      if (pair / kLanes == block) open[pair % kLanes] = problem_.network.source[pair] == node;
    }
    return open;
  }

  template <bool kKeeps>
  void step_throughput(float pull) {
    const Network& network = problem_.network;
    float gain = 1;
    for (Index pair = 0; pair < pairs_; ++pair) {
      const Lanes distance = potential_.point[place(network.sink[pair], pair)] -
                             potential_.point[place(network.source[pair], pair)];
      gain -= share_[pair] * distance[pair % kLanes];
    }
    const float moved = clamp(throughput_.point[0] + gain / 2, 0.0f, 1.0f);
    const float reflected = throughput_.advance<kKeeps>(0, moved, pull);
    for (Index pair = 0; pair < pairs_; ++pair) {
      surplus_[place(network.source[pair], pair)][pair % kLanes] += reflected * share_[pair];
      surplus_[place(network.sink[pair], pair)][pair % kLanes] -= reflected * share_[pair];
    }
  }

  void restart_if_due() {
    steps_ += kBlock;
    if (age_ < kOverdue * steps_) return;
    x_.restart();
    potential_.restart();
    y_.restart();
    throughput_.restart();
    age_ = 0;
  }
};

}  // namespace jaxmwu::flows
