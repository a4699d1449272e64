// Goldberg and Tarjan's push-relabel method for a maximum preflow, with the highest label first,
// global relabelling and the gap rule.
#pragma once

#include "flows/residual.h"

namespace jaxmwu::flows {

class PushRelabel {
 public:
  PushRelabel(Residual& graph, Poller& poller)
      : graph_(graph), poller_(poller), nodes_(graph.nodes), label_(nodes_), current_(nodes_) {}

  // Moves excess to nodes with a deficit, until no path with room leads from one to the other.
  void run() {
    const std::size_t between_updates = kWorkForNode * nodes_ + graph_.size();
    do {
      relabel_globally();
      while (work_ < between_updates) {
        while (top_active_ > 0 && active_.first(top_active_) == kNone) --top_active_;
        const Index node = active_.first(top_active_);
        if (node == kNone) break;
        active_.remove(top_active_, node);
        discharge(node);
      }
    } while ((has_waiting_ || work_ >= between_updates) && !poller_.stop_requested());
  }

 private:
  static constexpr std::size_t kWorkForNode = 15, kWorkForRelabel = 12;
  static constexpr int kMaxJumps = 6;

  Residual& graph_;
  Poller& poller_;
  const Index nodes_;
  // At most the distance to a deficit, or `nodes_` where none is in reach.
  std::vector<Index> label_;
  std::vector<Index> current_, queue_;
  NodeLists active_, idle_;  // by label
  Index top_active_ = 0, top_ = 0;
  std::size_t work_ = 0;
  // A node whose label keeps jumping is likely cut off, and waits for the next global relabelling.
  std::vector<std::uint8_t> jumps_;
  bool has_waiting_ = false;

  void file(Index node) {
    const bool is_active = graph_.excess[node] > 0;
    (is_active ? active_ : idle_).add(label_[node], node);
    if (is_active) top_active_ = std::max(top_active_, label_[node]);
  }

  void relabel_globally() {
    active_.reset(nodes_, nodes_);
    idle_.reset(nodes_, nodes_);
    queue_.clear();
    jumps_.assign(nodes_, 0);
    has_waiting_ = false;
    top_active_ = top_ = 0;
    for (Index node = 0; node < nodes_; ++node) {
      label_[node] = graph_.excess[node] < 0 ? 0 : nodes_;
      if (label_[node] == 0) queue_.push_back(node);
    }
    for (std::size_t next = 0; next < queue_.size(); ++next) {
      const Index node = queue_[next];
      top_ = label_[node];
      current_[node] = graph_.leaving(node).first;
      file(node);
      for (const Index at : graph_.leaving(node)) {
        const Index other = graph_.slot[at].head;
        if (label_[other] != nodes_ || graph_.room_back(at) == 0) continue;
        label_[other] = top_ + 1;
        queue_.push_back(other);
      }
    }
    poller_.after(std::exchange(work_, 0) + graph_.size());
  }

  void discharge(Index node) {
    const IndexRange slots = graph_.leaving(node);
    while (true) {
      const Index label = label_[node];
      for (const Index at : IndexRange{current_[node], slots.last}) {
        const auto [head, reverse, room] = graph_.slot[at];
        if (room == 0 || label_[head] + 1 != label) continue;
        const bool was_idle = graph_.excess[head] <= 0;
        graph_.push(node, at, std::min(room, graph_.excess[node]));
        if (was_idle && graph_.excess[head] > 0) {
          idle_.remove(label - 1, head);
          file(head);
        }
        if (graph_.excess[node] > 0) continue;
        current_[node] = at;
        return idle_.add(label, node);
      }
      if (active_.first(label) == kNone && idle_.first(label) == kNone) return close_gap(node);
      relabel(node, slots);
      if (label_[node] == nodes_) return;
      top_ = std::max(top_, label_[node]);
      if (label_[node] == label + 1 || ++jumps_[node] < kMaxJumps) continue;
      has_waiting_ = true;
      return idle_.add(label_[node], node);
    }
  }

  void relabel(Index node, IndexRange slots) {
    Index least = nodes_ - 1, best = slots.first;
    for (const Index at : slots) {
      const Index label = graph_.slot[at].room > 0 ? label_[graph_.slot[at].head] : nodes_;
      best = label < least ? at : best;
      least = std::min(label, least);
    }
    label_[node] = least + 1;
    current_[node] = best;
    work_ += kWorkForRelabel + (slots.last - slots.first);
  }

  // The node was the last with its label, so none with a higher one can reach a deficit.
  void close_gap(Index last) {
    const Index gap = std::exchange(label_[last], nodes_);
    for (; top_ > gap; --top_) {
      for (Index node = idle_.first(top_); node != kNone; node = idle_.next(node)) {
        label_[node] = nodes_;
      }
      idle_.clear(top_);
    }
  }
};

}  // namespace jaxmwu::flows
