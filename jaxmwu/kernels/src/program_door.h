// Reading `PosedProgram` of `linear.py`.
#pragma once

#include "linear_door.h"
#include "program.h"

namespace jaxmwu {

template <class Real>
ProgramResults<Real> read_results(Door& door, nb::handle found, std::size_t rows,
                                  std::size_t cols) {
  return {door.results<Real>(found, {cols}, rows),
          door.view<Real>(found.attr("dual_residual"), "dual_residual", {}),
          door.view<Real>(found.attr("ray"), "ray", {cols})};
}

inline ProgramBatch read_program(Door& door, nb::handle posed, nb::handle found) {
  const std::size_t cols = read_columns(door, found);
  const Side side = read_side(door, posed.attr("rows"), cols);
  const std::size_t rows = side.rows;
  require(rows > 0, "the number of rows is out of range");
  require(side.places || rows * cols <= 2 * kMostSize, "the matrix is too large");
  const auto numbers = [&](const char* name, Door::Sizes sizes) {
    return door.numbers(posed.attr(name), name, sizes);
  };
  ProgramBatch batch{door.members,
                     static_cast<Index>(cols),
                     side,
                     numbers("row_lower", {rows}),
                     numbers("c", {cols}),
                     numbers("lower", {cols}),
                     numbers("upper", {cols}),
                     nb::cast<bool>(posed.attr("maximize")),
                     numbers("eps", {}),
                     door.view<const std::int32_t>(posed.attr("max_steps"), "max_steps", {}),
                     read_start(door, posed, rows, cols),
                     {}};
  if (door.is_single(found.attr("x"), "x", 2)) {
    batch.results = read_results<float>(door, found, rows, cols);
  } else {
    batch.results = read_results<double>(door, found, rows, cols);
  }
  if (const nb::object budget = posed.attr("factor_budget"); !budget.is_none()) {
    batch.factor_budget = {nb::cast<double>(budget.attr("bytes")),
                           nb::cast<double>(budget.attr("flops"))};
  }
  return batch;
}

}  // namespace jaxmwu
