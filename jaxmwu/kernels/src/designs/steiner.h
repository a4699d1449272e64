// Minimum spanning trees, for the local search over a Steiner tree's branch nodes.
#pragma once

#include <algorithm>
#include <numeric>
#include <span>
#include <vector>

#include "common/threads.h"
#include "common/views.h"

namespace jaxmwu::designs {

// The shortest spanning tree on some chosen nodes, under the distances between all nodes.
class SpanningTree {
 public:
  SpanningTree(View<const double> distance, std::span<const Index> chosen, Poller& poller)
      : distance_(distance),
        chosen_(chosen),
        poller_(poller),
        length_(grow(chosen.size(), links_)) {}

  // Of the tree without the node if it is chosen, and otherwise with it.
  double length_after_changing(Index node) {
    const auto place = static_cast<std::size_t>(std::ranges::find(chosen_, node) - chosen_.begin());
    return place < chosen_.size() ? grow(place, scratch_) : length_with(node);
  }

 private:
  // Between two places among the chosen nodes.
  struct Link {
    std::size_t child, parent;
    double length;
  };

  View<const double> distance_;
  std::span<const Index> chosen_;
  Poller& poller_;
  std::vector<Link> links_, scratch_;
  std::vector<double> longest_;
  double length_;

  // By Prim's method, which lists each parent before its children.
  double grow(std::size_t left_out, std::vector<Link>& links) const {
    links.clear();
    for (std::size_t place = 0; place < chosen_.size(); ++place) {
      if (place != left_out) links.push_back({place, place, links.empty() ? 0 : kInfinity<double>});
    }
    double length = 0;
    for (std::size_t joined = 0; joined < links.size(); ++joined) {
      const std::size_t last = links[joined].child;
      length += links[joined].length;
      std::size_t nearest = joined + 1;
      for (std::size_t next = joined + 1; next < links.size(); ++next) {
        const double offer = distance_(0, chosen_[last], chosen_[links[next].child]);
        if (offer < links[next].length) {
          links[next].parent = last;
          links[next].length = offer;
        }
        nearest = links[next].length < links[nearest].length ? next : nearest;
      }
      if (nearest < links.size()) std::swap(links[joined + 1], links[nearest]);
      poller_.after(links.size());
    }
    return length;
  }

  // The node is linked to all, and from the leaves up each cycle loses its longest link.
  double length_with(Index node) {
    longest_.clear();
    for (const Index other : chosen_) longest_.push_back(distance_(0, node, other));
    double length = std::accumulate(longest_.begin(), longest_.end(), length_);
    for (std::size_t turn = links_.size(); turn-- > 1;) {
      const auto [child, parent, link_length] = links_[turn];
      const double by_child = std::max(longest_[child], link_length);
      length -= std::max(by_child, longest_[parent]);
      longest_[parent] = std::min(by_child, longest_[parent]);
    }
    poller_.after(chosen_.size());
    return length;
  }
};

}  // namespace jaxmwu::designs
