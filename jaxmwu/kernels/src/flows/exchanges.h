// The working set of a flow problem: changes to one root's flow that keep it conserved.
//
// An exchange moves flow from a stretch of arcs in use to the shortest path between the same two
// nodes, or back. Where amounts are chosen, one may also serve a pair more, or less.
#pragma once

#include "common/shortest_paths.h"
#include "flows/problem.h"

namespace jaxmwu::flows {

struct Hop {
  Index arc, edge;
};

// A move gains on the hops from `begin` to `middle`, and loses on those from there to `end`.
struct Exchange {
  std::size_t begin, middle, end;
  Index root, pair;
  int idle_sweeps = 0;  // since it last moved
};

class Exchanges {
 public:
  std::vector<Exchange> all;
  std::vector<Hop> hops;
  // Of the last choice.
  std::size_t considered = 0;
  bool has_cancelled = false;

  Exchanges(const Problem& problem, Poller& poller)
      : problem_(problem),
        arcs_(problem.arcs),
        poller_(poller),
        chosen_(std::max(arcs_.size(), problem.network.pairs())),
        visits_(arcs_.nodes) {}

  std::span<const Hop> gaining(const Exchange& exchange) const {
    return std::span(hops).subspan(exchange.begin, exchange.middle - exchange.begin);
  }
  std::span<const Hop> losing(const Exchange& exchange) const {
    return std::span(hops).subspan(exchange.middle, exchange.end - exchange.middle);
  }

  // Which exchanges are worth a sweep's time. Very many do much the same, so a sample will do.
  struct Choice {
    std::span<const double> length;  // of each edge, as the paths were found
    std::span<const char> is_busy;   // of each row; an exchange must touch one that is
    double least_waste;              // what wastes more under the lengths is always taken
    double share;                    // of the others
    double margin;                   // the share by which a pair's dual may be on the wrong side
  };

  void clear() {
    all.clear();
    hops.clear();
    random_ = 0;
    considered = std::size_t{problem_.roots.size()} * problem_.edges / 8;
  }

  // Keeps the exchanges that still move, and adds new ones. It cancels the cycles that it meets.
  void choose(Routing& routing, const ShortestPaths& paths, const Choice& choice) {
    std::erase_if(all, [](const Exchange& exchange) { return exchange.idle_sweeps > kMaxIdle; });
    choice_ = choice;
    has_cancelled = false;
    const std::size_t earlier = std::exchange(considered, 0);
    for (Index root = 0; root < problem_.roots.size(); ++root) {
      const ShortestPaths::Tree tree = paths.tree(root);
      const std::span<double> flow = routing.of(root);
      const std::size_t before = hops.size();
      add_detours(root, tree, flow);
      if (problem_.chooses_amounts()) add_pairs(root, tree, flow, routing.served);
      poller_.after(arcs_.size() + 4 * (hops.size() - before));
    }
    considered = considered ? considered : earlier;
    sort_by_length();
  }

 private:
  static constexpr std::size_t kLong = 24, kSortedTogether = 4096;
  static constexpr int kMaxIdle = 2;

  // When each of the two walks came to a node, and after how many arcs.
  struct Visit {
    std::uint64_t shortest = 0, used = 0;
  };

  const Problem& problem_;
  const Arcs& arcs_;
  Poller& poller_;
  Choice choice_{};
  std::uint64_t random_ = 0;
  std::vector<Index> chosen_, shortest_, used_, shapes_;
  std::vector<Exchange> unsorted_;
  std::vector<Hop> old_hops_;
  std::vector<Visit> visits_;
  std::uint64_t walk_ = 0;  // grows by more than any walk's length

  bool is_taken(double waste) {
    random_ = random_ * 0xd1342543de82ef95 + 1;
    return (waste > choice_.least_waste) |
           (static_cast<double>(random_ >> 40) < choice_.share * 0x1p24);
  }

  void begin_walks(Index node) {
    shortest_.clear();
    used_.clear();
    walk_ += arcs_.nodes + 1;
    visits_[node] = {walk_, walk_};
  }

  // One arc further back. Fails if that ends in a cycle, or where only a rounding error was left;
  // that flow is then taken away.
  bool walk_used(std::span<double> flow, Index arc, Index& node) {
    if (arc == kNone) {
      if (!used_.empty()) flow[used_.back()] = 0;
      return false;
    }
    used_.push_back(arc);
    node = arcs_.tail[arc];
    if (visits_[node].used < walk_) {
      visits_[node].used = walk_ + used_.size();
      return true;
    }
    const std::span<const Index> cycle = std::span(used_).subspan(visits_[node].used - walk_);
    has_cancelled = true;
    double least = kInf;
    for (const Index on_cycle : cycle) least = std::min(least, flow[on_cycle]);
    for (const Index on_cycle : cycle) flow[on_cycle] -= least;
    return false;
  }

  // For the arcs in use that are not in the tree. The lists are made without a branch.
  void add_detours(Index root, const ShortestPaths::Tree& tree, std::span<double> flow) {
    std::size_t count = 0;
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      chosen_[count] = arc;
      count += (flow[arc] > 0) & (tree.last_arc(arcs_.head[arc]) != arc);
    }
    considered += count;
    std::size_t taken = 0;
    for (const Index arc : std::span(chosen_).first(count)) {
      const double rise = tree.distance(arcs_.head[arc]) - tree.distance(arcs_.tail[arc]);
      chosen_[taken] = arc;
      taken += is_taken(flow[arc] * (choice_.length[arcs_.edge[arc]] - rise));
    }
    for (const Index arc : std::span(chosen_).first(taken)) {
      while (flow[arc] > 0 && !add_detour(root, tree, flow, arc)) poller_.after(used_.size());
    }
  }

