// The method of multipliers, with one Gauss-Seidel sweep between two updates of the prices.
// Entries may have any sign, and rows any sense. Nothing here has to be right for an answer to be.
#pragma once

#include <vector>

#include "core.h"
#include "group.h"

namespace jaxmwu {

template <class Lanes, class Value>
class Sweeps {
 public:
  using Real = RealOf<Lanes>;

  std::vector<Lanes> price, penalty;  // of each row
  Lanes stretch{};                    // the factor on the capacities, if that is the objective
  // How far the last block moved each side, squared, in the metric of its steps.
  Lanes x_moved{}, price_moved{};

  explicit Sweeps(const Group<Lanes, Value>& group)
      : price(group.rows), penalty(group.rows), group_(group) {}

  // Runs up to `count` sweeps from `core.x`, whose rows hold `load`, and ends at their mean.
  // Gives how many it ran.
  int run(Core<Lanes>& core, std::span<const Sum<Lanes>> load, Mask<Lanes> running,
          Lanes relaxation, int count, Pace& pace) {
    choose_rows(load, running);
    choose_entries(core);
    set_steps(core, relaxation);
    int done = 0;
    for (; done < count && !pace.crew().hurried(); ++done) {
      const Real weight = static_cast<Real>(count - done) / static_cast<Real>(count);
      switch (group_.senses) {
        case Senses::kAtMost:
          sweep<Senses::kAtMost>(weight);
          break;
        case Senses::kAtLeast:
          sweep<Senses::kAtLeast>(weight);
          break;
        case Senses::kExactly:
          sweep<Senses::kExactly>(weight);
          break;
        case Senses::kSeveral:
          sweep<Senses::kSeveral>(weight);
          break;
      }
      pace.after(core.movable_entries + kept_.size());
    }
    finish(core);
    return done;
  }

 private:
  static constexpr Real kPriceStep = Real(1.7);  // above 1, so that a price reaches zero exactly
  static constexpr Real kRoom = Real(0.15), kIdleStiffness = Real(0.05);
  static constexpr std::size_t kShortColumn = 4;  // is updated sooner than a branch is mispredicted

  // A mean is kept as its distance from the block's start, which loses no digits.
  struct Coordinate {
    Lanes x, cost, step, upper, mean_move;
  };

  const Group<Lanes, Value>& group_;
  // The rows that a block works on. The vectors after it have an entry for each of those.
  std::vector<Index> kept_;
  std::vector<Lanes> pressure_;  // price + penalty * (load - limit)
  std::vector<Lanes> price_, penalty_, mean_move_, stiffness_;
  std::vector<Real> least_, most_;
  std::vector<Coordinate> coordinates_;
  std::vector<Extent> extents_;
  Coordinate stretch_{};
  // A copy of the core's entries, if rows are left out.
  std::vector<Index> place_of_row_, own_rows_;
  std::vector<Value> own_values_;

  bool has_all_rows() const { return kept_.size() == group_.rows; }
  Entries<Value> entries() const {
    return has_all_rows() ? group_.all_entries() : Entries<Value>{own_rows_, own_values_};
  }
  Lanes excess(Index row, Lanes load) const {
    const bool is_stretched = group_.kind == Kind::kStretch && row < group_.pack_rows;
    return load - (is_stretched ? stretch * group_.limit[row] : group_.limit[row]);
  }

  // Rows without a price and with much room are left out, if they are many.
  void choose_rows(std::span<const Sum<Lanes>> load, Mask<Lanes> running) {
    kept_.clear();
    for (Index row = 0; row < group_.rows && group_.kind != Kind::kStretch; ++row) {
      const Lanes over = excess(row, load[row].value), limit = group_.limit[row];
      const Mask<Lanes> has_room = group_.most_price[row] == 0    ? over > kRoom * limit
                                   : group_.least_price[row] == 0 ? over < -kRoom * limit
                                                                  : Mask<Lanes>{};
      if (any(running & (penalty[row] > 0) & ((price[row] != 0) | !has_room))) kept_.push_back(row);
    }
    if (group_.kind == Kind::kStretch || kept_.size() > group_.rows - group_.rows / 4) {
      kept_.resize(group_.rows);
      std::iota(kept_.begin(), kept_.end(), 0);
    }
    for (auto* each : {&pressure_, &price_, &penalty_, &mean_move_, &stiffness_})
      each->resize(kept_.size());
    least_.resize(kept_.size()), most_.resize(kept_.size());
    for (Index place = 0; place < kept_.size(); ++place) {
      const Index row = kept_[place];
      price_[place] = price[row], penalty_[place] = penalty[row], mean_move_[place] = Lanes{};
      least_[place] = group_.least_price[row], most_[place] = group_.most_price[row];
      pressure_[place] = price[row] + penalty[row] * excess(row, load[row].value);
      // A row without a price is likely to stay slack, and then resists no move.
      stiffness_[place] = price[row] == 0 && least_[place] != -most_[place]
                              ? kIdleStiffness * penalty[row]
                              : penalty[row];
    }
  }

