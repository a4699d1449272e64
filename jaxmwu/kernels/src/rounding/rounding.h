// The kernel for integer solutions of packing and covering LPs: a local search with row weighting,
// on the columns that reduced-cost fixing leaves.
#pragma once

#include "common/job.h"

namespace jaxmwu::rounding {

struct Batch : PositiveLps {
  Start relaxation;
  View<const std::int32_t> rounds;  // 0 for a member that is left out
  std::uint64_t seed;
  View<double> x;  // these two arrive as zeros
  View<bool> is_found;
};

std::unique_ptr<Job> make_job(const Batch& batch, Poller& poller);

}  // namespace jaxmwu::rounding
