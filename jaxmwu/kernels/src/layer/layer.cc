// Runs the layer's kernel on each group of a batch, and writes the results.
#include "layer/newton.h"
#include "layer/repair.h"

namespace jaxmwu::layer {
namespace {

// A column whose part of the Hessian is below this share of the tolerance is left out.
constexpr double kNegligibleCurvature = 1e-3;

template <class Lanes, class Value>
void report(const Smoothed<Lanes, Value>& lp, Newton<Lanes, Value>& found, Members members) {
  const LayerResults& results = lp.batch.results;
  const Lanes fullest = Repair(lp, found.x).fullest;
  for (std::size_t index = 0; index < members.count; ++index) {
    const std::size_t member = members[index];
    const auto of = [&](auto lanes) { return lane(lanes, index); };
    const bool fits = !lp.batch.is_mixed() || of(fullest) <= 1 + of(lp.eps) / 3;
    Outcome status = of(found.converged) && fits ? Outcome::kSolved : Outcome::kStepLimit;
    if (of(lp.unbounded)) status = Outcome::kUnbounded;
    if (of(found.infeasible)) status = Outcome::kInfeasible;
    if (!of(lp.valid)) status = Outcome::kInvalid;
    results.status(member) = static_cast<std::int32_t>(status);
    results.steps(member) = static_cast<std::int32_t>(of(found.steps));
    if (status == Outcome::kInfeasible || status == Outcome::kInvalid) continue;
    for (Index row = 0; row < lp.matrix.rows; ++row) {
      results.y(member, row) = of(found.y[row]);
      results.multipliers(member, row) = of(found.y[row]) * of(lp.b[row]) / of(lp.unit);
    }
    for (Index col = 0; col < lp.matrix.cols; ++col) {
      const bool counted = of(lp.variables[col].counted);
      if (!(of(lp.variables[col].upper) > 0 && (counted || of(found.x[col]) > 0))) continue;
      results.x(member, col) = of(found.x[col]);
      results.reduced(member, col) = of(found.reduced[col]);
      results.live(member, col) = true;
      results.counted(member, col) = counted;
    }
  }
}

template <class Lanes, class Value>
void solve(const Batch& batch, const Matrix<Value>& matrix, Members members, Poller& poller) {
  Smoothed<Lanes, Value> lp(batch, matrix, members);
  for (;;) {
    Newton found(lp, members, poller);
    if (!lp.count_more(found.infeasible)) return report(lp, found, members);
  }
}

template <class Lanes, class Value>
void solve(const HessianBatch& batch, const Matrix<Value>& matrix, Members members,
           Poller& poller) {
  auto slope = read_lanes<Lanes>(batch.slope, members, matrix.cols);
  auto target = read_lanes<Lanes>(batch.target, members, matrix.rows);
  const auto diagonal = read_lanes<Lanes>(batch.diagonal, members, matrix.rows);
  std::vector<Lanes> inverse(matrix.rows), solution;
  for (Index row = 0; row < matrix.rows; ++row) {
    inverse[row] = ratio(all_lanes<Lanes>(1), diagonal[row]);
  }
  for (Index col = 0; col < matrix.cols; ++col) {
    if (!any(slope[col] > 0)) continue;
    const Lanes share = slope[col] * matrix.column(col).template sum<Lanes>(
                                         [&](Index row, Value a) { return a * a * inverse[row]; });
    slope[col] = share > kNegligibleCurvature * batch.tolerance ? slope[col] : Lanes{};
  }
  Hessian<Lanes, Value>(matrix, poller)
      .solve(matrix.all, slope, diagonal, target, batch.tolerance, batch.max_steps, solution);
  for (std::size_t index = 0; index < members.count; ++index) {
    const std::size_t member = members[index];
    for (Index row = 0; row < matrix.rows; ++row) {
      batch.solution(member, row) = lane(solution[row], index);
    }
  }
}

template <class AnyBatch>
std::unique_ptr<Job> make_any_job(const AnyBatch& batch, Poller& poller) {
  const auto solve_group = [&](auto lanes, const auto& matrix, Members members, Poller& polling) {
    solve<decltype(lanes)>(batch, matrix, members, polling);
  };
  using LayerJob = MatrixJob<SparseMatrix<double>, Matrix, decltype(solve_group)>;
  return std::make_unique<LayerJob>(batch, solve_group, poller);
}

}  // namespace

std::unique_ptr<Job> make_job(const Batch& batch, Poller& poller) {
  return make_any_job(batch, poller);
}

std::unique_ptr<Job> make_hessian_job(const HessianBatch& batch, Poller& poller) {
  return make_any_job(batch, poller);
}

}  // namespace jaxmwu::layer
