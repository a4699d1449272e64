// The part of the LP that a block of sweeps works on: the movable columns, on the rows that may
// bind.
#pragma once

#include "coordinate/lp.h"
#include "coordinate/working_set.h"

namespace jaxmwu::coordinate {

// A mean is kept as its distance from the block's start, which loses no digits.
template <class Lanes>
struct Coordinate {
  Lanes x, cost, step, upper, mean_move;
};

// What has fallen to zero must not linger as a rounding error.
template <class Lanes>
Lanes without_remainder(Lanes start, Lanes move) {
  constexpr RealOf<Lanes> kRemainder = 8 * FloatRange<Lanes>::kUlp;
  const Lanes end = start + move;
  return magnitude(end) > kRemainder * magnitude(start) ? end : Lanes{};
}

template <class Lanes, class Value>
class Block {
 public:
  static constexpr bool kValuesVary = Lp<Lanes, Value>::kValuesVary;

  std::vector<Index> rows;  // the caller chooses them; `entries` has their places here
  std::vector<Coordinate<Lanes>> coordinates;  // in the order of a sweep
  std::vector<Extent> extents;
  std::size_t size = 0;  // in entries

  Block(const Lp<Lanes, Value>& lp, Poller& poller) : lp_(lp), poller_(poller) {}

  // Whether each column has every row, in order, and follows the one before it.
  bool is_dense() const { return kValuesVary && lp_.matrix.is_full(); }

  Entries<Value> entries() const {
    return has_all_rows() && !is_dense() ? lp_.all_entries() : Entries<Value>{places_, values_};
  }

  // A slot's `column` without rows that were left out, or else as it is.
  Entries<Value> in_kept_rows(Index slot, Entries<Value> column) const {
    if (turn_of_.empty() || turn_of_[slot] == kNone) return column;
    return Entries<Value>(rows_of_places_, values_).within(extents[turn_of_[slot]]);
  }

  // With `by_length`, columns that lose rows are sorted again, as the working set's are.
  void read(const WorkingSet<Lanes>& set, bool by_length) {
    coordinates.clear();
    extents.clear();
    turn_of_.clear();
    if constexpr (kValuesVary) {
      if (is_dense()) return read_dense(set);
    }
    slots_ = set.movable;
    size = set.movable_entries;
    for (const Index slot : slots_) extents.push_back(set.extent[slot]);
    if (!has_all_rows()) {
      leave_out_rows();
      if (by_length) sort_by_length();
      turn_of_.assign(set.size(), kNone);
      for (Index turn = 0; turn < slots_.size(); ++turn) turn_of_[slots_[turn]] = turn;
    }
    for (const Index slot : slots_) {
      coordinates.push_back({set.x[slot], set.cost[slot], Lanes{}, set.upper[slot], Lanes{}});
    }
  }

  // Gives the columns of a sparse block a new order.
  void shuffle(std::uint64_t& random) {
    if (is_dense()) return;
    for (std::size_t turn = 1; turn < slots_.size(); ++turn) {
      const std::size_t other = random_below(turn + 1, random);
      std::swap(slots_[turn], slots_[other]);
      std::swap(coordinates[turn], coordinates[other]);
      std::swap(extents[turn], extents[other]);
    }
    for (Index turn = 0; turn < slots_.size() && !turn_of_.empty(); ++turn)
      turn_of_[slots_[turn]] = turn;
  }

  // Moves each variable to its mean.
  void write(WorkingSet<Lanes>& set) const {
    for (std::size_t turn = 0; turn < coordinates.size() && !is_dense(); ++turn) {
      Lanes& x = set.x[slots_[turn]];
      x = without_remainder(x, coordinates[turn].mean_move);
    }
    for (std::size_t index = 0; index < kWidth<Lanes> && is_dense(); ++index) {
      for (std::size_t turn = 0; const Index slot : slots_of_lane_[index]) {
        const auto move = lane(coordinates[turn++].mean_move, index);
        set_lane(set.x[slot], index, without_remainder(lane(set.x[slot], index), move));
      }
    }
  }

 private:
  const Lp<Lanes, Value>& lp_;
  Poller& poller_;
  std::vector<Index> slots_, turn_of_, place_of_row_, starts_;
  std::vector<Index> places_, rows_of_places_;  // of each entry of the copy
  std::vector<Value> values_;
  std::array<std::vector<Index>, kWidth<Lanes>> slots_of_lane_;

