// Computes `layer` for one group of LPs of any sign, like `diff/general/smoothing.py`: it finds the
// analytic centre, measures the costs there, and follows the central path to the temperature.
#pragma once

#include "common/big_m.h"
#include "interior/path_results.h"
#include "interior/sizes.h"

namespace jaxmwu::interior {

template <class Lanes>
class Smoothing : public PathWorker {
 public:
  Smoothing(const PathBatch& batch, const Symbolic& symbolic, Poller& poller)
      : batch_(batch),
        shares_centre_(batch.share_values() && batch.share_equalities() && is_shared(batch.lower) &&
                       is_shared(batch.upper) && is_shared(batch.eps)),
        centre_(symbolic, poller),
        path_(symbolic, poller),
        columns_(batch.cols) {}

  void solve(const Matrix<Lanes>& matrix, Members members) {
    matrix_ = &matrix;
    read(members);
    OrdinaryCosts<Lanes> ordinary;
    ordinary.count(columns_);
    do {
      find_centre();
      measure_costs();
      descend();
    } while (ordinary.count_more(columns_, valid_ & (is_infeasible_ | pays_to_unmask())));
    report(members);
  }

 private:
  using Values = std::vector<Lanes>;
  struct Column {
    Lanes cost;
    Lanes gain, size;  // as the rule for big-M costs sees them
    Mask<Lanes> is_infinite, counted;

    Mask<Lanes> is_masked() const { return is_infinite | !counted; }
  };

  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  static constexpr double kCold = 1e-2, kSoftness = 1e-16, kPush = 0.5, kMinTolerance = 1e-4;
  // The last step leaves an error of about the cube of its rate.
  static constexpr double kRate = 1e-4, kSingleRate = 1e-2;
  static constexpr double kConstant = 1e-9;  // a share of the costs that is only their rounding
  // A centre's duals times a size above this only show that the LP has no interior there.
  static constexpr double kForced = 1e3;
  // Beyond this reach, a member is searched for a ray, at this temperature.
  static constexpr double kSuspectReach = 3, kRayTemperature = 1e-4;

  const PathBatch& batch_;
  const bool shares_centre_;
  const Matrix<Lanes>* matrix_ = nullptr;
  CentralPath<Lanes> centre_, path_;
  bool has_shared_centre_ = false;
  std::optional<Limits<Lanes>> limits_;
  std::vector<Column> columns_;
  Values unmasked_sizes_;  // without the infinite masks alone
  bool has_shared_sizes_ = false;
  Lanes temperature_{}, tolerance_{}, max_steps_{}, cost_scale_{}, slope_factor_{};
  Mask<Lanes> valid_{}, is_infeasible_{}, is_centred_{};

  void read(Members members) {
    limits_.emplace(batch_, members);
    temperature_ = read_lanes<Lanes>(batch_.temperature, members)[0];
    tolerance_ = larger(read_lanes<Lanes>(batch_.eps, members)[0], kMinTolerance * kOne);
    max_steps_ = gather<Lanes>(members, batch_.max_steps);
    valid_ = limits_->is_valid & (matrix_->max_row_size < kInfinity<Lanes>);
    valid_ &= (temperature_ > 0) & (temperature_ < kInfinity<Lanes>);
    const Values costs = read_lanes<Lanes>(batch_.cost, members, batch_.cols);
    Mask<Lanes> has_infinite{};
    for (Index col = 0; col < batch_.cols; ++col) {
      const Lanes cost = batch_.maximize ? -costs[col] : costs[col];
      valid_ &= cost > -kInfinity<Lanes>;
      has_infinite |= columns_[col].is_infinite = cost >= batch_.infinite_cost();
      columns_[col].cost = magnitude(cost) < batch_.infinite_cost() ? cost : Lanes{};
    }
    if (!has_shared_sizes_ || any(has_infinite)) {
      const auto is_left_out = [&](Index col) { return columns_[col].is_infinite; };
      unmasked_sizes_ = sizes_of(*matrix_, *limits_, is_left_out);
    }
    has_shared_sizes_ = shares_centre_ && !any(has_infinite);
    for (Index col = 0; col < batch_.cols; ++col) {
      Column& column = columns_[col];
      const Bounds<Lanes> bounds = limits_->cols[col];
      // Only a cost that pushes its variable to zero can be a mask.
      const Lanes size = magnitude(column.cost);
      column.gain = bounds.active(column.cost) == 0 ? -size : size;
      column.size = smaller(bounds.high - bounds.low, unmasked_sizes_[col]);
    }
  }

