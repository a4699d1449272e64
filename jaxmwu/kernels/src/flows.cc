#include "flow_solver.h"

std::unique_ptr<jaxmwu::Job> jaxmwu::make_flow_job(const NetworkBatch& batch) {
  return std::make_unique<Rounds<FlowSolver>>(batch);
}
