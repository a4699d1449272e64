// Choosing the lanes and the kind of entries for a batch of linear LPs.
#pragma once

#include "job.h"
#include "solver.h"

namespace jaxmwu {

template <class Real>
class LinearJob : public Job {
 public:
  LinearJob(const Batch& batch, Pace& pace) : batch_(batch) {
    bool same_pattern = true, same_values = true;
    for (const Side& side : {batch.pack, batch.cover}) {
      same_values &= is_shared(side.values);
      same_pattern &=
          !side.places || (side.places->rows.is_shared() && side.places->cols.is_shared());
    }
    in_lanes_ = same_pattern && batch.members >= kLeastInLanes;
    if (in_lanes_ || (same_pattern && same_values && batch.members > 1)) {
      shared_.emplace(batch, 0, batch.members, !same_values, pace);
    }
  }

  std::size_t groups() const override { return (batch_.members + width() - 1) / width(); }

  void work(Pace& pace) override {
    std::size_t first = take();
    if (first >= batch_.members) return;
    if (!shared_) {
      for (; first < batch_.members; first = take()) {
        const Matrix<Real> own(batch_, first, 1, false, pace);
        with_values<Real>(own, pace, [&](auto& solver) { solver.solve(first); });
      }
      return;
    }
    const auto solve_groups = [&](auto& solver) {
      for (; first < batch_.members; first = take()) solver.solve(first);
    };
    if (in_lanes_) {
      with_values<Vector<Real>>(*shared_, pace, solve_groups);
    } else {
      with_values<Real>(*shared_, pace, solve_groups);
    }
  }

 private:
  // Fewer members are faster one at a time, each on a core of its own.
  static constexpr std::size_t kLeastInLanes = 4;

  const Batch& batch_;
  bool in_lanes_;
  std::optional<Matrix<Real>> shared_;
  std::atomic<std::size_t> next_ = 0;

  std::size_t width() const { return in_lanes_ ? kWidth<Vector<Real>> : 1; }
  std::size_t take() { return next_.fetch_add(width()); }

  template <class Lanes, class Use>
  void with_values(const Matrix<Real>& matrix, Pace& pace, Use use) const {
    if (matrix.is_unit()) {
      Solver<Lanes, Unit> solver(batch_, matrix, pace);
      use(solver);
    } else if (matrix.has_own_values) {
      Solver<Lanes, Lanes> solver(batch_, matrix, pace);
      use(solver);
    } else {
      Solver<Lanes, Real> solver(batch_, matrix, pace);
      use(solver);
    }
  }
};

template <class Real>
std::unique_ptr<Job> make_linear_job(const Batch& batch, Pace& pace) {
  return std::make_unique<LinearJob<Real>>(batch, pace);
}

}  // namespace jaxmwu