  // The duals grow as the temperature falls, so the penalty stiffens.
  Goal<Lanes> goal_at(Lanes temperature, Lanes tolerance = kInfinity<Lanes>) const {
    const Lanes share = clamp(temperature / kCold, kMinPenalty / kPenalty * kOne, kOne);
    return {kOne, share * kPenalty, share * kSoftness, tolerance,
            batch_.is_single ? kSingleRate : kRate};
  }

  void find_centre() {
    Mask<Lanes> has_masks{}, has_finite_masks{}, is_crossed = limits_->is_crossed;
    for (Index col = 0; col < batch_.cols; ++col) {
      has_masks |= columns_[col].is_masked();
      has_finite_masks |= !columns_[col].counted;
      is_crossed |= columns_[col].is_masked() & (limits_->cols[col].nearest(Lanes{}) != 0);
    }
    if (!has_shared_centre_ || any(has_masks)) {
      const auto is_left_out = [&](Index col) { return columns_[col].is_masked(); };
      load_centre(any(has_finite_masks) ? sizes_of(*matrix_, *limits_, is_left_out)
                                        : unmasked_sizes_);
      // A shared centre also serves later groups, whose costs may be valid.
      const Mask<Lanes> lanes = limits_->is_valid & !is_crossed;
      const Goal<Lanes> goal = goal_at(kOne, tolerance_);
      centre_.follow(lanes, kMaxPathSteps * kOne, false, [&](Lanes) { return goal; });
      const Mask<Lanes> holds = centre_.violation() <= tolerance_;
      is_infeasible_ = is_crossed | centre_.infeasible | (centre_.converged & !holds);
      is_centred_ = lanes & holds & !is_infeasible_;
      centre_.factorise_here();
    }
    has_shared_centre_ = shares_centre_ && !any(has_masks);
  }

  void load_centre(const Values& sizes) {
    for (Index col = 0; col < batch_.cols; ++col) {
      const Mask<Lanes> is_masked = columns_[col].is_masked();
      const auto [low, high] = limits_->cols[col];
      const Bounds<Lanes> bounds{is_masked ? Lanes{} : low, is_masked ? Lanes{} : high};
      centre_.load(col, bounds, sizes[col]);
      const Mask<Lanes> is_boxed = bounds.has_low() & bounds.has_high();
      centre_.quadratic[col] = is_boxed ? Lanes{} : 1 / (sizes[col] * sizes[col]);
    }
    for (Index row = 0; row < batch_.rows(); ++row) {
      centre_.load(batch_.cols + row, limits_->rows[row], sizes[batch_.cols + row]);
    }
    centre_.start(*matrix_, [](Index) { return Lanes{}; }, kPush, kOne);
  }

  // Finds the root mean square of the costs in the centre's metric. The centre's `kkt.solution`
  // is then their Newton direction, and its duals take out the equalities' part of them.
  void measure_costs() {
    Values& solution = centre_.kkt.solution;
    std::ranges::fill(solution, Lanes{});
    Lanes whole{}, square{}, count{};
    for (Index col = 0; col < batch_.cols; ++col) {
      const Lanes cost = columns_[col].is_masked() ? Lanes{} : columns_[col].cost;
      solution[col] = -cost;
      whole += cost * cost * centre_.variables[col].inverse_curvature;
      count += columns_[col].is_masked() ? Lanes{} : kOne;
    }
    centre_.kkt.solve(valid_ & is_centred_);
    for (Index at = 0; at < solution.size(); ++at) {
      const Lanes weight = centre_.variables[at].inverse_curvature, found = solution[at];
      square += found * found * (at < batch_.cols ? (weight > 0 ? 1 / weight : Lanes{}) : weight);
    }
    const Mask<Lanes> varies = square > kConstant * kConstant * whole;
    const Lanes scale = square_root((varies ? square : whole) / larger(count, kOne));
    cost_scale_ = scale > 0 ? scale : kOne;
    slope_factor_ = varies ? cost_scale_ / square : Lanes{};
  }

