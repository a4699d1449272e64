// The kernel for packing, covering and mixed LPs: an augmented Lagrangian method whose primal step
// is one sweep of coordinate descent.
#pragma once

#include "common/job.h"

namespace jaxmwu::coordinate {

struct Batch : PositiveLps, SolveOptions {
  std::variant<Results<float>, Results<double>> results;
};

std::unique_ptr<Job> make_job(const Batch& batch, Poller& poller);

struct Improved {
  std::vector<double> best_x, best_y;  // feasible, or zeros
  std::vector<double> last_x, last_y;  // the iterate, to continue from
};

// Continues from an iterate of one feasible covering LP, for solvers that add rows in rounds.
Improved improve_cover(const PositiveLps& lp, const Start& iterate, double eps, int max_steps,
                       Poller& poller);

}  // namespace jaxmwu::coordinate
