// The kernel for LPs of any sign: a primal-dual interior-point method, and the certificate.
#pragma once

#include "common/job.h"

namespace jaxmwu::interior {

template <class Real>
struct GeneralResults : Results<Real> {
  View<Real> dual_residual, ray;
};

// What a factorisation may take: on each thread, and for each member.
struct FactorBudget {
  double bytes, flops;
};

// All rows are in the first block, whose limits are the upper ones.
struct Batch : Constraints, SolveOptions {
  Numbers row_lower, cost, lower, upper;
  bool maximize;
  FactorBudget factor_budget;
  std::variant<GeneralResults<float>, GeneralResults<double>> results;

  const Numbers& row_upper() const { return blocks[0].limits; }
  bool is_single() const { return results.index() == 0; }
  // The share by which data in float32 may differ from what the user wrote, as under `jit`.
  double rounding() const {
    const bool is_rounded =
        blocks[0].values.index() == 0 || row_upper().index() == 0 || cost.index() == 0;
    return is_single() && is_rounded ? std::numeric_limits<float>::epsilon() : 0;
  }
  // The largest valid datum.
  double most() const {
    return is_single() ? std::numeric_limits<float>::max() : std::numeric_limits<double>::max();
  }
};

// Solves from scratch. A warm start is of no use to it.
std::unique_ptr<Job> make_job(const Batch& batch, Poller& poller);

// Takes no step: it certifies the start, as a point with duals and as a Farkas certificate.
std::unique_ptr<Job> make_certificate_job(const Batch& batch, Poller& poller);

}  // namespace jaxmwu::interior
