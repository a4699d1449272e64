// The incumbents of one group of LPs of any sign, and how they reach the results.
#pragma once

#include "program_judge.h"

namespace jaxmwu {

template <class Lanes>
void copy_lanes(Mask<Lanes> lanes, const std::vector<Lanes>& from, std::vector<Lanes>& into) {
  if (!any(lanes)) return;
  for (Index at = 0; at < from.size(); ++at) into[at] = lanes ? from[at] : into[at];
}

// The user's start for the LPs as they are minimised, or zeros. Absurd entries are zero too.
template <class Lanes>
void read_start(const ProgramBatch& batch, const Members& members, std::vector<Lanes>& x,
                std::vector<Lanes>& y) {
  constexpr double kMostStart = 1e25;
  const auto read = [&](auto side, Index at, double sign) {
    if (!batch.start) return Lanes{};
    const Lanes value = of_members<Lanes>(
        members, [&](auto member) { return number_at(*batch.start.*side, member, at); });
    return magnitude(value) < kMostStart ? sign * value : Lanes{};
  };
  for (Index col = 0; col < x.size(); ++col) x[col] = read(&Start::x, col, 1);
  for (Index row = 0; row < y.size(); ++row) y[row] = read(&Start::y, row, batch.maximize ? -1 : 1);
}

template <class Lanes>
class ProgramAnswers {
 public:
  using Numbers = std::vector<Lanes>;

  Members members;
  Mask<Lanes> open{};
  Numbers x, y, ray;
  Figures<Lanes> best{};
  Lanes least_error{}, steps{}, blocks{};

  ProgramAnswers(const ProgramBatch& batch, const Members& first_members, Pace& pace)
      : members(first_members),
        x(batch.cols),
        y(batch.rows.rows),
        ray(x),
        batch_(batch),
        pace_(pace) {}

  void keep(Mask<Lanes> lanes, const Numbers& new_x, const Numbers& new_y,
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
      pace_.crew().note_done();
    });
    open &= !lanes;
  }

 private:
  const ProgramBatch& batch_;
  Pace& pace_;

  template <class Use>
  void for_each_open(Mask<Lanes> lanes, Use use) const {
    for (std::size_t index = 0; index < kWidth<Lanes>; ++index) {
      if (!lane(lanes, index) || !lane(open, index)) continue;
      std::visit([&](const auto& results) { use(results, index); }, batch_.results);
    }
  }

  template <class Real>
  Real as_posed(Lanes value, std::size_t index) const {
    return static_cast<Real>(batch_.maximize ? 0 - lane(value, index) : lane(value, index));
  }

  // The gap to show before eps is reached. That of an infeasible point can be zero.
  Lanes open_gap() const { return larger(best.gap, least_error); }

  template <class Real>
  void note(const ProgramResults<Real>& results, std::size_t index) const {
    if (!results.history) return;
    results.history->note(members[index], thinned(lane(blocks, index)),
                          static_cast<int>(lane(steps, index)),
                          as_posed<Real>(best.objective, index), as_posed<Real>(best.bound, index),
                          static_cast<Real>(lane(open_gap(), index)));
  }

  template <class Real>
  void write(const ProgramResults<Real>& results, std::size_t index, Outcome outcome) const {
    const std::size_t member = members[index];
    const auto real = [&](Lanes value) { return static_cast<Real>(lane(value, index)); };
    const bool has_no_end = outcome == Outcome::kUnbounded;
    Figures<Lanes> figures = best;
    if (outcome > Outcome::kStepLimit) {
      const Lanes limit = outcome == Outcome::kInvalid ? 0 * kInfinity<Lanes>
                          : has_no_end                 ? -kInfinity<Lanes>
                                                       : kInfinity<Lanes>;
      figures = {limit, limit, kInfinity<Lanes>, Lanes{}, Lanes{}, Lanes{}, Lanes{}};
    }
    if (outcome == Outcome::kStepLimit) figures.gap = open_gap();
    Lanes longest{};
    for (Index col = 0; col < batch_.cols && has_no_end; ++col) {
      longest = larger(magnitude(ray[col]), longest);
    }
    results.outcome(member) = static_cast<std::int32_t>(outcome);
    results.steps(member) = static_cast<std::int32_t>(lane(steps, index));
    results.objective(member) = as_posed<Real>(figures.objective, index);
    results.bound(member) = as_posed<Real>(figures.bound, index);
    results.gap(member) = real(figures.gap);
    results.violation(member) = real(figures.violation);
    results.dual_residual(member) = real(figures.dual_residual);
    for (Index col = 0; col < batch_.cols; ++col) {
      results.x(member, col) = real(x[col]);
      if (has_no_end) results.ray(member, col) = real(ray[col] / longest);
    }
    for (Index row = 0; row < y.size(); ++row) {
      results.y(member, row) = as_posed<Real>(y[row], index);
    }
  }
};

}  // namespace jaxmwu
