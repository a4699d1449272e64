// A job that factorises: it analyses each pattern once, and gives every thread a solver of its own.
#pragma once

#include "interior/symbolic.h"

namespace jaxmwu::interior {

// The symbolic analysis for some members with one pattern. It is missing if it is over the budget.
struct Analysis {
  Pattern pattern;
  std::optional<Symbolic> symbolic;

  template <class AnyBatch>
  Analysis(const AnyBatch& batch, Members members, std::size_t lanes, Poller& poller)
      : pattern(batch, members, poller) {
    std::vector<char> is_equality(batch.rows());
    for (std::size_t index = 0; index < (batch.share_equalities() ? 1 : members.count); ++index) {
      for (Index row = 0; row < batch.rows(); ++row) {
        if (batch.is_equality(members[index], row)) is_equality[row] = true;
      }
    }
    const double entries = batch.factor_budget.bytes / static_cast<double>(lanes * sizeof(double));
    symbolic = Symbolic::of(pattern, is_equality, {entries, batch.factor_budget.flops}, poller);
  }
};

// A `Worker` is built from the batch, the analysis and a poller, and keeps its memory between
// groups. Its `solve` takes a matrix and members, and its static `decline` a batch and a member.
template <class AnyBatch, template <class> class Worker>
class FactorJob : public Job {
 public:
  FactorJob(const AnyBatch& batch, Poller& poller)
      : Job(batch.members, float64_group_size(batch)), batch_(batch) {
    if (queue.group_size > 1)
      shared_.emplace(batch, Members{0, batch.members}, queue.group_size, poller);
  }

  void work(Poller& poller) override {
    if (shared_)
      return solve_groups<Vector<double>>(*shared_, [&] { return queue.take(); }, poller);
    while (std::optional<Members> member = queue.take()) {
      const Analysis analysis(batch_, *member, 1, poller);
      solve_groups<double>(analysis, [&] { return std::exchange(member, std::nullopt); }, poller);
    }
  }

 private:
  const AnyBatch& batch_;
  std::optional<Analysis> shared_;

  template <class Lanes, class NextGroup>
  void solve_groups(const Analysis& analysis, NextGroup next_group, Poller& poller) const {
    std::optional<Worker<Lanes>> worker;
    std::optional<Matrix<Lanes>> matrix;
    while (const std::optional<Members> members = next_group()) {
      if (!analysis.symbolic) {
        for (std::size_t index = 0; index < members->count; ++index) {
          Worker<Lanes>::decline(batch_, (*members)[index]);
        }
        continue;
      }
      if (!worker) worker.emplace(batch_, *analysis.symbolic, poller);
      if (!matrix || !batch_.share_values()) {
        matrix.emplace(analysis.pattern, *members);
        if (Worker<Lanes>::kEquilibrates) matrix->equilibrate(poller);
      }
      worker->solve(*matrix, *members);
    }
  }
};

}  // namespace jaxmwu::interior
