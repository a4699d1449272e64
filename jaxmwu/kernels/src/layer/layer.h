// The kernel for `layer`: solves its smoothed LPs, and the linear systems of their derivatives.
// `diff/smoothed.py` defines them. The work is in float64, and so are the results.
#pragma once

#include "common/job.h"

namespace jaxmwu::layer {

struct LayerResults {
  View<double> x, y, reduced, multipliers;  // arrive as zeros, like the masks
  View<bool> live, counted;
  View<std::int32_t> status, steps;
};

struct Batch : PositiveLps {
  bool is_single;  // whether the results will be rounded to float32
  Numbers temperature, eps;
  View<const std::int32_t> max_steps;
  std::optional<Numbers> start;
  LayerResults results;

  double ulp() const {
    return is_single ? std::numeric_limits<float>::epsilon()
                     : std::numeric_limits<double>::epsilon();
  }
  // From here on a cost counts as infinite, as in `problems/inputs.py`.
  double infinite_cost() const {
    return (is_single ? std::numeric_limits<float>::max() : std::numeric_limits<double>::max()) / 4;
  }
  // The relative margin that the repair leaves for rounding.
  double pad() const { return is_single ? 12 * ulp() : 1e-14; }
};

// The Hessian is `A diag(slope) A' + diag(diagonal)`, on the rows whose diagonal is positive.
struct HessianBatch : Constraints {
  Numbers slope, diagonal, target;
  double tolerance;
  int max_steps;
  View<double> solution;
};

std::unique_ptr<Job> make_job(const Batch& batch, Poller& poller);
std::unique_ptr<Job> make_hessian_job(const HessianBatch& batch, Poller& poller);

}  // namespace jaxmwu::layer
