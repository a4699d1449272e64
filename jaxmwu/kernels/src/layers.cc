// The groups of a batch of smoothed LPs, or of solves with their Hessians.
#include "job.h"
#include "layer_newton.h"
#include "layer_repair.h"

namespace jaxmwu {
namespace {

// Calls `write(member, index)` for each lane that is no repeat.
template <class Lanes, class Write>
void for_each_member(const Members& members, Write write) {
  for (std::size_t index = 0; index < kWidth<Lanes>; ++index) {
    if (index == 0 || members[index] != members[index - 1]) write(members[index], index);
  }
}

template <class Lanes, class Value>
void report(const Smoothed<Lanes, Value>& lp, Newton<Lanes, Value>& found, const Members& members) {
  const LayerResults& results = lp.batch.results;
  const Lanes fullest = LayerRepair(lp, found.x).fullest;
  for_each_member<Lanes>(members, [&](std::size_t member, std::size_t index) {
    const auto of = [&](auto lanes) { return lane(lanes, index); };
    const bool fits = !lp.batch.is_mixed() || of(fullest) <= 1 + of(lp.eps) / 3;
    Outcome status = of(found.converged) && fits ? Outcome::kSolved : Outcome::kStepLimit;
    if (of(lp.endless)) status = Outcome::kUnbounded;
    if (of(found.infeasible)) status = Outcome::kInfeasible;
    if (!of(lp.valid)) status = Outcome::kInvalid;
    results.status(member) = static_cast<std::int32_t>(status);
    results.steps(member) = static_cast<std::int32_t>(of(found.steps));
    if (status == Outcome::kInfeasible || status == Outcome::kInvalid) return;
    for (Index row = 0; row < lp.matrix.rows; ++row) {
      results.y(member, row) = of(found.y[row]);
      results.multipliers(member, row) = of(found.y[row]) * of(lp.b[row]) / of(lp.unit);
    }
    for (Index col = 0; col < lp.matrix.cols; ++col) {
      const bool counted = of(lp.variables[col].counted);
      if (!(of(lp.variables[col].upper) > 0 && (counted || of(found.x[col]) > 0))) continue;
      results.x(member, col) = of(found.x[col]);
      results.reduced(member, col) = of(found.reduced[col]);
      results.live(member, col) = true, results.counted(member, col) = counted;
    }
  });
}

template <class Lanes, class Value>
void solve(const LayerBatch& batch, const LayerMatrix<Value>& matrix, const Members& members,
           Pace& pace) {
  Smoothed<Lanes, Value> lp(batch, matrix, members);
  for (;;) {
    Newton found(lp, members, pace);
    if (!lp.count_more(found.infeasible)) return report(lp, found, members);
  }
}

template <class Lanes, class Value>
void solve(const HessianBatch& batch, const LayerMatrix<Value>& matrix, const Members& members,
           Pace& pace) {
  auto slope = read_lanes<Lanes>(batch.slope, members, matrix.cols);
  auto target = read_lanes<Lanes>(batch.target, members, matrix.rows);
  const auto diagonal = read_lanes<Lanes>(batch.diagonal, members, matrix.rows);
  std::vector<Lanes> inverse(matrix.rows), solution;
  for (Index row = 0; row < matrix.rows; ++row) {
    inverse[row] = ratio(all_lanes<Lanes>(1), diagonal[row]);
  }
  // A column that is far within the tolerance beside the diagonal alone is left out.
  for (Index col = 0; col < matrix.cols; ++col) {
    if (!any(slope[col] > 0)) continue;
    const Lanes share = slope[col] * matrix.column(col).template sum<Lanes>(
                                         [&](Index row, Value a) { return a * a * inverse[row]; });
    slope[col] = share > 1e-3 * batch.tolerance ? slope[col] : Lanes{};
  }
  Hessian<Lanes, Value>(matrix, pace)
      .solve(matrix.all, slope, diagonal, target, batch.tolerance, batch.most_steps, solution);
  for_each_member<Lanes>(members, [&](std::size_t member, std::size_t index) {
    for (Index row = 0; row < matrix.rows; ++row) {
      batch.solution(member, row) = lane(solution[row], index);
    }
  });
}

template <class Kind>
class LayerJob : public Job {
 public:
  LayerJob(const Kind& batch, Pace& pace) : batch_(batch) {
    bool same_values = true, same_places = true;
    for (const Side& side : batch.sides) {
      same_values &= is_shared(side.values);
      same_places &=
          !side.places || (side.places->rows.is_shared() && side.places->cols.is_shared());
    }
    if (batch.members == 1 || !same_places) return;
    group_ = kWidth<Vector<double>>;
    pattern_.emplace(batch, 0, same_values ? 1 : batch.members, pace);
    if (same_values) matrix_.emplace(batch, *pattern_, Members{});
  }

  std::size_t groups() const override { return (batch_.members + group_ - 1) / group_; }

  void work(Pace& pace) override {
    using Lanes = Vector<double>;
    for (std::size_t first; (first = next_.fetch_add(group_)) < batch_.members;) {
      const Members members = members_from(first, batch_.members);
      if (matrix_) {
        solve<Lanes>(batch_, *matrix_, members, pace);
      } else if (pattern_) {
        solve<Lanes>(batch_, LayerMatrix<Lanes>(batch_, *pattern_, members), members, pace);
      } else {
        const LayerPattern pattern(batch_, first, 1, pace);
        solve<double>(batch_, LayerMatrix<double>(batch_, pattern, members), members, pace);
      }
    }
  }

 private:
  const Kind& batch_;
  std::size_t group_ = 1;
  std::optional<LayerPattern> pattern_;
  std::optional<LayerMatrix<double>> matrix_;
  std::atomic<std::size_t> next_ = 0;
};

}  // namespace

std::unique_ptr<Job> make_layer_job(const LayerBatch& batch, Pace& pace) {
  return std::make_unique<LayerJob<LayerBatch>>(batch, pace);
}

std::unique_ptr<Job> make_layer_job(const HessianBatch& batch, Pace& pace) {
  return std::make_unique<LayerJob<HessianBatch>>(batch, pace);
}

}  // namespace jaxmwu
