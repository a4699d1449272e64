// Compiles the flow kernel.
#include "flows/flows.h"

#include "flows/solver.h"

std::unique_ptr<jaxmwu::Job> jaxmwu::flows::make_job(const NetworkBatch& batch, Poller&) {
  if (batch.kind >= NetworkKind::kDesign) throw std::invalid_argument("This is no flow problem.");
  return std::make_unique<NetworkJob<Solver>>(batch);
}
