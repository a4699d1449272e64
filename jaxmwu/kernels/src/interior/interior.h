// The kernel for LPs of any sign: a primal-dual interior-point method, the certificate, and the
// points on the central path that `layer` and `project` give.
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
struct GeneralLps : Constraints {
  Numbers row_lower, cost, lower, upper;
  bool maximize;
  FactorBudget factor_budget;

  const Numbers& row_upper() const { return blocks[0].limits; }
  bool share_equalities() const { return is_shared(row_lower) && is_shared(row_upper()); }
  bool is_equality(std::size_t member, Index row) const {
    return number_at(row_lower, member, row) == number_at(row_upper(), member, row);
  }
};

struct Batch : GeneralLps, SolveOptions {
  std::variant<GeneralResults<float>, GeneralResults<double>> results;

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

// The types of `diff/general/barrier.py`. They arrive as zeros, and stay so for a failed member.
struct PathPoint {
  View<double> x, y, slack, weight;
};

struct PathResults {
  PathPoint point, centre;  // a projection has no centre, and none of the next line
  View<double> cost_scale, cost_scale_slope;
  View<bool> masked;
  View<double> barrier;
  View<bool> usable;
  View<std::int32_t> status, steps;
};

// For a projection, the costs are the point, and only the first `decided` columns count fully.
struct PathBatch : GeneralLps {
  bool is_single;
  Index decided;
  Numbers temperature, eps;
  View<const std::int32_t> max_steps;
  PathResults results;

  double infinite_cost() const {
    return (is_single ? std::numeric_limits<float>::max() : std::numeric_limits<double>::max()) / 4;
  }
};

// The linear systems of `kkt.h`. The limits of the first block are the rows' weights.
struct KktBatch : Constraints {
  Numbers col_weight, force, residual;
  FactorBudget factor_budget;
  View<double> x, y;

  const Numbers& row_weight() const { return blocks[0].limits; }
  bool share_equalities() const { return is_shared(row_weight()); }
  bool is_equality(std::size_t member, Index row) const {
    return number_at(row_weight(), member, row) == 0;
  }
};

std::unique_ptr<Job> make_smoothing_job(const PathBatch& batch, Poller& poller);
std::unique_ptr<Job> make_projection_job(const PathBatch& batch, Poller& poller);
std::unique_ptr<Job> make_kkt_job(const KktBatch& batch, Poller& poller);

}  // namespace jaxmwu::interior
