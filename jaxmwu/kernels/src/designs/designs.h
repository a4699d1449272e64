// The kernel for network designs and spreading metrics, and the inner work of rounding a design.
#pragma once

#include "common/job.h"
#include "common/network.h"

namespace jaxmwu::designs {

std::unique_ptr<Job> make_job(const NetworkBatch& batch, Poller& poller);

// Removes whole units of the edges in `order` from a design `x`, as long as it stays feasible.
void prune(const NetworkBatch& batch, std::span<double> x, std::span<const Index> order,
           Poller& poller);

// The length of the minimum spanning tree on the chosen nodes, with each changed one added or
// dropped.
std::vector<double> tree_lengths(View<const double> distance, std::span<const Index> chosen,
                                 std::span<const Index> changed, Poller& poller);

}  // namespace jaxmwu::designs
