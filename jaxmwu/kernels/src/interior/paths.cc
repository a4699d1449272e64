// Runs the jobs of `layer` and `project` on the central path, and the solves of their derivatives.
#include "interior/job.h"
#include "interior/projection.h"
#include "interior/smoothing.h"

namespace jaxmwu::interior {
namespace {

template <class Lanes>
class KktSolving {
 public:
  static constexpr bool kEquilibrates = false;

  KktSolving(const KktBatch& batch, const Symbolic& symbolic, Poller& poller)
      : batch_(batch), kkt_(symbolic, poller), weights_(symbolic.nodes) {}

  void solve(const Matrix<Lanes>& matrix, Members members) {
    const Index cols = batch_.cols;
    const std::span<Lanes> weights = weights_, solution = kkt_.solution;
    read_lanes(batch_.col_weight, members, weights.first(cols));
    read_lanes(batch_.row_weight(), members, weights.subspan(cols));
    kkt_.factorise(
        matrix, [&](Index at) { return weights[at]; }, all_lanes<Lanes>(kPenalty),
        [](Index) { return Lanes{}; });
    read_lanes(batch_.force, members, solution.first(cols));
    read_lanes(batch_.residual, members, solution.subspan(cols));
    for (Index col = 0; col < cols; ++col)
      solution[col] = weights[col] > 0 ? -solution[col] : Lanes{};
    kkt_.solve(Lanes{} == 0);
    for (std::size_t index = 0; index < members.count; ++index) {
      for (Index col = 0; col < cols; ++col) {
        batch_.x(members[index], col) =
            lane(weights[col], index) > 0 ? lane(solution[col], index) : 0;
      }
      for (Index row = 0; row < batch_.rows(); ++row) {
        batch_.y(members[index], row) = lane(solution[cols + row], index);
      }
    }
  }

  // The solve that this one differentiates has kept within the budget, so none is set here.
  static void decline(const KktBatch&, std::size_t) {}

 private:
  const KktBatch& batch_;
  Kkt<Lanes> kkt_;
  std::vector<Lanes> weights_;
};

}  // namespace

std::unique_ptr<Job> make_smoothing_job(const PathBatch& batch, Poller& poller) {
  return std::make_unique<FactorJob<PathBatch, Smoothing>>(batch, poller);
}

std::unique_ptr<Job> make_projection_job(const PathBatch& batch, Poller& poller) {
  return std::make_unique<FactorJob<PathBatch, Projection>>(batch, poller);
}

std::unique_ptr<Job> make_kkt_job(const KktBatch& batch, Poller& poller) {
  return std::make_unique<FactorJob<KktBatch, KktSolving>>(batch, poller);
}

}  // namespace jaxmwu::interior
