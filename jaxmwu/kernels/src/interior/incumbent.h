// Keeps the best answer of each LP in a group, and writes it to the results.
#pragma once

#include "interior/certificate.h"

namespace jaxmwu::interior {

template <class Lanes>
void copy_lanes(Mask<Lanes> lanes, const std::vector<Lanes>& from, std::vector<Lanes>& into) {
  if (!any(lanes)) return;
  for (Index at = 0; at < from.size(); ++at) into[at] = lanes ? from[at] : into[at];
}

template <class Lanes>
class Incumbent {
 public:
  using Values = std::vector<Lanes>;

  Members members;
  Mask<Lanes> open{};
  Values x, y, ray;
  Figures<Lanes> best{};
  Lanes least_error{}, steps{};

  Incumbent(const Batch& batch, Members group, Poller& poller)
      : members(group), x(batch.cols), y(batch.rows()), ray(x), batch_(batch), poller_(poller) {
    for (std::size_t index = 0; index < group.count; ++index) set_lane(open, index, -1);
  }

  // Ends the members whose data are invalid, or whose limits cross.
  void finish_trivial(const Lp<Lanes>& lp, Lanes max_row_size) {
    finish(!(lp.is_valid & (max_row_size <= batch_.most())), Outcome::kInvalid);
    finish(lp.is_crossed, Outcome::kInfeasible);
  }

  void keep(Mask<Lanes> lanes, const Values& new_x, const Values& new_y,
            const Figures<Lanes>& figures, Lanes error) {
    copy_lanes(lanes, new_x, x);
    copy_lanes(lanes, new_y, y);
    least_error = lanes ? error : least_error;
    for (const auto figure :
         {&Figures<Lanes>::objective, &Figures<Lanes>::bound, &Figures<Lanes>::gap,
          &Figures<Lanes>::violation, &Figures<Lanes>::dual_residual}) {
      best.*figure = lanes ? figures.*figure : best.*figure;
    }
  }

  bool keeps_history() const {
    return std::visit([](const auto& results) { return results.history.has_value(); },
                      batch_.results);
  }

  void note_history(Mask<Lanes> lanes) const {
    for_each_open(lanes, [&](const auto& results, std::size_t index) { note(results, index); });
  }

  void finish(Mask<Lanes> lanes, Outcome outcome) {
    for_each_open(lanes, [&](const auto& results, std::size_t index) {
      write(results, index, outcome);
      note(results, index);
      poller_.report_done();
    });
    open &= !lanes;
  }

 private:
  const Batch& batch_;
  Poller& poller_;

  template <class Use>
  void for_each_open(Mask<Lanes> lanes, Use use) const {
    for (std::size_t index = 0; index < kWidth<Lanes>; ++index) {
      if (!lane(lanes, index) || !lane(open, index)) continue;
      std::visit([&](const auto& results) { use(results, index); }, batch_.results);
    }
  }

  template <class Real>
  Real in_user_sense(Lanes value, std::size_t index) const {
    return static_cast<Real>(batch_.maximize ? 0 - lane(value, index) : lane(value, index));
  }

  // The gap to show before eps is reached. That of an infeasible point can be zero.
  Lanes open_gap() const { return larger(best.gap, least_error); }

  template <class Real>
  void note(const GeneralResults<Real>& results, std::size_t index) const {
    if (!results.history) return;
    results.history->note(
        members[index], history_record(lane(steps, index)), static_cast<int>(lane(steps, index)),
        in_user_sense<Real>(best.objective, index), in_user_sense<Real>(best.bound, index),
        static_cast<Real>(lane(open_gap(), index)));
  }

  template <class Real>
  void write(const GeneralResults<Real>& results, std::size_t index, Outcome outcome) const {
    const std::size_t member = members[index];
    const auto real = [&](Lanes value) { return static_cast<Real>(lane(value, index)); };
    const bool is_unbounded = outcome == Outcome::kUnbounded;
    Figures<Lanes> figures = best;
    if (outcome > Outcome::kStepLimit) {
      const Lanes limit = outcome == Outcome::kInvalid ? 0 * kInfinity<Lanes>
                          : is_unbounded               ? -kInfinity<Lanes>
                                                       : kInfinity<Lanes>;
      figures = {limit, limit, kInfinity<Lanes>, Lanes{}, Lanes{}};
    }
    if (outcome == Outcome::kStepLimit) figures.gap = open_gap();
    Lanes longest{};
    for (Index col = 0; col < batch_.cols && is_unbounded; ++col) {
      longest = larger(magnitude(ray[col]), longest);
    }
    results.outcome(member) = static_cast<std::int32_t>(outcome);
    results.steps(member) = static_cast<std::int32_t>(lane(steps, index));
    results.objective(member) = in_user_sense<Real>(figures.objective, index);
    results.bound(member) = in_user_sense<Real>(figures.bound, index);
    results.gap(member) = real(figures.gap);
    results.violation(member) = real(figures.violation);
    results.dual_residual(member) = real(figures.dual_residual);
    for (Index col = 0; col < batch_.cols; ++col) {
      results.x(member, col) = real(x[col]);
      if (is_unbounded) results.ray(member, col) = real(ray[col] / longest);
    }
    for (Index row = 0; row < y.size(); ++row) {
      results.y(member, row) = in_user_sense<Real>(y[row], index);
    }
  }
};

}  // namespace jaxmwu::interior
