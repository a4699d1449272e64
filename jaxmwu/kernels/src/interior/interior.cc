// The interior-point method on a batch: one analysis for a shared pattern, and members in lanes.
#include "../job.h"
#include "solver.h"

namespace jaxmwu {
namespace {

template <class Lanes>
using LaneMatrix = SignedMatrix<Lanes, SparseLines<Lanes>>;

class InteriorJob : public Job {
 public:
  InteriorJob(const ProgramBatch& batch, Pace& pace) : batch_(batch) {
    const std::optional<Places>& places = batch.rows.places;
    const bool same_places = !places || (places->rows.is_shared() && places->cols.is_shared());
    if (batch.members == 1 || !same_places) return;
    shared_.emplace(batch, 0, batch.members, kLanes, pace);
    group_ = kLanes;
  }

  std::size_t groups() const override { return (batch_.members + group_ - 1) / group_; }

  void work(Pace& pace) override {
    if (shared_) return solve_groups<Vector<double>>(*shared_, [&] { return take(); }, pace);
    for (std::size_t member; (member = take()) < batch_.members;) {
      const Analysis analysis(batch_, member, 1, 1, pace);
      solve_groups<double>(analysis, [&] { return std::exchange(member, batch_.members); }, pace);
    }
  }

 private:
  static constexpr std::size_t kLanes = kWidth<Vector<double>>;

  // Of some members with one pattern.
  struct Analysis {
    SignedPattern pattern;
    std::optional<Symbolic> symbolic;

    Analysis(const ProgramBatch& batch, std::size_t first, std::size_t members, std::size_t lanes,
             Pace& pace)
        : pattern(batch.rows, batch.cols, first, is_shared(batch.rows.values) ? 1 : members, pace) {
      const bool same_limits = is_shared(batch.row_lower) && is_shared(batch.rows.limits);
      std::vector<char> is_equality(batch.rows.rows);
      for (std::size_t member = first; member < first + (same_limits ? 1 : members); ++member) {
        for (Index row = 0; row < batch.rows.rows; ++row) {
          const double low = number_at(batch.row_lower, member, row);
          if (low == number_at(batch.rows.limits, member, row)) is_equality[row] = true;
        }
      }
      const double entries =
          batch.factor_budget->bytes / static_cast<double>(lanes * sizeof(double));
      symbolic = Symbolic::of(pattern, is_equality, {entries, batch.factor_budget->flops}, pace);
    }
  };

  const ProgramBatch& batch_;
  std::size_t group_ = 1;
  std::optional<Analysis> shared_;
  std::atomic<std::size_t> next_ = 0;

  std::size_t take() { return next_.fetch_add(group_); }

  // `next()` gives the first member of each group.
  template <class Lanes, class Next>
  void solve_groups(const Analysis& analysis, Next next, Pace& pace) const {
    std::optional<Mehrotra<Lanes, LaneMatrix<Lanes>>> steps;
    std::optional<LaneMatrix<Lanes>> matrix;
    std::vector<Lanes> entries;
    for (std::size_t first; (first = next()) < batch_.members;) {
      if (!analysis.symbolic) {
        decline(first);
        continue;
      }
      if (!steps) steps.emplace(*analysis.symbolic, pace);
      if (!matrix || !is_shared(batch_.rows.values)) {
        entries = analysis.pattern.values<Lanes>(members_from(first, batch_.members));
        matrix.emplace(SparseLines<Lanes>::of(analysis.pattern, entries), pace);
      }
      InteriorSolver<Lanes, LaneMatrix<Lanes>>(batch_, *matrix, entries, *steps, first, pace)
          .solve();
    }
  }

  void decline(std::size_t first) const {
    for (std::size_t member = first; member < std::min(first + group_, batch_.members); ++member) {
      const auto mark = [&](const auto& results) {
        results.outcome(member) = static_cast<std::int32_t>(Outcome::kDeclined);
      };
      std::visit(mark, batch_.results);
    }
  }
};

}  // namespace

std::unique_ptr<Job> make_interior_job(const ProgramBatch& batch, Pace& pace) {
  return std::make_unique<InteriorJob>(batch, pace);
}

}  // namespace jaxmwu
