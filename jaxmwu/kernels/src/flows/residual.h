// The residual graph of a flow from one root. Amounts and costs are integers, so that no rounding
// error can leave an excess that has nowhere to go, or make a cycle look negative.
#pragma once

#include "common/arcs.h"
#include "common/threads.h"

namespace jaxmwu::flows {

using Amount = std::int64_t;
using Cost = std::int64_t;

inline constexpr std::int64_t kUnlimited = std::numeric_limits<std::int64_t>::max();

// The largest power of two that keeps this size well within the integers.
inline double scale_for(double size) {
  constexpr int kBits = 61;
  return size > 0 ? std::ldexp(1.0, kBits - 1 - std::ilogb(size)) : 1;
}

// Each arc has a slot at its tail, and a reverse slot at its head whose room is the arc's flow.
class Residual {
 public:
  struct Slot {
    Index head, reverse;
    Amount room;
  };

  const Index nodes;
  std::vector<Slot> slot;
  std::vector<Cost> cost;      // of each slot, in a minimum-cost flow
  std::vector<Amount> excess;  // of each node; negative for a demand that is not met
  double scale = 1;            // the amount that stands for a unit of flow

  Residual(const Arcs& arcs, Poller& poller)
      : nodes(arcs.nodes),
        slot(2 * std::size_t{arcs.size()}),
        excess(nodes),
        arcs_(arcs),
        poller_(poller),
        first_(nodes + 1),
        first_reverse_(nodes) {
    for (Index node = 0; node < nodes; ++node) {
      first_reverse_[node] = first_[node] + (arcs.leaving(node).last - arcs.leaving(node).first);
      first_[node + 1] = first_reverse_[node] + static_cast<Index>(arcs.entering(node).size());
    }
    for (Index node = 0; node < nodes; ++node) {
      Index back = first_reverse_[node];
      for (const Index arc : arcs.entering(node)) {
        slot[slot_of(arc)] = {node, back, 0};
        slot[back++] = {arcs.tail[arc], slot_of(arc), 0};
      }
    }
  }

  Index size() const { return static_cast<Index>(slot.size()); }
  IndexRange leaving(Index node) const { return {first_[node], first_[node + 1]}; }
  Index slot_of(Index arc) const {
    const Index node = arcs_.tail[arc];
    return first_[node] + (arc - arcs_.leaving(node).first);
  }
  Index tail(Index at) const { return slot[slot[at].reverse].head; }
  Amount room_back(Index at) const { return slot[slot[at].reverse].room; }

  Amount rounded_down(double units, Amount most) const {
    return units * scale < static_cast<double>(most) ? static_cast<Amount>(units * scale) : most;
  }
  double in_units(Amount amount) const { return static_cast<double>(amount) / scale; }
  double flow(Index arc) const { return in_units(room_back(slot_of(arc))); }

  // Empties all arcs, and gives each `capacity(arc)`.
  template <class Capacity>
  void open(Capacity capacity) {
    std::ranges::fill(excess, 0);
    for (Index node = 0; node < nodes; ++node) {
      Index at = first_[node];
      for (const Index arc : arcs_.leaving(node)) slot[at++].room = capacity(arc);
      for (; at < first_[node + 1]; ++at) slot[at].room = 0;
    }
  }

  // Changes no excess.
  void send(Index at, Amount amount) {
    slot[at].room -= amount;
    slot[slot[at].reverse].room += amount;
  }

  void push(Index node, Index at, Amount amount) {
    send(at, amount);
    excess[node] -= amount;
    excess[slot[at].head] += amount;
  }

  // Marks the nodes that the root reaches by slots with room.
  const std::vector<char>& reached_from(Index root) {
    state_.assign(nodes, false);
    state_[root] = true;
    order_.assign(1, root);
    for (std::size_t next = 0; next < order_.size(); ++next) {
      for (const Index at : leaving(order_[next])) {
        if (slot[at].room == 0 || std::exchange(state_[slot[at].head], true)) continue;
        order_.push_back(slot[at].head);
      }
    }
    poller_.after(size());
    return state_;
  }

