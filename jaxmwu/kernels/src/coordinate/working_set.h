// The working set: the columns that some lane uses or nearly uses, in order. All others are 0.
#pragma once

#include <utility>

#include "common/entries.h"

namespace jaxmwu::coordinate {

inline std::size_t random_below(std::size_t count, std::uint64_t& state) {
  state = state * 0xd1342543de82ef95 + 1;
  return (state >> 32) * count >> 32;
}

template <class Lanes>
struct WorkingSet {
  std::vector<Index> column;
  std::vector<Extent> extent;
  std::vector<Lanes> cost, upper, x;
  std::vector<Lanes> best;  // the best feasible point so far
  std::vector<Mask<Lanes>> may_move;
  std::vector<Index> movable;  // the slots that a sweep visits, in its order
  std::size_t movable_entries = 0;
  bool is_by_length = true;  // whether `movable` is

  Index size() const { return static_cast<Index>(column.size()); }

  void clear() {
    column.clear();
    extent.clear();
    cost.clear();
    upper.clear();
    x.clear();
    best.clear();
    may_move.clear();
    movable.clear();
    movable_entries = 0;
  }

  // A fixed order can circle for ever on symmetric LPs. Columns of one length stay together
  // unless the shuffle is `thorough`, so that the processor can foresee where their loops end.
  void shuffle(std::uint64_t& random, bool thorough) {
    is_by_length = !thorough;
    const auto length = [&](std::size_t turn) {
      return extent[movable[turn]].end - extent[movable[turn]].begin;
    };
    for (std::size_t turn = 1, first = 0; turn < movable.size(); ++turn) {
      if (!thorough && length(turn) != length(first)) first = turn;
      std::swap(movable[turn], movable[first + random_below(turn + 1 - first, random)]);
    }
  }

  void add(Index col, Extent place, Lanes its_cost, Lanes room, Lanes now, Lanes best_so_far,
           Mask<Lanes> moving) {
    may_move.push_back(moving);
    if (any(moving)) {
      movable.push_back(size());
      movable_entries += place.end - place.begin;
    }
    column.push_back(col);
    extent.push_back(place);
    cost.push_back(its_cost);
    upper.push_back(room);
    x.push_back(now);
    best.push_back(best_so_far);
  }
};

}  // namespace jaxmwu::coordinate