  // Walks back from the arc's head both ways by turns, until the walks meet. Fails, to be tried
  // again, if it had to take flow away.
  bool add_detour(Index root, const ShortestPaths::Tree& tree, std::span<double> flow, Index arc) {
    const Index source = problem_.roots.node[root];
    Index on_tree = arcs_.head[arc], on_flow = on_tree;
    begin_walks(on_tree);
    if (!walk_used(flow, arc, on_flow)) return false;
    while (visits_[on_flow].shortest < walk_) {
      if (const Index last = tree.last_arc(on_tree); last != kNone) {
        shortest_.push_back(last);
        on_tree = arcs_.tail[last];
        visits_[on_tree].shortest = walk_ + shortest_.size();
        if (visits_[on_tree].used >= walk_) {
          on_flow = on_tree;
          break;
        }
      } else if (on_flow == source) {
        flow[arc] = 0;  // no open path leads to it
        return false;
      }
      if (on_flow != source && !walk_used(flow, heaviest_into(arcs_, flow, on_flow), on_flow)) {
        return false;
      }
    }
    shortest_.resize(visits_[on_flow].shortest - walk_);
    used_.resize(visits_[on_flow].used - walk_);
    const auto is_busy = [&](Index on_path) { return choice_.is_busy[arcs_.edge[on_path]]; };
    if (choice_.is_busy[problem_.edges] || std::ranges::any_of(used_, is_busy) ||
        std::ranges::any_of(shortest_, is_busy)) {
      add(root, kNone, shortest_, used_);
    }
    return true;
  }

  void add_pairs(Index root, const ShortestPaths::Tree& tree, std::span<double> flow,
                 std::span<const double> served) {
    const std::span<const Index> pairs = problem_.roots.pairs[root];
    std::size_t taken = 0;
    for (const Index pair : pairs) {
      const double weight = problem_.weight[pair], unserved = problem_.demand[pair] - served[pair];
      const double gain = weight - tree.distance(problem_.network.sink[pair]),
                   near = choice_.margin * weight;
      const bool may_move =
          ((unserved > 0) & (gain > -near)) | ((served[pair] > 0) & (gain < near));
      chosen_[taken] = pair;
      taken += may_move & is_taken(larger(gain * unserved, -gain * served[pair]));
      considered += may_move;
    }
    for (const Index pair : std::span(chosen_).first(taken))
      add_pair(root, tree, flow, pair, served[pair]);
  }

  // Along its shortest path, and also along one in use if it may have to be served less.
  void add_pair(Index root, const ShortestPaths::Tree& tree, std::span<double> flow, Index pair,
                double served) {
    const Index source = problem_.roots.node[root], sink = problem_.network.sink[pair];
    if (tree.distance(sink) == kInf) return;
    const bool may_fall =
        served > 0 && tree.distance(sink) > problem_.weight[pair] * (1 - choice_.margin);
    begin_walks(sink);
    bool carries_it = true;
    for (Index node = sink; node != source; node = arcs_.tail[shortest_.back()]) {
      shortest_.push_back(tree.last_arc(node));
      carries_it &= flow[shortest_.back()] >= served / 2;
    }
    add(root, pair, shortest_, {});
    if (!may_fall || carries_it) return;
    for (Index node = sink; node != source;) {
      if (!walk_used(flow, heaviest_into(arcs_, flow, node), node)) return;
    }
    add(root, pair, used_, {});
  }

  void add(Index root, Index pair, std::span<const Index> gains, std::span<const Index> loses) {
    const std::size_t begin = hops.size(), middle = begin + gains.size();
    for (const Index arc : gains) hops.push_back({arc, arcs_.edge[arc]});
    for (const Index arc : loses) hops.push_back({arc, arcs_.edge[arc]});
    all.push_back({begin, middle, hops.size(), root, pair});
  }

  // So that the processor can foresee where a sweep's loops end. Pieces keep their roots' flows
  // in the cache.
  void sort_by_length() {
    std::swap(hops, old_hops_);
    std::swap(all, unsorted_);
    hops.resize(old_hops_.size());
    all.clear();
    std::size_t end = 0;
    for (std::size_t first = 0; first < unsorted_.size(); first += kSortedTogether) {
      const auto piece =
          std::span(unsorted_).subspan(first, std::min(kSortedTogether, unsorted_.size() - first));
      shapes_.clear();
      for (const Exchange& exchange : piece) {
        const std::size_t gains = std::min(exchange.middle - exchange.begin, kLong - 1);
        shapes_.push_back(static_cast<Index>(
            std::min(exchange.end - exchange.middle, kLong - 1) * kLong + gains));
      }
      for (const Index place : Buckets(shapes_, kLong * kLong).item) {
        const Exchange& exchange = piece[place];
        all.push_back({end, end + exchange.middle - exchange.begin,
                       end + exchange.end - exchange.begin, exchange.root, exchange.pair,
                       exchange.idle_sweeps});
        for (std::size_t hop = exchange.begin; hop < exchange.end; ++hop)
          hops[end++] = old_hops_[hop];
      }
    }
    hops.resize(end);
  }
};

}  // namespace jaxmwu::flows
