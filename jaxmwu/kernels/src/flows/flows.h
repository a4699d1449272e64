// The kernel for maximum, total, concurrent and minimum-cost flows.
#pragma once

#include "common/job.h"
#include "common/network.h"

namespace jaxmwu::flows {

std::unique_ptr<Job> make_job(const NetworkBatch& batch, Poller& poller);

}  // namespace jaxmwu::flows
