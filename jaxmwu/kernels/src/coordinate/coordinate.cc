// The coordinate kernel's entry points, and its code in float64.
#include "coordinate/job.h"

namespace jaxmwu::coordinate {

extern template class BatchJob<float>;

std::unique_ptr<Job> make_job(const Batch& batch, Poller& poller) {
  if (batch.results.index() == 0) return std::make_unique<BatchJob<float>>(batch, poller);
  return std::make_unique<BatchJob<double>>(batch, poller);
}

template <class Value>
static Improved improve(const PositiveLps& lp, const Matrix<double>& matrix, const Start& iterate,
                        double eps, int max_steps, Poller& poller) {
  Method<double, Value> method(lp, matrix, poller);
  method.load(Members{}, eps);
  method.proof_due = max_steps;
  if (method.running) {
    method.certify(iterate);
    method.start(std::ranges::any_of(method.duals(), [](double dual) { return dual < 0; }));
  }
  while (method.running && !(method.incumbent.error() <= eps) && !method.is_proof_due()) {
    method.run_round();
    if (!method.has_stalled()) continue;
    method.prove(true);
    break;
  }
  Improved found{std::vector<double>(lp.cols), {}, std::vector<double>(lp.cols), {}};
  const WorkingSet<double>& set = method.working_set;
  for (Index slot = 0; slot < set.size(); ++slot) {
    found.best_x[matrix.original[set.column[slot]]] = set.best[slot];
    found.last_x[matrix.original[set.column[slot]]] = set.x[slot];
  }
  for (const double dual : method.incumbent.dual) found.best_y.push_back(larger(-dual, 0.0));
  for (const double dual : method.duals()) found.last_y.push_back(-dual);
  return found;
}

Improved improve_cover(const PositiveLps& lp, const Start& iterate, double eps, int max_steps,
                       Poller& poller) {
  const Matrix<double> matrix(lp, Members{}, poller);
  if (matrix.is_unit()) return improve<Unit>(lp, matrix, iterate, eps, max_steps, poller);
  return improve<double>(lp, matrix, iterate, eps, max_steps, poller);
}

}  // namespace jaxmwu::coordinate
