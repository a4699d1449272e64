// Choosing the lanes for a batch of LPs of any sign. All of their work is in float64.
#include "job.h"
#include "program_solver.h"

namespace jaxmwu {
namespace {

template <class Value>
using SparseMatrix = SignedMatrix<Value, SparseLines<Value>>;
using DenseMatrix = SignedMatrix<double, DenseLines>;

class ProgramJob : public Job {
 public:
  ProgramJob(const ProgramBatch& batch, Pace& pace) : batch_(batch) {
    const std::optional<Places>& places = batch.rows.places;
    const bool same_values = is_shared(batch.rows.values);
    const bool same_places = !places || (places->rows.is_shared() && places->cols.is_shared());
    is_dense_ = !places && is_full(pace);
    if (batch.members == 1 || !same_places) return;
    if (is_dense_) {
      if (same_values) dense_.emplace(DenseLines::of(batch, 0, pace), pace).find_stride(pace);
      return;
    }
    pattern_.emplace(batch.rows, batch.cols, 0, same_values ? 1 : batch.members, pace);
    if (same_values)
      sparse_.emplace(SparseLines<double>::of(batch, *pattern_, 0), pace).find_stride(pace);
    if (batch.members < kLeastInLanes) return;
    const std::size_t turns =
        std::clamp(batch.members / (kLeastGroups * kLanes), std::size_t{1}, kMostTurns);
    group_ = kLanes * (same_values ? turns : 1);
  }

  std::size_t groups() const override { return (batch_.members + group_ - 1) / group_; }

  void work(Pace& pace) override {
    for (std::size_t first; (first = next_.fetch_add(group_)) < batch_.members;) {
      if (dense_) {
        solve<double>(*dense_, first, pace);
      } else if (is_dense_) {
        DenseMatrix matrix(DenseLines::of(batch_, first, pace), pace);
        matrix.find_stride(pace);
        solve<double>(matrix, first, pace);
      } else if (group_ > 1) {
        solve_sparse<Vector<double>>(*pattern_, first, pace);
      } else if (pattern_) {
        solve_sparse<double>(*pattern_, first, pace);
      } else {
        solve_sparse<double>(SignedPattern(batch_.rows, batch_.cols, first, 1, pace), first, pace);
      }
    }
  }

 private:
  static constexpr std::size_t kLanes = kWidth<Vector<double>>, kLeastInLanes = 3;
  // A lane that is done takes the next member of its group, so few wait for the slowest.
  static constexpr std::size_t kLeastGroups = 8, kMostTurns = 16;
  // A matrix with fewer rows or columns, or a smaller share of nonzeros, is faster as a sparse one.
  static constexpr std::size_t kLeastDenseLines = 16, kMostZerosForEach = 2;

  const ProgramBatch& batch_;
  bool is_dense_;
  std::size_t group_ = 1;
  std::optional<SignedPattern> pattern_;
  std::optional<SparseMatrix<double>> sparse_;
  std::optional<DenseMatrix> dense_;
  std::atomic<std::size_t> next_ = 0;

  // By the first member.
  bool is_full(Pace& pace) const {
    if (std::min(batch_.rows.rows, batch_.cols) < kLeastDenseLines) return false;
    std::size_t nonzeros = 0, zeros = 0;
    for_each_entry(batch_.rows, batch_.cols, 0, pace,
                   [&](Index, Index, auto entry, Index) { ++(entry != 0 ? nonzeros : zeros); });
    return zeros <= kMostZerosForEach * nonzeros;
  }

  template <class Lanes>
  void solve_sparse(const SignedPattern& pattern, std::size_t first, Pace& pace) const {
    if (sparse_) return solve<Lanes>(*sparse_, first, pace);
    SparseMatrix<Lanes> matrix(SparseLines<Lanes>::of(batch_, pattern, first), pace);
    matrix.find_stride(pace);
    solve<Lanes>(matrix, first, pace);
  }

  template <class Lanes, class Matrix>
  void solve(const Matrix& matrix, std::size_t first, Pace& pace) const {
    const std::size_t end = std::min(first + group_, batch_.members);
    ProgramSolver<Lanes, Matrix>(batch_, matrix, first, end, pace).solve();
  }
};

}  // namespace

std::unique_ptr<Job> make_program_job(const ProgramBatch& batch, Pace& pace) {
  return std::make_unique<ProgramJob>(batch, pace);
}

}  // namespace jaxmwu
