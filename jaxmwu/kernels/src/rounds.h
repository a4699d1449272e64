// The driver of all problems on graphs: a member at a time on each thread, in rounds.
#pragma once

#include <utility>

#include "job.h"

namespace jaxmwu {

// The best that a solver knows of its member.
struct Standing {
  double objective = 0, bound = 0, gap = kEndless, violation = 0;
  std::optional<Outcome> verdict{};  // which ends the solve

  double error() const { return larger(violation, gap); }
};

// As `docs/problems.md` defines it, for figures that are not negative.
inline double relative_gap(double objective, double bound) {
  const auto [low, high] = std::minmax(objective, bound);
  return high == 0 ? 0 : low > 0 && high < kEndless ? high / low - 1 : kEndless;
}

// A `Solver` can `start` a member and `run_round`, which give its standing, and can `write` its
// best point and proof, which fails if they do not pass its last check. A step has
// `rounds_in_step`, so that it gets about as far as a step of the tensor methods.
template <class Solver>
class Rounds : public Job {
 public:
  explicit Rounds(const NetworkBatch& batch) : batch_(batch) {}

  std::size_t groups() const override { return batch_.members; }

  void work(Pace& pace) override {
    std::size_t member = next_++;
    if (member >= batch_.members) return;
    Solver solver(batch_, pace);
    for (; member < batch_.members; member = next_++) {
      std::visit([&](const auto& results) { solve(solver, member, results, pace); },
                 batch_.results);
    }
  }

 private:
  // A member has stalled if its error has not halved while its rounds grew fourfold.
  static constexpr int kFirstCheck = 60;

  const NetworkBatch& batch_;
  std::atomic<std::size_t> next_ = 0;

  template <class Real>
  void solve(Solver& solver, std::size_t member, const NetworkResults<Real>& results, Pace& pace) {
    const double eps = number_at(batch_.eps, member);
    const int max_steps = batch_.max_steps(member);
    const auto narrow = [](double value) { return static_cast<Real>(value); };
    Standing now{.verdict = Outcome::kStartAgain};
    if (eps > 0 && max_steps >= 0) now = solver.start(member, eps);
    const int rounds_in_step = solver.rounds_in_step();
    int steps = 0;
    double checked_error = kEndless;
    for (std::int64_t rounds = 0, next_check = kFirstCheck; true; ++rounds) {
      steps = static_cast<int>((rounds + rounds_in_step - 1) / rounds_in_step);
      if (results.history) {
        results.history->note(member, thinned(steps), steps, narrow(now.objective),
                              narrow(now.bound), narrow(now.gap));
      }
      if (now.verdict) break;
      pace.after(batch_.network.edges());
      pace.crew().note_gap(now.error());
      // Rounding the two figures must not undo the verdict.
      if (now.error() + 2 * Range<Real>::kUlp <= eps) {
        now.verdict = Outcome::kSolved;
      } else if (rounds / rounds_in_step >= max_steps || pace.crew().hurried()) {
        now.verdict = Outcome::kStepLimit;
      } else if (rounds == next_check) {
        const double earlier = std::exchange(checked_error, now.error());
        if (rounds > kFirstCheck && !(now.error() < earlier / 2)) now.verdict = Outcome::kGoOn;
        next_check *= 4;
      }
      if (now.verdict) break;
      now = solver.run_round();
    }
    const bool is_in_range = std::isfinite(narrow(now.objective));
    if (now.verdict == Outcome::kStartAgain || !solver.write(results) || !is_in_range) {
      now = {.verdict = Outcome::kStartAgain};
    }
    if (now.verdict == Outcome::kInfeasible) now = {kEndless, kEndless, kEndless, 0, now.verdict};
    results.outcome(member) = static_cast<std::int32_t>(*now.verdict);
    results.steps(member) = steps;
    results.objective(member) = narrow(now.objective), results.bound(member) = narrow(now.bound);
    results.gap(member) = narrow(now.gap), results.violation(member) = narrow(now.violation);
    if (now.verdict >= Outcome::kSolved) pace.crew().note_done();
  }
};

}  // namespace jaxmwu
