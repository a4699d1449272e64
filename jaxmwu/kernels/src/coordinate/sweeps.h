// The method of multipliers, with one Gauss-Seidel sweep between two updates of the duals.
// Entries may have any sign, and rows any sense. Nothing here has to be right for an answer to be.
#pragma once

#include "coordinate/lp.h"
#include "coordinate/working_set.h"

namespace jaxmwu::coordinate {

template <class Lanes, class Value>
class Sweeps {
 public:
  using Real = RealOf<Lanes>;

  std::vector<Lanes> dual, penalty;  // of each row
  Lanes stretch{};                   // the factor on the capacities, if that is the objective
  // How far the last block moved each side, squared, in the metric of its steps.
  Lanes x_moved{}, dual_moved{};

  explicit Sweeps(const Lp<Lanes, Value>& lp) : dual(lp.rows), penalty(lp.rows), lp_(lp) {}

  // Runs up to `count` sweeps from `set.x`, whose rows hold `load`, and ends at their mean.
  // Returns how many it ran.
  int run(WorkingSet<Lanes>& set, std::span<const Sum<Lanes>> load, Mask<Lanes> running,
          Lanes relaxation, int count, Poller& poller) {
    choose_rows(load, running);
    choose_entries(set);
    set_steps(set, relaxation);
    int done = 0;
    for (; done < count && !poller.stop_requested(); ++done) {
      const Real weight = static_cast<Real>(count - done) / static_cast<Real>(count);
      switch (lp_.senses) {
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
      poller.after(set.movable_entries + kept_.size());
    }
    finish(set);
    return done;
  }

 private:
  static constexpr Real kDualStep = Real(1.7);  // above 1, so that a dual reaches zero exactly
  static constexpr Real kRemainderUlps = 8, kRoom = Real(0.15), kInactiveWeight = Real(0.05);
  static constexpr Index kRowsForOneDropped = 4;  // with fewer dropped, a copy does not pay
  static constexpr std::size_t kShortColumn = 4;  // is updated sooner than a branch is mispredicted

  // A mean is kept as its distance from the block's start, which loses no digits.
  struct Coordinate {
    Lanes x, cost, step, upper, mean_move;
  };

  const Lp<Lanes, Value>& lp_;
  // The rows that a block works on. The vectors after it have an entry for each of those.
  std::vector<Index> kept_;
  std::vector<Lanes> trial_dual_;  // dual + penalty * (load - limit)
  std::vector<Lanes> dual_, penalty_, mean_move_, row_weight_;
  std::vector<Real> least_, most_;
  std::vector<Coordinate> coordinates_;
  std::vector<Extent> extents_;
  Coordinate stretch_{};
  // A copy of the working set's entries, if rows are left out.
  std::vector<Index> place_of_row_, kept_rows_;
  std::vector<Value> kept_values_;

  bool has_all_rows() const { return kept_.size() == lp_.rows; }
  Entries<Value> entries() const {
    return has_all_rows() ? lp_.all_entries() : Entries<Value>{kept_rows_, kept_values_};
  }
  Lanes excess(Index row, Lanes load) const {
    const bool is_stretched = lp_.kind == Kind::kStretch && row < lp_.pack_rows;
    return load - (is_stretched ? stretch * lp_.limit[row] : lp_.limit[row]);
  }

  // Rows without a dual and with much room are left out, if they are many.
  void choose_rows(std::span<const Sum<Lanes>> load, Mask<Lanes> running) {
    kept_.clear();
    for (Index row = 0; row < lp_.rows && lp_.kind != Kind::kStretch; ++row) {
      const Lanes over = excess(row, load[row].value), limit = lp_.limit[row];
      const Mask<Lanes> has_room = lp_.max_dual[row] == 0   ? over > kRoom * limit
                                   : lp_.min_dual[row] == 0 ? over < -kRoom * limit
                                                            : Mask<Lanes>{};
      if (any(running & (penalty[row] > 0) & ((dual[row] != 0) | !has_room))) kept_.push_back(row);
    }
    if (lp_.kind == Kind::kStretch || kept_.size() > lp_.rows - lp_.rows / kRowsForOneDropped) {
      kept_.resize(lp_.rows);
      std::iota(kept_.begin(), kept_.end(), 0);
    }
    for (auto* each : {&trial_dual_, &dual_, &penalty_, &mean_move_, &row_weight_})
      each->resize(kept_.size());
    least_.resize(kept_.size());
    most_.resize(kept_.size());
    for (Index place = 0; place < kept_.size(); ++place) {
      const Index row = kept_[place];
      dual_[place] = dual[row];
      penalty_[place] = penalty[row];
      mean_move_[place] = Lanes{};
      least_[place] = lp_.min_dual[row];
      most_[place] = lp_.max_dual[row];
      trial_dual_[place] = dual[row] + penalty[row] * excess(row, load[row].value);
      // A row without a dual is likely to stay slack, and then resists no move.
      row_weight_[place] = dual[row] == 0 && least_[place] != -most_[place]
                               ? kInactiveWeight * penalty[row]
                               : penalty[row];
    }
  }

  void choose_entries(const WorkingSet<Lanes>& set) {
    extents_.clear();
    if (has_all_rows()) {
      for (const Index slot : set.movable) extents_.push_back(set.extent[slot]);
      return;
    }
    place_of_row_.assign(lp_.rows, kNone);
    for (Index place = 0; place < kept_.size(); ++place) place_of_row_[kept_[place]] = place;
    kept_rows_.resize(std::max(kept_rows_.size(), set.movable_entries));
    if constexpr (!std::is_same_v<Value, Unit>) kept_values_.resize(kept_rows_.size());
    Index end = 0;
    for (const Index slot : set.movable) {
      const Index begin = end;
      for (auto [row, entry] : lp_.all_entries().within(set.extent[slot])) {
        const Index place = place_of_row_[row];
        kept_rows_[end] = place;
        if constexpr (!std::is_same_v<Value, Unit>) kept_values_[end] = entry;
        end += place != kNone;
      }
      extents_.push_back({begin, end});
    }
  }

  void set_steps(const WorkingSet<Lanes>& set, Lanes relaxation) {
    const auto step_for = [&](Lanes curvature) {
      return smaller(relaxation / curvature, FloatRange<Lanes>::kHuge);
    };
    const Entries<Value> all = entries();
    const std::span<const Lanes> row_weight = row_weight_;
    coordinates_.resize(set.movable.size());
    for (std::size_t turn = 0; turn < set.movable.size(); ++turn) {
      const Index slot = set.movable[turn];
      const Lanes curvature =
          all.within(extents_[turn]).template sum<Lanes>([&](Index row, Value entry) {
            return entry * (entry * row_weight[row]);
          });
      coordinates_[turn] = {set.x[slot], set.cost[slot], step_for(curvature), set.upper[slot],
                            Lanes{}};
    }
    Lanes curvature{};
    for (Index row = 0; row < lp_.pack_rows && lp_.kind == Kind::kStretch; ++row) {
      curvature += penalty[row] * lp_.limit[row] * lp_.limit[row];
    }
    stretch_ = {stretch, all_lanes<Lanes>(1), step_for(curvature), kInfinity<Lanes>, Lanes{}};
  }

  // Moves a variable to where its reduced cost is zero, as far as its bounds allow. `weight` is
  // the share of the block for which a move made now will count.
  static Lanes relax(Coordinate& variable, Lanes product, Real weight) {
    const Lanes target =
        clamp(variable.x - variable.step * (variable.cost + product), Lanes{}, variable.upper);
    const Lanes move = target - variable.x;
    variable.x = target;
    variable.mean_move += weight * move;
    return move;
  }

  template <Senses kSenses>
  [[gnu::noinline]] void sweep(Real weight) {
    const Entries<Value> all = entries();
    const std::span<Lanes> trial_dual = trial_dual_, duals = dual_, mean_move = mean_move_;
    const std::span<const Lanes> penalties = penalty_;
    const std::span<const Real> least = least_, most = most_;
    const auto with_its_sign = [=](std::size_t row, Lanes value) {
      if constexpr (kSenses == Senses::kAtMost) return larger(value, Lanes{});
      if constexpr (kSenses == Senses::kAtLeast) return smaller(value, Lanes{});
      if constexpr (kSenses == Senses::kExactly) return value;
      return clamp(value, least[row] - Lanes{}, most[row] - Lanes{});
    };
    const auto dual_at = [=](std::size_t row) { return with_its_sign(row, trial_dual[row]); };
    const std::span<Coordinate> coordinates = coordinates_;
    const std::span<const Extent> extents = extents_;
    for (std::size_t turn = 0; turn < coordinates.size(); ++turn) {
      const Entries<Value> column = all.within(extents[turn]);
      const Lanes product =
          column.template sum<Lanes>([&](Index row, Value entry) { return entry * dual_at(row); });
      const Lanes move = relax(coordinates[turn], product, weight);
      if (column.size() > kShortColumn && !any(move != 0)) continue;
      for (auto [row, entry] : column) trial_dual[row] += penalties[row] * (entry * move);
    }
    if (kSenses == Senses::kSeveral && lp_.kind == Kind::kStretch) relax_stretch(weight);
    for (std::size_t row = 0; row < duals.size(); ++row) {
      const Lanes before = duals[row];
      duals[row] = with_its_sign(row, before + kDualStep * (dual_at(row) - before));
      const Lanes change = duals[row] - before;
      trial_dual[row] += change;
      mean_move[row] += weight * change;
    }
  }

  void relax_stretch(Real weight) {
    Lanes product{};
    for (Index row = 0; row < lp_.pack_rows; ++row) {
      product -= lp_.limit[row] * larger(trial_dual_[row], Lanes{});
    }
    const Lanes move = relax(stretch_, product, weight);
    for (Index row = 0; row < lp_.pack_rows; ++row) {
      trial_dual_[row] -= penalty[row] * lp_.limit[row] * move;
    }
  }

  void finish(WorkingSet<Lanes>& set) {
    x_moved = dual_moved = Lanes{};
    for (std::size_t turn = 0; turn < coordinates_.size(); ++turn) {
      const Coordinate& variable = coordinates_[turn];
      Lanes& x = set.x[set.movable[turn]];
      x = without_remainder(x, variable.mean_move);
      x_moved += variable.mean_move * variable.mean_move / variable.step;
    }
    stretch += stretch_.mean_move;
    for (Index place = 0; place < kept_.size(); ++place) {
      const Lanes move = mean_move_[place];
      Lanes& mean = dual[kept_[place]];
      mean = clamp(without_remainder(mean, move), least_[place] - Lanes{}, most_[place] - Lanes{});
      dual_moved += penalty_[place] > 0 ? move * move / penalty_[place] : Lanes{};
    }
  }

  // What has fallen to zero must not linger as a rounding error.
  static Lanes without_remainder(Lanes start, Lanes move) {
    const Lanes end = start + move;
    return magnitude(end) > kRemainderUlps * FloatRange<Lanes>::kUlp * magnitude(start) ? end
                                                                                        : Lanes{};
  }
};

}  // namespace jaxmwu::coordinate