  bool has_all_rows() const { return rows.size() == lp_.rows; }

  void make_room(std::size_t count) {
    if (count <= places_.size()) return;
    places_.resize(count);
    if constexpr (!std::is_same_v<Value, Unit>) values_.resize(count);
  }

  // Each piece of the columns is copied to where it would begin with all rows.
  void leave_out_rows() {
    place_of_row_.assign(lp_.rows, kNone);
    for (Index place = 0; place < rows.size(); ++place) place_of_row_[rows[place]] = place;
    make_room(size);
    rows_of_places_.resize(places_.size());
    starts_.assign(1, 0);
    for (const auto [begin, end] : extents) starts_.push_back(starts_.back() + (end - begin));
    poller_.in_pieces(extents.size(), size, [&](std::size_t turn, std::size_t last) {
      for (Index end = starts_[turn]; turn < last; ++turn) {
        const Index begin = end;
        for (auto [row, entry] : lp_.all_entries().within(extents[turn])) {
          const Index place = place_of_row_[row];
          places_[end] = place;
          rows_of_places_[end] = row;
          if constexpr (!std::is_same_v<Value, Unit>) values_[end] = entry;
          end += place != kNone;
        }
        extents[turn] = {begin, end};
      }
    });
    size = 0;
    for (const auto [begin, end] : extents) size += end - begin;
  }

  void sort_by_length() {
    constexpr Index kLong = 32;  // longer ones need no order
    std::vector<Index> keys;
    for (const auto [begin, end] : extents) keys.push_back(kLong - std::min(end - begin, kLong));
    const std::vector<Index> slots = std::exchange(slots_, {});
    const std::vector<Extent> unsorted = std::exchange(extents, {});
    for (const Buckets sorted(keys, kLong + 1); const Index turn : sorted.item) {
      slots_.push_back(slots[turn]);
      extents.push_back(unsorted[turn]);
    }
  }

  // Returns the most that any lane has.
  std::size_t list_slots_of_lanes(const WorkingSet<Lanes>& set) {
    std::size_t most = 0;
    for (std::size_t index = 0; index < kWidth<Lanes>; ++index) {
      std::vector<Index>& slots = slots_of_lane_[index];
      slots.resize(set.movable.size());
      std::size_t count = 0;
      for (const Index slot : set.movable) {
        slots[count] = slot;
        count += lane(set.may_move[slot], index) != 0;
      }
      slots.resize(count);
      most = std::max(most, count);
    }
    return most;
  }

  // All columns have the same rows, so each lane takes only those that it may move.
  void read_dense(const WorkingSet<Lanes>& set) {
    constexpr Members kAll{0, kWidth<Lanes>};
    const std::size_t turns = list_slots_of_lanes(set);
    const Entries<Value> all = lp_.all_entries();
    make_room(size = turns * rows.size());
    Index end = 0;
    for (std::size_t turn = 0; turn < turns; ++turn) {
      const auto has_more = [&](std::size_t index) { return turn < slots_of_lane_[index].size(); };
      std::array<std::size_t, kWidth<Lanes>> slot, begin;
      for (std::size_t index = 0; index < kWidth<Lanes>; ++index) {
        slot[index] = has_more(index) ? slots_of_lane_[index][turn] : 0;
        begin[index] = set.extent[slot[index]].begin;
      }
      const Mask<Lanes> is_used = gather<Lanes>(kAll, has_more) != 0;
      const auto of_slots = [&](std::span<const Lanes> values) {
        const auto read = [&](std::size_t index) { return lane(values[slot[index]], index); };
        return is_used ? gather<Lanes>(kAll, read) : Lanes{};
      };
      coordinates.push_back(
          {of_slots(set.x), of_slots(set.cost), Lanes{}, of_slots(set.upper), Lanes{}});
      extents.push_back({end, end + static_cast<Index>(rows.size())});
      for (Index place = 0; const Index row : rows) {
        places_[end] = place++;
        values_[end++] = gather<Lanes>(
            kAll, [&](std::size_t index) { return lane(all.value(begin[index] + row), index); });
      }
    }
  }
};

}  // namespace jaxmwu::coordinate
