// Dinic's maximum-flow method. It suits the search for violated cuts, which needs many small flows
// that stop at a requirement and go on after a capacity has risen.
#pragma once

#include "common/arcs.h"
#include "common/threads.h"

namespace jaxmwu::designs {

// Each link has two slots: `2 * link` from its tail to its head, and the next one back.
class Residual {
 public:
  std::vector<double> room;    // the residual capacity of each slot
  std::vector<double> flow;    // of each link
  std::vector<Index> reached;  // by the last search

  Residual(Index nodes, std::span<const Index> tails, std::span<const Index> heads, Poller& poller)
      : room(2 * tails.size()),
        flow(tails.size()),
        poller_(poller),
        level_(nodes, kNone),
        tried_(nodes) {
    for (std::size_t link = 0; link < tails.size(); ++link) {
      from_.push_back(tails[link]);
      from_.push_back(heads[link]);
    }
    leaving_ = Buckets(from_, nodes);
  }

  Index from(Index slot) const { return from_[slot]; }
  Index to(Index slot) const { return from_[slot ^ 1]; }
  std::span<const Index> leaving(Index node) const { return leaving_[node]; }
  bool is_reached(Index node) const { return level_[node] != kNone; }

  void send(Index slot, double amount) {
    room[slot] -= amount;
    room[slot ^ 1] += amount;
    flow[slot / 2] += slot & 1 ? -amount : amount;
  }

  // Sends up to `wanted` more, and returns how much. If that is less, `reached` is the sources'
  // side of a minimum cut. It is infinite, and the flow of no use, if a path has no limit.
  template <class IsSink>
  double push(std::span<const Index> sources, IsSink is_sink, double wanted) {
    double sent = 0;
    while (sent < wanted && search<false>(sources, is_sink)) {
      for (const Index node : reached) tried_[node] = 0;
      for (const Index source : sources) {
        while (sent < wanted && find_path(source, is_sink)) {
          double amount = wanted - sent;
          for (const Index slot : path_) amount = std::min(amount, room[slot]);
          if (amount == kInf) return amount;
          for (const Index slot : path_) send(slot, amount);
          sent = amount == wanted - sent ? wanted : sent + amount;
        }
      }
    }
    return sent;
  }

  // Breadth-first search from `starts`, or toward them. Returns whether it met an end.
  template <bool kBackward, class IsEnd>
  bool search(std::span<const Index> starts, IsEnd is_end) {
    for (const Index node : reached) level_[node] = kNone;
    reached.assign(starts.begin(), starts.end());
    for (const Index node : starts) level_[node] = 0;
    Index last_level = kNone;
    for (std::size_t next = 0; next < reached.size() && level_[reached[next]] < last_level;
         ++next) {
      const Index node = reached[next];
      for (const Index slot : leaving(node)) {
        const Index other = to(slot);
        if (!(room[slot ^ kBackward] > 0) || is_reached(other)) continue;
        level_[other] = level_[node] + 1;
        reached.push_back(other);
        if (is_end(other)) last_level = level_[other];
      }
    }
    poller_.after(8 * reached.size());
    return last_level != kNone;
  }

 private:
  Poller& poller_;
  std::vector<Index> from_, level_, tried_, path_;
  Buckets leaving_;

  // Finds a path in the level graph. No slot is tried again once it has led nowhere.
  template <class IsSink>
  bool find_path(Index node, IsSink is_sink) {
    for (path_.clear(); !is_sink(node);) {
      const std::span<const Index> slots = leaving(node);
      Index& tried = tried_[node];
      while (tried < slots.size() &&
             !(room[slots[tried]] > 0 && level_[to(slots[tried])] == level_[node] + 1)) {
        ++tried;
      }
      if (tried < slots.size()) {
        path_.push_back(slots[tried]);
        node = to(slots[tried]);
      } else if (path_.empty()) {
        return false;
      } else {
        node = from(path_.back());
        ++tried_[node];
        path_.pop_back();
      }
    }
    poller_.after(4 * path_.size());
    return true;
  }
};

}  // namespace jaxmwu::designs
