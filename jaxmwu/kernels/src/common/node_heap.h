// The priority queue of Dijkstra's method: no distance pushed is below the last one popped.
#pragma once

#include <algorithm>
#include <vector>

#include "common/lanes.h"

namespace jaxmwu {

template <class Distance>
class NodeHeap {
 public:
  struct Item {
    Distance distance;
    Index node;
  };

  void start(Index root) {
    heap_.clear();
    tied_.assign(1, root);
    next_tied_ = 0;
    nearest_ = 0;
  }

  bool empty() const { return next_tied_ == tied_.size() && heap_.empty(); }

  // Ties wait in a queue, which is faster, and finds paths of few arcs where lengths are zero.
  void push(Distance distance, Index node) {
    if (distance == nearest_) return tied_.push_back(node);
    heap_.push_back({distance, node});
    std::push_heap(heap_.begin(), heap_.end(), kIsFurther);
  }

  Item pop() {
    if (next_tied_ < tied_.size()) return {nearest_, tied_[next_tied_++]};
    std::pop_heap(heap_.begin(), heap_.end(), kIsFurther);
    const Item item = heap_.back();
    heap_.pop_back();
    nearest_ = item.distance;
    return item;
  }

 private:
  static constexpr auto kIsFurther = [](const Item& first, const Item& second) {
    return first.distance > second.distance;
  };

  std::vector<Item> heap_;
  std::vector<Index> tied_;
  std::size_t next_tied_ = 0;
  Distance nearest_ = 0;
};

}  // namespace jaxmwu
