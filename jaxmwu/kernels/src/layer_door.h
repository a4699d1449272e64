// Reading `PosedLayer` and `PosedHessian` of `layer.py`.
#pragma once

#include "layer.h"
#include "linear_door.h"

namespace jaxmwu {

inline LayerBatch read_layer(Door& door, nb::handle posed, nb::handle found) {
  const std::size_t cols = read_columns(door, found);
  const LayerRows matrix{door.members, static_cast<Index>(cols), read_sides(door, posed, cols)};
  const std::size_t rows = matrix.rows();
  const auto reals = [&](const char* name, std::size_t size) {
    return door.view<double>(found.attr(name), name, {size});
  };
  return {matrix,
          door.numbers(posed.attr("c"), "c", {cols}),
          door.if_given(posed, "upper", {cols}),
          nb::cast<bool>(posed.attr("maximize")),
          door.is_single(posed.attr("eps"), "eps", 1),
          door.numbers(posed.attr("temperature"), "temperature", {}),
          door.numbers(posed.attr("eps"), "eps", {}),
          door.view<const std::int32_t>(posed.attr("max_steps"), "max_steps", {}),
          door.if_given(posed, "start", {rows}),
          {reals("x", cols), reals("y", rows), reals("reduced", cols), reals("multipliers", rows),
           door.view<bool>(found.attr("live"), "live", {cols}),
           door.view<bool>(found.attr("counted"), "counted", {cols}),
           door.view<std::int32_t>(found.attr("status"), "status", {}),
           door.view<std::int32_t>(found.attr("steps"), "steps", {})}};
}

inline HessianBatch read_hessian(Door& door, nb::handle posed, nb::handle solution) {
  const std::size_t cols = door.size(posed.attr("slope"), "slope", 2, 1);
  door.members = door.size(solution, "solution", 2, 0);
  require(door.members > 0 && cols > 0 && cols <= kMostSize, "slope has a wrong size");
  const LayerRows matrix{door.members, static_cast<Index>(cols), read_sides(door, posed, cols)};
  const std::size_t rows = matrix.rows();
  return {matrix,
          door.numbers(posed.attr("slope"), "slope", {cols}),
          door.numbers(posed.attr("diagonal"), "diagonal", {rows}),
          door.numbers(posed.attr("target"), "target", {rows}),
          nb::cast<double>(posed.attr("tolerance")),
          nb::cast<int>(posed.attr("most_steps")),
          door.view<double>(solution, "solution", {rows})};
}

}  // namespace jaxmwu
