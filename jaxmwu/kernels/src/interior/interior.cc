// Runs the interior point or the certificate on each group of a batch.
#include "interior/job.h"
#include "interior/solver.h"

namespace jaxmwu::interior {
namespace {

template <class Lanes>
class Solving {
 public:
  static constexpr bool kEquilibrates = true;

  Solving(const Batch& batch, const Symbolic& symbolic, Poller& poller)
      : batch_(batch), poller_(poller), steps_(symbolic, poller) {}

  void solve(const Matrix<Lanes>& matrix, Members members) {
    Solver<Lanes>(batch_, matrix, steps_, members, poller_).solve();
  }

  static void decline(const Batch& batch, std::size_t member) {
    const auto mark = [&](const auto& results) {
      results.outcome(member) = static_cast<std::int32_t>(Outcome::kDeclined);
    };
    std::visit(mark, batch.results);
  }

 private:
  const Batch& batch_;
  Poller& poller_;
  Mehrotra<Lanes> steps_;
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
  return std::make_unique<FactorJob<Batch, Solving>>(batch, poller);
}

std::unique_ptr<Job> make_certificate_job(const Batch& batch, Poller& poller) {
  if (!batch.start) throw std::invalid_argument("There is no start to certify.");
  const auto certify = [&](auto lanes, const auto& matrix, Members members, Poller& polling) {
    certify_start<decltype(lanes)>(batch, matrix, members, polling);
  };
  return std::make_unique<MatrixJob<Pattern, Matrix, decltype(certify)>>(batch, certify, poller);
}

}  // namespace jaxmwu::interior
