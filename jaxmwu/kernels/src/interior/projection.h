// Computes `project` for one group of LPs, like `diff/general/projection.py`.
#pragma once

#include "interior/path_results.h"

namespace jaxmwu::interior {

template <class Lanes>
class Projection : public PathWorker {
 public:
  Projection(const PathBatch& batch, const Symbolic& symbolic, Poller& poller)
      : batch_(batch), path_(symbolic, poller) {}

  void solve(const Matrix<Lanes>& matrix, Members members) {
    const Limits<Lanes> limits(batch_, members);
    const Values point = read_lanes<Lanes>(batch_.cost, members, batch_.cols);
    Mask<Lanes> valid = limits.is_valid & (matrix.max_row_size < kInfinity<Lanes>);
    for (const Lanes value : point) valid &= magnitude(value) < kInfinity<Lanes>;
    const Lanes length = length_of(matrix, limits, point);
    for (Index col = 0; col < batch_.cols; ++col) {
      path_.load(col, limits.cols[col], length);
      path_.quadratic[col] = all_lanes<Lanes>(col < batch_.decided ? 1 : kAuxiliary);
      path_.variables[col].cost = -point[col];
    }
    for (Index row = 0; row < batch_.rows(); ++row) {
      const Lanes size = matrix.rows.size[row];
      path_.load(batch_.cols + row, limits.rows[row], size > 0 ? size * length : length);
    }
    path_.start(matrix, [&](Index col) { return point[col]; }, kPush, kPush * length * length);
    Lanes tolerance{};
    const auto goal_at = [&](Lanes largest) {
      const Lanes size = largest + kLeastSize * length;
      tolerance = kTolerance * (1 + kLeastSize * length / size);
      return Goal<Lanes>{kBarrier * size * size, kMinPenalty * kOne,
                         kSoftness / (size * (size + length)), kEarlyTolerance * kOne, kRate};
    };
    const Mask<Lanes> lanes = valid & !limits.is_crossed;
    path_.follow(lanes, kMaxPathSteps * kOne, true, goal_at);
    const Mask<Lanes> holds = path_.violation() <= tolerance;
    const Mask<Lanes> infeasible =
        limits.is_crossed | path_.infeasible | (path_.converged & !holds);
    write_answer(path_, batch_.results, members, lanes & holds & !infeasible);
    Verdicts<Lanes>{valid, infeasible, Mask<Lanes>{}, path_.converged, path_.steps}.write(
        batch_.results, members);
  }

 private:
  using Values = std::vector<Lanes>;
  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  static constexpr double kAuxiliary = 1e-6, kPush = 0.1, kRate = 0.1;
  static constexpr double kBarrier = 1e-14, kSoftness = 1e-14, kLeastSize = 1e-4;
  static constexpr double kTolerance = 1e-6, kEarlyTolerance = 1e-3;

  const PathBatch& batch_;
  CentralPath<Lanes> path_;

  // The size of the point, and of the move that the limits ask of zero.
  Lanes length_of(const Matrix<Lanes>& matrix, const Limits<Lanes>& limits,
                  const Values& point) const {
    Lanes length{};
    for (Index col = 0; col < batch_.cols; ++col) {
      length = larger(magnitude(point[col]), length);
      length = larger(magnitude(limits.cols[col].nearest(Lanes{})), length);
    }
    for (Index row = 0; row < batch_.rows(); ++row) {
      const Lanes size = matrix.rows.size[row];
      length =
          larger(size > 0 ? magnitude(limits.rows[row].nearest(Lanes{})) / size : size, length);
    }
    return length > 0 ? length : kOne;
  }
};

}  // namespace jaxmwu::interior
