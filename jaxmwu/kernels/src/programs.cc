// Choosing the lanes for a batch of LPs of any sign. All of their work is in float64.
#include "job.h"
#include "program_solver.h"

namespace jaxmwu {
namespace {

class ProgramJob : public Job {
 public:
  ProgramJob(const ProgramBatch& batch, Pace& pace) : batch_(batch) {
    const std::optional<Places>& places = batch.rows.places;
    if (batch.members == 1 || (places && !(places->rows.is_shared() && places->cols.is_shared())))
      return;
    const bool same_values = is_shared(batch.rows.values);
    pattern_.emplace(batch, 0, same_values ? 1 : batch.members, pace);
    if (same_values) matrix_.emplace(batch, *pattern_, 0, pace);
    in_lanes_ = batch.members >= kLeastInLanes;
    const std::size_t lanes = in_lanes_ ? kWidth<Vector<double>> : 1;
    group_ = lanes * (in_lanes_ && same_values ? std::clamp(batch.members / (kLeastGroups * lanes),
                                                            std::size_t{1}, kMostTurns)
                                               : 1);
  }

  std::size_t groups() const override { return (batch_.members + group_ - 1) / group_; }

  void work(Pace& pace) override {
    for (std::size_t first; (first = next_.fetch_add(group_)) < batch_.members;) {
      if (in_lanes_) {
        solve<Vector<double>>(*pattern_, first, pace);
      } else if (pattern_) {
        solve<double>(*pattern_, first, pace);
      } else {
        solve<double>(SignedPattern(batch_, first, 1, pace), first, pace);
      }
    }
  }

 private:
  static constexpr std::size_t kLeastInLanes = 3;
  // A lane that is done takes the next member of its group, so few wait for the slowest.
  static constexpr std::size_t kLeastGroups = 8, kMostTurns = 16;

  const ProgramBatch& batch_;
  bool in_lanes_ = false;
  std::size_t group_ = 1;
  std::optional<SignedPattern> pattern_;
  std::optional<SignedMatrix<double>> matrix_;
  std::atomic<std::size_t> next_ = 0;

  template <class Lanes>
  void solve(const SignedPattern& pattern, std::size_t first, Pace& pace) const {
    const std::size_t end = std::min(first + group_, batch_.members);
    if (matrix_) return ProgramSolver<Lanes, double>(batch_, *matrix_, first, end, pace).solve();
    const SignedMatrix<Lanes> matrix(batch_, pattern, first, pace);
    ProgramSolver<Lanes, Lanes>(batch_, matrix, first, end, pace).solve();
  }
};

}  // namespace

std::unique_ptr<Job> make_program_job(const ProgramBatch& batch, Pace& pace) {
  return std::make_unique<ProgramJob>(batch, pace);
}

}  // namespace jaxmwu