  // Turns a preflow into a flow without cycles, by sending each excess back where it came from.
  void return_excess() {
    const auto brings_flow = [&](Index, Index at) { return slot[at].room > 0; };
    for (const Index node : sorted(first_reverse_, brings_flow, true)) {
      for (Index at = first_reverse_[node]; excess[node] > 0 && at < first_[node + 1]; ++at) {
        push(node, at, std::min(excess[node], slot[at].room));
      }
    }
  }

  // Sorts the nodes topologically by the slots that `follows(node, slot)`. A cycle gives no nodes.
  template <class Follows>
  std::span<const Index> sorted(Follows follows) {
    return sorted(std::span(first_).first(nodes), follows, false);
  }

 private:
  enum State : char { kUnseen, kOnPath, kSorted };

  const Arcs& arcs_;
  Poller& poller_;
  std::vector<Index> first_, first_reverse_;
  std::vector<Index> order_, path_, current_;
  std::vector<char> state_;

  template <class Follows>
  std::span<const Index> sorted(std::span<const Index> from, Follows follows, bool cancels_cycles) {
    current_.assign(from.begin(), from.end());
    state_.assign(nodes, kUnseen);
    order_.resize(nodes);
    Index left = nodes;
    for (Index start = 0; left > 0; start += state_[start] == kSorted) {
      if (state_[start] == kSorted) continue;
      for (path_.assign(1, start); !path_.empty();) {
        const Index node = path_.back(), end = first_[node + 1];
        state_[node] = kOnPath;
        Index at = current_[node];
        while (at < end && !(follows(node, at) && state_[slot[at].head] != kSorted)) ++at;
        current_[node] = at;
        if (at == end) {
          state_[node] = kSorted;
          order_[--left] = node;
          path_.pop_back();
        } else if (state_[slot[at].head] == kUnseen) {
          path_.push_back(slot[at].head);
        } else if (cancels_cycles) {
          cancel_cycle(slot[at].head);
        } else {
          return {};
        }
      }
    }
    poller_.after(size());
    return order_;
  }

  // Saturates the cycle from `first` to the path's end, and cuts the path at the first full slot.
  void cancel_cycle(Index first) {
    const auto begin = std::find(path_.rbegin(), path_.rend(), first).base() - 1;
    const std::span<const Index> cycle(begin, path_.end());
    const auto room = [&](Index node) { return slot[current_[node]].room; };
    const auto tightest = std::ranges::min_element(begin, path_.end(), {}, room);
    const Amount amount = room(*tightest);
    for (const Index node : cycle) send(current_[node], amount);
    poller_.after(4 * cycle.size());
    for (const Index node : std::span(tightest + 1, path_.end())) state_[node] = kUnseen;
    path_.erase(tightest + 1, path_.end());
  }
};

// A doubly linked list of nodes for each key, with each node in at most one.
class NodeLists {
 public:
  void reset(Index nodes, std::size_t keys) {
    links_.resize(nodes);
    first_.assign(keys, kNone);
  }
  // Adds empty lists if there are fewer.
  void reserve(std::size_t keys) {
    if (keys > first_.size()) first_.resize(2 * keys, kNone);
  }

  Index first(Index key) const { return first_[key]; }
  Index next(Index node) const { return links_[node].next; }
  void clear(Index key) { first_[key] = kNone; }

  void add(Index key, Index node) {
    links_[node] = {kNone, first_[key]};
    if (first_[key] != kNone) links_[first_[key]].previous = node;
    first_[key] = node;
  }

  void remove(Index key, Index node) {
    const auto [previous, next] = links_[node];
    (previous == kNone ? first_[key] : links_[previous].next) = next;
    if (next != kNone) links_[next].previous = previous;
  }

 private:
  struct Links {
    Index previous, next;
  };
  std::vector<Links> links_;
  std::vector<Index> first_;
};

}  // namespace jaxmwu::flows
