// Goldberg and Tarjan's cost scaling, with partial augmentations, global price updates and price
// refinement. A flow is epsilon-optimal if no slot with room has a reduced cost below -epsilon.
#pragma once

#include "flows/residual.h"

namespace jaxmwu::flows {

class CostScaling {
 public:
  std::vector<Cost> potential;  // a reduced cost is `cost + potential[tail] - potential[head]`
  Cost epsilon = 0;

  CostScaling(Residual& graph, Poller& poller) : graph_(graph), poller_(poller) {}

  // Starts from empty arcs, whose demands must be feasible. Fails if it is asked to stop.
  bool run(Cost most_cost, Cost last_epsilon) {
    potential.assign(graph_.nodes, 0);
    rank_.resize(graph_.nodes);
    current_.resize(graph_.nodes);
    buckets_.reset(graph_.nodes, 1);
    epsilon = std::max(most_cost, last_epsilon + 1);
    for (int phase = 0; epsilon > last_epsilon; ++phase) {
      epsilon = std::max(epsilon / kScaling, last_epsilon);
      if (phase >= kFirstRefinement && refine_prices()) continue;
      if (!refine_flow()) return false;
    }
    return true;
  }

 private:
  static constexpr Cost kScaling = 16, kLowestPotential = -(Cost{1} << 62);
  static constexpr int kFirstRefinement = 2, kMaxRefinementPasses = 100;
  static constexpr std::size_t kPathLength = 4;

  Residual& graph_;
  Poller& poller_;
  std::vector<Index> rank_, current_;
  std::vector<Index> active_, later_;
  NodeLists buckets_;  // by rank, and empty between searches
  std::size_t relabels_ = 0;

  Cost reduced_cost(Index node, Index at) const {
    return graph_.cost[at] + (potential[node] - potential[graph_.slot[at].head]);
  }
  bool is_admissible(Index node, Index at) const {
    return (graph_.slot[at].room > 0) & (reduced_cost(node, at) < 0);
  }
  Index max_rank() const {
    return static_cast<Index>(std::min<Cost>(kScaling * graph_.nodes, kNone / 4));
  }

  // Saturates the admissible slots, and then moves the excess to the deficits.
  bool refine_flow() {
    for (Index node = 0; node < graph_.nodes; ++node) {
      for (const Index at : graph_.leaving(node)) {
        if (is_admissible(node, at)) graph_.push(node, at, graph_.slot[at].room);
      }
    }
    later_.clear();
    for (Index node = 0; node < graph_.nodes; ++node) {
      if (graph_.excess[node] > 0) later_.push_back(node);
    }
    for (relabels_ = graph_.nodes; !later_.empty();) {
      std::swap(active_, later_);
      later_.clear();
      for (const Index node : active_) {
        while (graph_.excess[node] > 0) {
          if (relabels_ >= graph_.nodes && !update_prices()) return false;
          augment_from(node);
        }
      }
    }
    return true;
  }

  // Grows a short admissible path, relabelling at each dead end, and pushes along it.
  void augment_from(Index start) {
    std::array<Index, kPathLength> path;
    std::size_t length = 0;
    for (Index tip = start; length < kPathLength && graph_.excess[tip] >= 0;) {
      const Index at = admissible_or_relabel(tip, length ? path[length - 1] : kNone);
      if (at != kNone) {
        path[length++] = at;
        tip = graph_.slot[at].head;
      } else if (length > 0) {
        tip = graph_.tail(path[--length]);
      }
    }
    Index node = start;
    bool is_queued = true;
    for (const Index at : std::span(path).first(length)) {
      const Index head = graph_.slot[at].head;
      const bool was_active = graph_.excess[head] > 0;
      graph_.push(node, at, clamp<Amount>(graph_.excess[node], 0, graph_.slot[at].room));
      if (!is_queued && graph_.excess[node] > 0) later_.push_back(node);
      node = head;
      is_queued = was_active;
    }
    if (!is_queued && graph_.excess[node] > 0) later_.push_back(node);
  }

  // The way back by `came_by` counts as open, so that a dead end's potential stays finite.
  Index admissible_or_relabel(Index node, Index came_by) {
    const IndexRange slots = graph_.leaving(node);
    Cost least = came_by == kNone ? kUnlimited : reduced_cost(node, graph_.slot[came_by].reverse);
    const auto reduced_if_open = [&](Index at) {
      const Cost reduced = reduced_cost(node, at);
      return graph_.slot[at].room > 0 ? reduced : kUnlimited;
    };
    for (const Index at : IndexRange{current_[node], slots.last}) {
      const Cost reduced = reduced_if_open(at);
      if (reduced < 0) return current_[node] = at;
      least = std::min(least, reduced);
    }
    for (const Index at : IndexRange{slots.first, current_[node]}) {
      least = std::min(least, reduced_if_open(at));
    }
    potential[node] -= least + epsilon;
    current_[node] = slots.first;
    ++relabels_;
    return kNone;
  }

