// Runs the interior point or the certificate on each group of a batch.
#include "interior/solver.h"

namespace jaxmwu::interior {
namespace {

// The symbolic analysis for some members with one pattern. It is missing if it is over the budget.
struct Analysis {
  Pattern pattern;
  std::optional<Symbolic> symbolic;

  Analysis(const Batch& batch, Members members, std::size_t lanes, Poller& poller)
      : pattern(batch, members, poller) {
    const bool same_limits = is_shared(batch.row_lower) && is_shared(batch.row_upper());
    std::vector<char> is_equality(batch.rows());
    for (std::size_t index = 0; index < (same_limits ? 1 : members.count); ++index) {
      for (Index row = 0; row < batch.rows(); ++row) {
        const double low = number_at(batch.row_lower, members[index], row);
        if (low == number_at(batch.row_upper(), members[index], row)) is_equality[row] = true;
      }
    }
    const double entries = batch.factor_budget.bytes / static_cast<double>(lanes * sizeof(double));
    symbolic = Symbolic::of(pattern, is_equality, {entries, batch.factor_budget.flops}, poller);
  }
};

class InteriorJob : public Job {
 public:
  InteriorJob(const Batch& batch, Poller& poller)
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
  const Batch& batch_;
  std::optional<Analysis> shared_;

  template <class Lanes, class NextGroup>
  void solve_groups(const Analysis& analysis, NextGroup next_group, Poller& poller) const {
    std::optional<Mehrotra<Lanes>> steps;
    std::optional<Matrix<Lanes>> matrix;
    while (const std::optional<Members> members = next_group()) {
      if (!analysis.symbolic) {
        decline(*members);
        continue;
      }
      if (!steps) steps.emplace(*analysis.symbolic, poller);
      if (!matrix || !batch_.share_values()) {
        matrix.emplace(analysis.pattern, *members);
        matrix->equilibrate(poller);
      }
      Solver<Lanes>(batch_, *matrix, *steps, *members, poller).solve();
    }
  }

  void decline(Members members) const {
    for (std::size_t index = 0; index < members.count; ++index) {
      const auto mark = [&](const auto& results) {
        results.outcome(members[index]) = static_cast<std::int32_t>(Outcome::kDeclined);
      };
      std::visit(mark, batch_.results);
    }
  }
};

template <class Lanes, class Value>
void certify_start(const Batch& batch, const Matrix<Value>& matrix, Members members,
                   Poller& poller) {
  const Lp<Lanes> lp(batch, members);
  Certifier<Lanes, Value> certifier(lp, matrix, batch);
  Incumbent<Lanes> incumbent(batch, members, poller);
  incumbent.finish_trivial(lp, matrix.max_row_size + Lanes{});
  std::vector<Lanes> x = read_lanes<Lanes>(batch.start->x, members, batch.cols);
  std::vector<Lanes> y = read_lanes<Lanes>(batch.start->y, members, batch.rows());
  constexpr double kMaxStart = 1e25;
  for (Lanes& value : x) value = magnitude(value) < kMaxStart ? value : Lanes{};
  for (Lanes& dual : y)
    dual = magnitude(dual) < kMaxStart ? (batch.maximize ? -dual : dual) : Lanes{};
  const Figures<Lanes> found = certifier.figures(x, y);
  incumbent.keep(incumbent.open, x, y, found, certifier.error(found));
  incumbent.finish(incumbent.least_error <= lp.eps, Outcome::kSolved);
  if (any(incumbent.open)) incumbent.finish(certifier.is_farkas(y, x), Outcome::kInfeasible);
  incumbent.finish(incumbent.open, Outcome::kStepLimit);
  poller.after(matrix.work);
}

}  // namespace

std::unique_ptr<Job> make_job(const Batch& batch, Poller& poller) {
  return std::make_unique<InteriorJob>(batch, poller);
}

std::unique_ptr<Job> make_certificate_job(const Batch& batch, Poller& poller) {
  if (!batch.start) throw std::invalid_argument("There is no start to certify.");
  const auto certify = [&](auto lanes, const auto& matrix, Members members, Poller& polling) {
    certify_start<decltype(lanes)>(batch, matrix, members, polling);
  };
  return std::make_unique<MatrixJob<Pattern, Matrix, decltype(certify)>>(batch, certify, poller);
}

}  // namespace jaxmwu::interior
