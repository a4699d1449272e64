#include "cuts.h"
#include "row_solver.h"
#include "trees.h"

namespace jaxmwu {

std::unique_ptr<Job> make_row_job(const NetworkBatch& batch) {
  if (batch.kind == NetworkKind::kDesign) return std::make_unique<Rounds<RowSolver<Cuts>>>(batch);
  return std::make_unique<Rounds<RowSolver<Trees>>>(batch);
}

void prune_design(const NetworkBatch& batch, std::span<double> x, std::span<const Index> order,
                  Pace& pace) {
  RowMember member(batch);
  Cuts cuts(member, pace);
  if (!member.load(0) || !cuts.load()) return;
  member.base = member.built;  // an edge that costs nothing need not be bought either
  for (const Index edge : order) {
    while (x[edge] >= 1) {
      --x[edge];
      if (cuts.is_feasible(x)) continue;
      ++x[edge];
      break;
    }
  }
}

}  // namespace jaxmwu