  void set_rank(Index node, Index rank, Index unranked) {
    if (rank_[node] != unranked) buckets_.remove(rank_[node], node);
    rank_[node] = rank;
    buckets_.add(rank, node);
  }

  // Lowers the potentials so that an admissible path leads from each excess to a deficit, by
  // Dial's method in units of epsilon.
  [[gnu::noinline]] bool update_prices() {
    const Index limit = max_rank();
    std::size_t unreached = 0;
    for (Index node = 0; node < graph_.nodes; ++node) {
      rank_[node] = kNone;
      if (graph_.excess[node] < 0) set_rank(node, 0, kNone);
      unreached += graph_.excess[node] > 0;
    }
    Index rank = 0, top = 0;
    while (unreached > 0 && rank <= top) {
      const Index node = buckets_.first(rank);
      if (node == kNone) {
        ++rank;
        continue;
      }
      buckets_.remove(rank, node);
      unreached -= graph_.excess[node] > 0;
      for (const Index at : graph_.leaving(node)) {
        const Index other = graph_.slot[at].head;
        if (rank_[other] <= rank || graph_.room_back(at) == 0) continue;
        const Cost offer = rank + (epsilon - reduced_cost(node, at)) / epsilon;
        if (offer >= std::min(rank_[other], limit)) continue;
        top = std::max(top, static_cast<Index>(offer));
        buckets_.reserve(top + 1);
        set_rank(other, static_cast<Index>(offer), kNone);
      }
    }
    for (Index left = rank; left <= top; ++left) buckets_.clear(left);
    for (Index node = 0; node < graph_.nodes; ++node) {
      potential[node] -= epsilon * std::min(rank_[node], unreached ? limit : rank);
      current_[node] = graph_.leaving(node).first;
    }
    poller_.after(8 * std::exchange(relabels_, 0) + graph_.size());
    return !poller_.stop_requested() && std::ranges::min(potential) > kLowestPotential;
  }

  // Looks for potentials under which the flow is epsilon-optimal as it is.
  bool refine_prices() {
    const auto follows = [&](Index node, Index at) { return is_admissible(node, at); };
    for (int pass = 0; pass < kMaxRefinementPasses; ++pass) {
      const std::span<const Index> order = graph_.sorted(follows);
      if (order.empty()) return false;
      const Index top = rank_by_longest_paths(order);
      if (top == 0) return true;
      spread_ranks(top);
    }
    return false;
  }

  // By how many epsilons the slot's head must fall further than its tail. It may be negative.
  Cost fall(Index node, Index at) const {
    const Cost reduced = reduced_cost(node, at);
    return reduced < 0 ? (-reduced - 1) / epsilon : -(reduced / epsilon) - 1;
  }

  Index rank_by_longest_paths(std::span<const Index> order) {
    std::ranges::fill(rank_, 0);
    Index top = 0;
    for (const Index node : order) {
      for (const Index at : graph_.leaving(node)) {
        if (!is_admissible(node, at)) continue;
        const Cost offer = std::min<Cost>(rank_[node] + fall(node, at), max_rank());
        Index& rank = rank_[graph_.slot[at].head];
        rank = std::max(rank, static_cast<Index>(offer));
      }
      top = std::max(top, rank_[node]);
      buckets_.reserve(top + 1);
      if (rank_[node] > 0) buckets_.add(rank_[node], node);
    }
    return top;
  }

  // Lowers each potential by its rank, and raises the ranks that must follow.
  void spread_ranks(Index top) {
    for (Index rank = top; rank > 0; --rank) {
      for (Index node = 0; (node = buckets_.first(rank)) != kNone;) {
        buckets_.remove(rank, node);
        for (const Index at : graph_.leaving(node)) {
          const Index head = graph_.slot[at].head;
          if (graph_.slot[at].room == 0 || rank_[head] >= rank) continue;
          const Cost offer = rank + std::min<Cost>(fall(node, at), 0);
          if (offer > rank_[head]) set_rank(head, static_cast<Index>(offer), 0);
        }
        potential[node] -= epsilon * rank;
      }
    }
  }
};

}  // namespace jaxmwu::flows