  void choose_entries(const Core<Lanes>& core) {
    extents_.clear();
    if (has_all_rows()) {
      for (const Index slot : core.movable) extents_.push_back(core.extent[slot]);
      return;
    }
    place_of_row_.assign(group_.rows, kNoRow);
    for (Index place = 0; place < kept_.size(); ++place) place_of_row_[kept_[place]] = place;
    own_rows_.resize(std::max(own_rows_.size(), core.movable_entries));
    if constexpr (!std::is_same_v<Value, Unit>) own_values_.resize(own_rows_.size());
    Index end = 0;
    for (const Index slot : core.movable) {
      const Index begin = end;
      for (auto [row, entry] : group_.all_entries().within(core.extent[slot])) {
        const Index place = place_of_row_[row];
        own_rows_[end] = place;
        if constexpr (!std::is_same_v<Value, Unit>) own_values_[end] = entry;
        end += place != kNoRow;
      }
      extents_.push_back({begin, end});
    }
  }

  void set_steps(const Core<Lanes>& core, Lanes relaxation) {
    const auto step_for = [&](Lanes curvature) {
      return smaller(relaxation / curvature, Range<Lanes>::kAbsurd);
    };
    const Entries<Value> all = entries();
    const std::span<const Lanes> stiffness = stiffness_;
    coordinates_.resize(core.movable.size());
    for (std::size_t turn = 0; turn < core.movable.size(); ++turn) {
      const Index slot = core.movable[turn];
      const Lanes curvature =
          all.within(extents_[turn]).template sum<Lanes>([&](Index row, Value entry) {
            return entry * (entry * stiffness[row]);
          });
      coordinates_[turn] = {core.x[slot], core.cost[slot], step_for(curvature), core.upper[slot],
                            Lanes{}};
    }
    Lanes curvature{};
    for (Index row = 0; row < group_.pack_rows && group_.kind == Kind::kStretch; ++row) {
      curvature += penalty[row] * group_.limit[row] * group_.limit[row];
    }
    stretch_ = {stretch, all_lanes<Lanes>(1), step_for(curvature), kInfinity<Lanes>, Lanes{}};
  }

  // Moves a variable to where its reduced cost is zero, as far as its bounds allow. `weight` is
  // the share of the block for which a move made now will count.
  static Lanes relax(Coordinate& own, Lanes charge, Real weight) {
    const Lanes target = clamp(own.x - own.step * (own.cost + charge), Lanes{}, own.upper);
    const Lanes move = target - own.x;
    own.x = target;
    own.mean_move += weight * move;
    return move;
  }

  template <Senses kSenses>
  [[gnu::noinline]] void sweep(Real weight) {
    const Entries<Value> all = entries();
    const std::span<Lanes> pressure = pressure_, prices = price_, mean_move = mean_move_;
    const std::span<const Lanes> penalties = penalty_;
    const std::span<const Real> least = least_, most = most_;
    const auto with_its_sign = [=](std::size_t row, Lanes value) {
      if constexpr (kSenses == Senses::kAtMost) return larger(value, Lanes{});
      if constexpr (kSenses == Senses::kAtLeast) return smaller(value, Lanes{});
      if constexpr (kSenses == Senses::kExactly) return value;
      return clamp(value, least[row] - Lanes{}, most[row] - Lanes{});
    };
    const auto price_at = [=](std::size_t row) { return with_its_sign(row, pressure[row]); };
    const std::span<Coordinate> coordinates = coordinates_;
    const std::span<const Extent> extents = extents_;
    for (std::size_t turn = 0; turn < coordinates.size(); ++turn) {
      const Entries<Value> column = all.within(extents[turn]);
      const Lanes charge =
          column.template sum<Lanes>([&](Index row, Value entry) { return entry * price_at(row); });
      const Lanes move = relax(coordinates[turn], charge, weight);
      if (column.size() > kShortColumn && !any(move != 0)) continue;
      for (auto [row, entry] : column) pressure[row] += penalties[row] * (entry * move);
    }
    if (kSenses == Senses::kSeveral && group_.kind == Kind::kStretch) relax_stretch(weight);
    for (std::size_t row = 0; row < prices.size(); ++row) {
      const Lanes before = prices[row];
      prices[row] = with_its_sign(row, before + kPriceStep * (price_at(row) - before));
      const Lanes change = prices[row] - before;
      pressure[row] += change;
      mean_move[row] += weight * change;
    }
  }

  void relax_stretch(Real weight) {
    Lanes charge{};
    for (Index row = 0; row < group_.pack_rows; ++row) {
      charge -= group_.limit[row] * larger(pressure_[row], Lanes{});
    }
    const Lanes move = relax(stretch_, charge, weight);
    for (Index row = 0; row < group_.pack_rows; ++row) {
      pressure_[row] -= penalty[row] * group_.limit[row] * move;
    }
  }

  void finish(Core<Lanes>& core) {
    x_moved = price_moved = Lanes{};
    for (std::size_t turn = 0; turn < coordinates_.size(); ++turn) {
      const Coordinate& own = coordinates_[turn];
      Lanes& x = core.x[core.movable[turn]];
      x = without_remainder(x, own.mean_move);
      x_moved += own.mean_move * own.mean_move / own.step;
    }
    stretch += stretch_.mean_move;
    for (Index place = 0; place < kept_.size(); ++place) {
      const Lanes move = mean_move_[place];
      Lanes& own = price[kept_[place]];
      own = clamp(without_remainder(own, move), least_[place] - Lanes{}, most_[place] - Lanes{});
      price_moved += penalty_[place] > 0 ? move * move / penalty_[place] : Lanes{};
    }
  }

  // What has fallen to zero must not linger as a rounding error.
  static Lanes without_remainder(Lanes start, Lanes move) {
    const Lanes end = start + move;
    return magnitude(end) > 8 * Range<Lanes>::kUlp * magnitude(start) ? end : Lanes{};
  }
};

}  // namespace jaxmwu
