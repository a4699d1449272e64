// Compiles the design kernel.
#include "designs/designs.h"

#include "designs/cuts.h"
#include "designs/solver.h"
#include "designs/steiner.h"
#include "designs/trees.h"

namespace jaxmwu::designs {

std::unique_ptr<Job> make_job(const NetworkBatch& batch, Poller&) {
  if (batch.kind < NetworkKind::kDesign) throw std::invalid_argument("This is no design problem.");
  if (batch.kind == NetworkKind::kDesign) return std::make_unique<NetworkJob<Solver<Cuts>>>(batch);
  return std::make_unique<NetworkJob<Solver<Trees>>>(batch);
}

std::vector<double> tree_lengths(View<const double> distance, std::span<const Index> chosen,
                                 std::span<const Index> changed, Poller& poller) {
  SpanningTree tree(distance, chosen, poller);
  std::vector<double> lengths;
  for (const Index node : changed) lengths.push_back(tree.length_after_changing(node));
  return lengths;
}

void prune(const NetworkBatch& batch, std::span<double> x, std::span<const Index> order,
           Poller& poller) {
  Problem problem(batch);
  Cuts cuts(problem, poller);
  if (!problem.load(0) || !cuts.load()) return;
  problem.base = problem.built;  // an edge that costs nothing need not be bought either
  for (const Index edge : order) {
    while (x[edge] >= 1) {
      --x[edge];
      if (cuts.is_feasible(x)) continue;
      ++x[edge];
      break;
    }
  }
}

}  // namespace jaxmwu::designs
