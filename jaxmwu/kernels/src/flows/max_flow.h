// Finds the maximum flow of one pair exactly, on capacities that are rounded to integers at a fine
// scale. What it proposes is certified like any other routing.
#pragma once

#include "flows/problem.h"
#include "flows/push_relabel.h"

namespace jaxmwu::flows {

class MaxFlow {
 public:
  MaxFlow(const Problem& problem, Poller& poller)
      : problem_(problem),
        arcs_(problem.arcs),
        poller_(poller),
        graph_(arcs_, poller),
        push_relabel_(graph_, poller) {}

  // Of the last call.
  double flow(Index arc) const { return graph_.flow(arc); }

  // Returns the pair's maximum flow, with duals of 1 on a minimum cut. It is infinite, and nothing
  // else of use, if a path has no limit.
  double maximise(Index pair, std::span<double> dual) {
    const Index source = problem_.network.source[pair], sink = problem_.network.sink[pair];
    const auto capacity = [&](Index arc) { return problem_.capacity(source, arc); };
    graph_.open([&](Index arc) { return Amount{capacity(arc) == kInf}; });
    const std::vector<char>& is_inside = graph_.reached_from(source);
    if (is_inside[sink]) return kInf;
    for (double most = problem_.set_cut_duals(source, is_inside, dual); true;) {
      const Amount supply = supply_for(2 * most) + 1;
      bool is_rounded = false;
      graph_.open([&](Index arc) {
        const Amount room = graph_.rounded_down(capacity(arc), supply);
        is_rounded |= room < supply && graph_.in_units(room) != capacity(arc);
        return room;
      });
      graph_.excess[source] = supply;
      graph_.excess[sink] = -supply;
      push_relabel_.run();
      graph_.return_excess();
      // A much smaller cut allows a finer scale.
      const double cut = problem_.set_cut_duals(source, graph_.reached_from(source), dual);
      const bool is_coarse = is_rounded && kMaxOverestimate * cut < std::exchange(most, cut);
      if (!is_coarse || poller_.stop_requested()) break;
    }
    return sent(source);
  }

  // Sends up to `wanted` within `first(arc)`, and what is left then within `extra(arc)` more.
  // Returns how much.
  template <class First, class Extra>
  double send(Index pair, double wanted, First first, Extra extra) {
    const Index source = problem_.network.source[pair], sink = problem_.network.sink[pair];
    const Amount supply = supply_for(wanted);
    const auto room = [&](Index arc, double given) {
      return arcs_.is_open_to(source, arc) ? graph_.rounded_down(given, supply) : 0;
    };
    graph_.open([&](Index arc) { return room(arc, first(arc)); });
    graph_.excess[source] = supply;
    graph_.excess[sink] = -supply;
    push_relabel_.run();
    for (Index arc = 0; arc < arcs_.size(); ++arc) {
      graph_.slot[graph_.slot_of(arc)].room += room(arc, extra(arc));
    }
    push_relabel_.run();
    graph_.return_excess();
    return sent(source);
  }

 private:
  static constexpr double kMaxOverestimate = 1024;

  const Problem& problem_;
  const Arcs& arcs_;
  Poller& poller_;
  Residual graph_;
  PushRelabel push_relabel_;

  Amount supply_for(double most) {
    graph_.scale = scale_for(most);
    return graph_.rounded_down(most, kUnlimited);
  }

  double sent(Index source) const {
    Amount total = 0;
    for (const Index arc : arcs_.leaving(source)) total += graph_.room_back(graph_.slot_of(arc));
    return graph_.in_units(total);
  }
};

}  // namespace jaxmwu::flows
