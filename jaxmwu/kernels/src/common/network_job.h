// Drives the solvers for problems on graphs: steps, history, stalls and statuses.
#pragma once

#include "common/job.h"
#include "common/network.h"
#include "common/stall.h"

namespace jaxmwu {

// The best that a solver knows of its member.
struct Estimate {
  double objective = 0, bound = 0, gap = kInf, violation = 0;
  std::optional<Outcome> verdict{};  // which ends the solve

  double error() const { return larger(violation, gap); }
};

// As `docs/problems.md` defines it, for figures that are not negative.
inline double relative_gap(double objective, double bound) {
  const auto [low, high] = std::minmax(objective, bound);
  return high == 0 ? 0 : low > 0 && high < kInf ? high / low - 1 : kInf;
}

// Solves one member at a time on each thread, in rounds.
//
// A `Solver` has `start` and `run_round`, which return its estimate, and `write`, which fails if
// its incumbent does not pass a last check. A step is `rounds_in_step` rounds, so that it gets
// about as far as a step of the tensor methods.
template <class Solver>
class NetworkJob : public Job {
 public:
  explicit NetworkJob(const NetworkBatch& batch) : Job(batch.members, 1), batch_(batch) {}

  void work(Poller& poller) override {
    std::optional<Solver> solver;
    while (const std::optional<Members> members = queue.take()) {
      if (!solver) solver.emplace(batch_, poller);
      std::visit([&](const auto& results) { solve(*solver, members->first, results, poller); },
                 batch_.results);
    }
  }

 private:
  static constexpr double kProgress = 0.5, kMinRoundsForStall = 240;

  const NetworkBatch& batch_;

  template <class Real>
  void solve(Solver& solver, std::size_t member, const NetworkResults<Real>& results,
             Poller& poller) {
    const double eps = number_at(batch_.eps, member);
    const int max_steps = batch_.max_steps(member);
    const auto narrow = [](double value) { return static_cast<Real>(value); };
    Estimate now{.verdict = Outcome::kRestart};
    if (eps > 0 && max_steps >= 0) now = solver.start(member, eps);
    const int rounds_in_step = solver.rounds_in_step();
    int steps = 0;
    StallDetector<double> progress(kProgress);
    for (std::int64_t rounds = 0; true; ++rounds) {
      steps = static_cast<int>((rounds + rounds_in_step - 1) / rounds_in_step);
      if (results.history) {
        results.history->note(member, history_record(steps), steps, narrow(now.objective),
                              narrow(now.bound), narrow(now.gap));
      }
      if (now.verdict) break;
      poller.after(batch_.network.edges());
      poller.report_gap(now.error());
      progress.observe(now.error(), static_cast<double>(rounds));
      // Rounding the two figures must not undo the verdict.
      if (now.error() + 2 * FloatRange<Real>::kUlp <= eps) {
        now.verdict = Outcome::kSolved;
      } else if (rounds / rounds_in_step >= max_steps || poller.stop_requested()) {
        now.verdict = Outcome::kStepLimit;
      } else if (progress.has_stalled(static_cast<double>(rounds), kMinRoundsForStall)) {
        now.verdict = Outcome::kContinue;
      }
      if (now.verdict) break;
      now = solver.run_round();
    }
    const bool is_in_range = std::isfinite(narrow(now.objective));
    if (now.verdict == Outcome::kRestart || !solver.write(results) || !is_in_range) {
      now = {.verdict = Outcome::kRestart};
    }
    if (now.verdict == Outcome::kInfeasible) now = {kInf, kInf, kInf, 0, now.verdict};
    results.outcome(member) = static_cast<std::int32_t>(*now.verdict);
    results.steps(member) = steps;
    results.objective(member) = narrow(now.objective);
    results.bound(member) = narrow(now.bound);
    results.gap(member) = narrow(now.gap);
    results.violation(member) = narrow(now.violation);
    if (now.verdict >= Outcome::kSolved) poller.report_done();
  }
};

}  // namespace jaxmwu
