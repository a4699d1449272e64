// Runs the coordinate kernel on a batch, in the lanes and with the kind of entries that suit it.
#pragma once

#include "coordinate/solver.h"

namespace jaxmwu::coordinate {

template <class Real>
class BatchJob : public Job {
 public:
  BatchJob(const Batch& batch, Poller& poller);
  void work(Poller& poller) override;

 private:
  // Fewer members are faster one at a time, each on a core of its own.
  static constexpr std::size_t kMinInLanes = 4;

  const Batch& batch_;
  std::optional<Matrix<Real>> shared_;

  static bool uses_lanes(const Batch& batch) {
    return batch.share_pattern() && batch.members >= kMinInLanes;
  }

  template <class Lanes, class Use>
  void with_solver(const Matrix<Real>& matrix, Poller& poller, Use use) const {
    if (matrix.is_unit()) return use(Solver<Lanes, Unit>(batch_, matrix, poller));
    if (matrix.values_vary) return use(Solver<Lanes, Lanes>(batch_, matrix, poller));
    return use(Solver<Lanes, Real>(batch_, matrix, poller));
  }
};

template <class Real>
BatchJob<Real>::BatchJob(const Batch& batch, Poller& poller)
    : Job(batch.members, uses_lanes(batch) ? kWidth<Vector<Real>> : 1), batch_(batch) {
  if (uses_lanes(batch) || (batch.share_pattern() && batch.share_values() && batch.members > 1)) {
    shared_.emplace(batch, Members{0, batch.members}, poller);
  }
}

template <class Real>
void BatchJob<Real>::work(Poller& poller) {
  std::optional<Members> members = queue.take();
  for (; members && !shared_; members = queue.take()) {
    const Matrix<Real> matrix(batch_, *members, poller);
    with_solver<Real>(matrix, poller, [&](auto&& solver) { solver.solve(*members); });
  }
  if (!members) return;
  const auto solve_groups = [&](auto&& solver) {
    for (; members; members = queue.take()) solver.solve(*members);
  };
  if (uses_lanes(batch_)) return with_solver<Vector<Real>>(*shared_, poller, solve_groups);
  with_solver<Real>(*shared_, poller, solve_groups);
}

}  // namespace jaxmwu::coordinate
