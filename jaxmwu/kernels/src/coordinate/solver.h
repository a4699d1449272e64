// Solves a group of a batch's members: decides when each one ends, and writes its results.
#pragma once

#include "coordinate/coordinate.h"
#include "coordinate/method.h"

namespace jaxmwu::coordinate {

template <class Lanes, class Value>
class Solver {
 public:
  using Real = RealOf<Lanes>;

  Solver(const Batch& batch, const Matrix<Real>& matrix, Poller& poller)
      : batch_(batch),
        results_(std::get<Results<Real>>(batch.results)),
        poller_(poller),
        method_(batch, matrix, poller) {
    method_.proves_every_round = results_.history.has_value();
  }

  // Nothing is kept from the last group.
  void solve(Members members) {
    members_ = members;
    method_.load(members, read_lanes<Lanes>(batch_.eps, members)[0]);
    for (std::size_t index = 0; index < members.count; ++index) {
      if (!lane(method_.running, index) || max_steps(index) < 0) retire(index, Outcome::kRestart);
    }
    for (std::size_t round = 0; any(method_.running); ++round) {
      method_.proof_due = next_step_limit();
      if (round == 0) start();
      if (round > 0) method_.run_round();
      retire_finished(round);
    }
  }

 private:
  // The errors below which a warm start is used, and a stalled member's point is handed on.
  static constexpr Real kMaxWarmError = Real(0.5), kMaxHandedOnError = Real(0.02);

  const Batch& batch_;
  const Results<Real>& results_;
  Poller& poller_;
  Method<Lanes, Value> method_;
  const Incumbent<Lanes, Value>& incumbent_ = method_.incumbent;
  Members members_;

  int max_steps(std::size_t index) const { return batch_.max_steps(members_[index]); }

  int next_step_limit() const {
    int least = std::numeric_limits<int>::max();
    for (std::size_t index = 0; index < members_.count; ++index) {
      if (lane(method_.running, index)) least = std::min(least, max_steps(index));
    }
    return least;
  }

  void start() {
    if (!batch_.start) return method_.start(Mask<Lanes>{});
    method_.certify(*batch_.start);
    method_.start(incumbent_.error() < kMaxWarmError);
  }

  void retire_finished(std::size_t round) {
    const Mask<Lanes> has_diverged = method_.has_diverged();
    const Mask<Lanes> gives_up = has_diverged | method_.has_stalled();
    if (any(gives_up)) method_.prove(gives_up);
    const Lanes error = incumbent_.error();
    const Mask<Lanes> has_answer = incumbent_.has_point() & (incumbent_.bound > -kInfinity<Lanes>);
    const Mask<Lanes> looks_infeasible =
        has_diverged & has_answer & (incumbent_.bound > incumbent_.value.objective);
    for (std::size_t index = 0; index < members_.count; ++index) {
      if (!lane(method_.running, index)) continue;
      if (results_.history) {
        results_.history->note(
            members_[index], round, method_.steps, in_user_sense(incumbent_.value.objective, index),
            in_user_sense(incumbent_.bound, index), lane(incumbent_.gap(), index));
      }
      poller_.report_gap(lane(method_.estimated_error, index));
      if (lane(error <= method_.eps, index)) {
        retire(index, Outcome::kSolved);
      } else if (lane(looks_infeasible, index)) {
        retire(index, Outcome::kContinue);
      } else if (method_.steps >= max_steps(index) || method_.is_stopped) {
        retire(index, lane(has_answer, index) ? Outcome::kStepLimit : Outcome::kRestart);
      } else if (lane(gives_up, index)) {
        retire(index,
               lane(error, index) < kMaxHandedOnError ? Outcome::kContinue : Outcome::kRestart);
      }
    }
  }

  Real in_user_sense(Lanes value, std::size_t index) const {
    return batch_.maximize ? 0 - lane(value, index) : lane(value, index);
  }

  void retire(std::size_t index, Outcome outcome) {
    const std::size_t member = members_[index];
    results_.outcome(member) = static_cast<std::int32_t>(outcome);
    results_.steps(member) = method_.steps;
    results_.objective(member) = in_user_sense(incumbent_.value.objective, index);
    results_.bound(member) = in_user_sense(incumbent_.bound, index);
    results_.gap(member) = lane(incumbent_.gap(), index);
    results_.violation(member) = lane(incumbent_.value.violation, index);
    const Matrix<Real>& matrix = method_.lp.matrix;
    const WorkingSet<Lanes>& set = method_.working_set;
    for (Index slot = 0; slot < set.size(); ++slot) {
      results_.x(member, matrix.original[set.column[slot]]) = lane(set.best[slot], index);
    }
    for (Index row = 0; row < batch_.rows(); ++row) {
      const Real dual = lane(incumbent_.dual[row], index);
      results_.y(member, row) = larger(row < batch_.pack_rows() ? dual : -dual, Real{0});
    }
    for (Index row = 0; row < batch_.pack_rows(); ++row) {
      if (matrix.twin[row] == kNone) continue;
      results_.y(member, matrix.twin[row]) = larger(-lane(incumbent_.dual[row], index), Real{0});
    }
    set_lane(method_.running, index, 0);
    if (outcome >= Outcome::kSolved) poller_.report_done();
  }
};

}  // namespace jaxmwu::coordinate
