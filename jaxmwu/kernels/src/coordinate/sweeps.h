// The method of multipliers, with one Gauss-Seidel sweep between two updates of the duals.
// Entries may have any sign, and rows any sense. Nothing here has to be right for an answer to be.
#pragma once

#include "coordinate/block.h"

namespace jaxmwu::coordinate {

template <class Lanes, class Value>
class Sweeps {
 public:
  using Real = RealOf<Lanes>;

  std::vector<Lanes> dual, penalty;  // of each row
  Lanes stretch{};                   // the factor on the capacities, if that is the objective
  // How far the last block moved each side, squared, in the metric of its steps.
  Lanes x_moved{}, dual_moved{};

  std::uint64_t random = 0;
  bool shuffles = false;      // within a block too, since one order can cycle on a symmetric LP
  Block<Lanes, Value> block;  // the last one

  Sweeps(const Lp<Lanes, Value>& lp, Poller& poller)
      : dual(lp.rows), penalty(lp.rows), block(lp, poller), lp_(lp) {}

  // Runs up to `count` sweeps from `set.x`, whose rows hold `load`, and ends at their mean.
  // Returns how many it ran.
  int run(WorkingSet<Lanes>& set, std::span<const Sum<Lanes>> load, Mask<Lanes> running,
          Lanes relaxation, int count, Poller& poller) {
    choose_rows(load, running);
    block.read(set, set.is_by_length);
    set_steps(relaxation);
    int done = 0;
    // A shuffle would cost short columns their predictable lengths.
    const bool reorders = shuffles && block.size > kLongColumn * block.coordinates.size();
    for (; done < count && !poller.stop_requested(); ++done) {
      if (reorders && (done + 1) % kSweepsInOrder == 0) block.shuffle(random);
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
      poller.after(block.size + kept_.size());
    }
    finish(set);
    return done;
  }

 private:
  static constexpr Real kDualStep = Real(1.7);  // above 1, so that a dual reaches zero exactly
  static constexpr Real kRoom = Real(0.15), kInactiveWeight = Real(0.05);
  static constexpr int kSweepsInOrder = 4;
  static constexpr std::size_t kLongColumn = 24;
  static constexpr Index kRowsForOneDropped = 4;  // with fewer dropped, a copy does not pay
  // A column up to these lengths is updated sooner than a branch is mispredicted: in a loop, and
  // unrolled. The last is the longest that is unrolled.
  static constexpr std::size_t kShortColumn = 4, kShortUnrolled = 8, kMaxUnrolled = 12;

  const Lp<Lanes, Value>& lp_;
  // The vectors after this have an entry for each of its rows.
  std::vector<Index>& kept_ = block.rows;
  std::vector<Lanes> trial_dual_;  // dual + penalty * (load - limit)
  std::vector<Lanes> dual_, penalty_, mean_move_, row_weight_;
  std::vector<Real> least_, most_;
  Coordinate<Lanes> stretch_{};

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

  void set_steps(Lanes relaxation) {
    const auto step_for = [&](Lanes curvature) {
      return smaller(relaxation / curvature, FloatRange<Lanes>::kHuge);
    };
    const Entries<Value> all = block.entries();
    const std::span<const Lanes> row_weight = row_weight_;
    for (std::size_t turn = 0; turn < block.coordinates.size(); ++turn) {
      const Lanes curvature =
          all.within(block.extents[turn]).template sum<Lanes>([&](Index row, Value entry) {
            return entry * (entry * row_weight[row]);
          });
      block.coordinates[turn].step = step_for(curvature);
    }
    Lanes curvature{};
    for (Index row = 0; row < lp_.pack_rows && lp_.kind == Kind::kStretch; ++row) {
      curvature += penalty[row] * lp_.limit[row] * lp_.limit[row];
    }
    stretch_ = {stretch, all_lanes<Lanes>(1), step_for(curvature), kInfinity<Lanes>, Lanes{}};
  }

  // Moves a variable to where its reduced cost is zero, as far as its bounds allow. `weight` is
  // the share of the block for which a move made now will count.
  static Lanes relax(Coordinate<Lanes>& variable, Lanes product, Real weight) {
    const Lanes target =
        clamp(variable.x - variable.step * (variable.cost + product), Lanes{}, variable.upper);
    const Lanes move = target - variable.x;
    variable.x = target;
    variable.mean_move += weight * move;
    return move;
  }

  // What a sweep reads and writes, in locals that no store can alias.
  template <Senses kSenses>
  struct Sweep {
    Entries<Value> all;
    std::span<const Extent> extents;
    std::span<Coordinate<Lanes>> coordinates;
    std::span<Lanes> trial_dual;
    std::span<const Lanes> penalty;
    std::span<const Real> least, most;
    Real weight;

