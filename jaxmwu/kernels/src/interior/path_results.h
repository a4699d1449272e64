// Writes what `layer` and `project` found on the central path.
#pragma once

#include "interior/central_path.h"

namespace jaxmwu::interior {

inline constexpr double kMaxPathSteps = 200;  // of a stage that the caller sets no limit for

// Calls `write(member, index)` for the members in these lanes.
template <class Flags, class Write>
void for_each_member(Members members, Flags lanes, Write write) {
  for (std::size_t index = 0; index < members.count; ++index) {
    if (lane(lanes, index)) write(members[index], index);
  }
}

// A side that is missing, or belongs to a fixed variable, gets a slack of zero.
template <class Lanes>
void write_point(const CentralPath<Lanes>& path, const PathPoint& into, std::size_t member,
                 std::size_t index) {
  const std::size_t cols = path.variables.size() - path.y.size();
  for (std::size_t at = 0; at < path.variables.size(); ++at) {
    const Variable<Lanes>& variable = path.variables[at];
    if (at < cols) into.x(member, at) = lane(variable.value, index);
    if (at >= cols) into.y(member, at - cols) = lane(path.y[at - cols], index);
    into.slack(member, 0, at) = lane(variable.lower.exists * variable.lower.slack, index);
    into.slack(member, 1, at) = lane(variable.upper.exists * variable.upper.slack, index);
    into.weight(member, at) = lane(variable.inverse_curvature, index);
  }
}

// Writes the point, and what a derivative there needs.
template <class Lanes>
void write_answer(CentralPath<Lanes>& path, const PathResults& results, Members members,
                  Mask<Lanes> usable) {
  path.centre_duals();
  for_each_member(members, usable, [&](std::size_t member, std::size_t index) {
    results.usable(member) = true;
    results.barrier(member) = lane(path.barrier, index);
    write_point(path, results.point, member, index);
  });
}

template <class Lanes>
struct Verdicts {
  Mask<Lanes> valid, infeasible, unbounded, solved;
  Lanes steps;

  void write(const PathResults& results, Members members) const {
    for (std::size_t index = 0; index < members.count; ++index) {
      const Outcome status = !lane(valid, index)       ? Outcome::kInvalid
                             : lane(infeasible, index) ? Outcome::kInfeasible
                             : lane(unbounded, index)  ? Outcome::kUnbounded
                             : lane(solved, index)     ? Outcome::kSolved
                                                       : Outcome::kStepLimit;
      results.status(members[index]) = static_cast<std::int32_t>(status);
      results.steps(members[index]) = static_cast<std::int32_t>(lane(steps, index));
    }
  }
};

struct PathWorker {
  static constexpr bool kEquilibrates = false;

  static void decline(const PathBatch& batch, std::size_t member) {
    batch.results.status(member) = static_cast<std::int32_t>(Outcome::kDeclined);
  }
};

}  // namespace jaxmwu::interior