  // The dual of an equality that takes its part out of the costs, in the path's units.
  Lanes shift_of(Index row) const {
    const Index at = batch_.cols + row;
    const Lanes dual = -centre_.kkt.solution[at] / (temperature_ * cost_scale_);
    return centre_.variables[at].moves == 0 ? dual : Lanes{};
  }

  void descend() {
    path_.start_from(centre_, larger(1 / temperature_, kOne));
    Values shifts(batch_.rows());
    for (Index row = 0; row < batch_.rows(); ++row) shifts[row] = shift_of(row);
    const Lanes per_cost = 1 / (temperature_ * cost_scale_);
    for (Index col = 0; col < batch_.cols; ++col) {
      const Lanes taken = matrix_->cols.of_line(col).template sum<Lanes>(
          [&](Index row, Lanes entry) { return entry * shifts[row]; });
      path_.variables[col].cost = columns_[col].cost * per_cost - taken;
    }
    path_.follow(valid_ & is_centred_, max_steps_, false,
                 [&](Lanes) { return goal_at(temperature_); });
    path_.barrier = kOne;
  }

  // Whether a variable with a finite mask has a negative reduced cost.
  Mask<Lanes> pays_to_unmask() const {
    Mask<Lanes> pays{};
    for (Index col = 0; col < batch_.cols; ++col) {
      const Column& column = columns_[col];
      if (!any(!column.counted)) continue;
      const Lanes reduced = path_.variables[col].cost - path_.dual_product(col);
      pays |= (!column.counted) & (reduced * column.cost < 0) &
              (magnitude(centre_.dual_product(col)) * column.size < kForced);
    }
    return pays & is_centred_;
  }

  void report(Members members) {
    const PathResults& results = batch_.results;
    const Mask<Lanes> usable = valid_ & is_centred_;
    write_answer(path_, results, members, usable);
    const double sense = batch_.maximize ? -1 : 1;
    for_each_member(members, usable, [&](std::size_t member, std::size_t index) {
      write_point(centre_, results.centre, member, index);
      results.cost_scale(member) = lane(cost_scale_, index);
      for (Index col = 0; col < batch_.cols; ++col) {
        const Lanes slope =
            centre_.variables[col].moves * centre_.kkt.solution[col] * slope_factor_;
        results.cost_scale_slope(member, col) = sense * lane(slope, index);
        results.masked(member, col) = lane(columns_[col].is_masked(), index);
      }
      for (Index row = 0; row < batch_.rows(); ++row) {
        results.point.y(member, row) += lane(shift_of(row), index);
      }
    });
    const Mask<Lanes> solved =
        usable & centre_.converged & path_.converged & (path_.violation() <= tolerance_);
    const Lanes steps = centre_.steps + path_.steps;
    Verdicts<Lanes>{valid_, is_infeasible_, runs_away(solved), solved, steps}.write(results,
                                                                                    members);
  }

  // Whether the costs fall along a ray, where only the quadratic term holds the point. It solves
  // again with every limit at zero.
  Mask<Lanes> runs_away(Mask<Lanes> lanes) {
    lanes &= path_.reach() > kSuspectReach;
    if (!any(lanes)) return lanes;
    for (Index at = 0; at < path_.variables.size(); ++at) {
      const Variable<Lanes> before = path_.variables[at];
      const Lanes quadratic = path_.quadratic[at];
      path_.load(at, before.bounds().recession_cone(), before.unit);
      path_.variables[at].cost = before.cost * temperature_ / kRayTemperature;
      path_.quadratic[at] = quadratic;
    }
    path_.start(*matrix_, [](Index) { return Lanes{}; }, kPush, kOne / kRayTemperature);
    const Goal<Lanes> goal = goal_at(kRayTemperature * kOne);
    path_.follow(lanes, kMaxPathSteps * kOne, false, [&](Lanes) { return goal; });
    Lanes cost{};
    for (const Variable<Lanes>& variable : path_.variables) cost += variable.cost * variable.value;
    return lanes & (cost < 0) & (path_.reach() > kSuspectReach);
  }
};

}  // namespace jaxmwu::interior