    Lanes with_its_sign(std::size_t row, Lanes value) const {
      if constexpr (kSenses == Senses::kAtMost) return larger(value, Lanes{});
      if constexpr (kSenses == Senses::kAtLeast) return smaller(value, Lanes{});
      if constexpr (kSenses == Senses::kExactly) return value;
      return clamp(value, least[row] - Lanes{}, most[row] - Lanes{});
    }
    Lanes dual_at(std::size_t row) const { return with_its_sign(row, trial_dual[row]); }
    std::size_t length(std::size_t turn) const { return extents[turn].end - extents[turn].begin; }

    [[gnu::always_inline]] void over_sparse_columns() const {
      constexpr bool kIsCover = std::is_same_v<Value, Unit> && kSenses == Senses::kAtLeast;
      for (std::size_t turn = 0; turn < coordinates.size();) {
        if constexpr (kIsCover) {
          if (took_run(turn, std::make_index_sequence<kMaxUnrolled>{})) continue;
        }
        const Entries<Value> column = all.within(extents[turn]);
        const Lanes product = column.template sum<Lanes>(
            [&](Index row, Value entry) { return entry * dual_at(row); });
        const Lanes move = relax(coordinates[turn++], product, weight);
        if (column.size() > kShortColumn && !any(move != 0)) continue;
        for (auto [row, entry] : column) trial_dual[row] += penalty[row] * (entry * move);
      }
    }

    // Takes the next columns of one length, if that is unrolled.
    template <std::size_t... kLast>
    [[gnu::always_inline]] bool took_run(std::size_t& turn, std::index_sequence<kLast...>) const {
      const std::size_t last = length(turn) - 1;
      return ((last == kLast && (take_run(turn, std::make_index_sequence<kLast + 1>{}), true)) ||
              ...);
    }

    // Unit entries repeat no row, so the duals can stay in registers.
    template <std::size_t... kAt>
    [[gnu::always_inline]] void take_run(std::size_t& turn, std::index_sequence<kAt...>) const {
      constexpr std::size_t kLength = sizeof...(kAt);
      do {
        const Entries<Value> column = all.within(extents[turn]);
        const std::array<std::size_t, kLength> row{column[kAt].row...};
        const std::array<Lanes, kLength> trial{trial_dual[row[kAt]]...};
        std::array<Lanes, 2> sum{-Lanes{}, -Lanes{}};  // which the compiler need not add
        ((sum[kAt % 2] += with_its_sign(row[kAt], trial[kAt])), ...);
        const Lanes move = relax(coordinates[turn], sum[0] + sum[1], weight);
        if (kLength > kShortUnrolled && !any(move != 0)) continue;
        ((trial_dual[row[kAt]] = trial[kAt] + penalty[row[kAt]] * move), ...);
      } while (++turn < coordinates.size() && length(turn) == kLength);
    }

    // One pass over the rows makes a column's move and finds the next one's product.
    [[gnu::always_inline]] void over_dense_columns() const {
      const std::size_t rows = trial_dual.size();
      std::size_t moved = 0, priced = 0;
      Lanes move{};
      const auto update = [&](std::size_t row) {
        return trial_dual[row] += (penalty[row] * all.value(moved + row)) * move;
      };
      const auto term = [&](std::size_t row) {
        const Lanes dual_now = with_its_sign(row, update(row));
        return all.value(priced + row) * dual_now;
      };
      for (Coordinate<Lanes>& variable : coordinates) {
        Lanes even{}, odd{};
        for (std::size_t row = 1; row < rows; row += 2) {
          even += term(row - 1);
          odd += term(row);
        }
        if (rows % 2) even += term(rows - 1);
        move = relax(variable, even + odd, weight);
        moved = std::exchange(priced, priced + rows);
      }
      for (std::size_t row = 0; row < rows && priced; ++row) update(row);
    }
  };

  template <Senses kSenses>
  [[gnu::noinline]] void sweep(Real weight) {
    const Sweep<kSenses> on{block.entries(), block.extents, block.coordinates,
                            trial_dual_,     penalty_,      least_,
                            most_,           weight};
    if constexpr (Block<Lanes, Value>::kValuesVary) {
      if (block.is_dense()) on.over_dense_columns();
    }
    if (!block.is_dense()) on.over_sparse_columns();
    if (kSenses == Senses::kSeveral && lp_.kind == Kind::kStretch) relax_stretch(weight);
    const std::span<Lanes> duals = dual_, mean_move = mean_move_;
    for (std::size_t row = 0; row < duals.size(); ++row) {
      const Lanes before = duals[row];
      duals[row] = on.with_its_sign(row, before + kDualStep * (on.dual_at(row) - before));
      const Lanes change = duals[row] - before;
      on.trial_dual[row] += change;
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
    block.write(set);
    for (const Coordinate<Lanes>& variable : block.coordinates) {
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
};

}  // namespace jaxmwu::coordinate
