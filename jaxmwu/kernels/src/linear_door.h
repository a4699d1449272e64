// Reading `Posed` of `linear.py`. A place in a sparse matrix is checked when the matrix is read.
#pragma once

#include "door.h"

namespace jaxmwu {

inline Side read_side(Door& door, nb::handle given, std::size_t cols) {
  if (given.is_none()) return {};
  const nb::object limits = given.attr("limits"), values = given.attr("values");
  const std::size_t rows = door.size(limits, "limits", 2, 1);
  require(rows <= kMostSize, "the number of rows is out of range");
  Side found{static_cast<Index>(rows), {}, door.numbers(limits, "limits", {rows}), {}};
  if (given.attr("rows").is_none()) {
    found.values = door.numbers(values, "values", {rows, cols});
    return found;
  }
  const std::size_t count = door.size(values, "values", 2, 1);
  require(count <= 2 * kMostSize, "the matrix is too large");
  found.values = door.numbers(values, "values", {count});
  found.places = Places{door.view<const std::int32_t>(given.attr("rows"), "rows", {count}),
                        door.view<const std::int32_t>(given.attr("cols"), "cols", {count}), count};
  return found;
}

// Also tells the door the number of members.
inline std::size_t read_columns(Door& door, nb::handle found) {
  const nb::object x = found.attr("x");
  const std::size_t cols = door.size(x, "x", 2, 1);
  door.members = door.size(x, "x", 2, 0);
  require(door.members > 0 && cols > 0 && cols <= kMostSize, "x has a wrong size");
  return cols;
}

inline std::optional<Start> read_start(Door& door, nb::handle posed, std::size_t rows,
                                       std::size_t cols) {
  const auto x = door.if_given(posed, "start_x", {cols});
  if (!x) return {};
  return Start{*x, door.numbers(posed.attr("start_y"), "start_y", {rows})};
}

// The packing rows and the covering rows.
inline std::array<Side, 2> read_sides(Door& door, nb::handle posed, std::size_t cols) {
  const Side pack = read_side(door, posed.attr("pack"), cols);
  const Side cover = read_side(door, posed.attr("cover"), cols);
  const std::size_t rows = std::size_t{pack.rows} + cover.rows;
  require(rows > 0 && rows <= kMostSize, "the number of rows is out of range");
  const auto entries = [&](const Side& side) {
    return side.places ? side.places->count : side.rows * cols;
  };
  require(entries(pack) + entries(cover) <= 2 * kMostSize, "the matrix is too large");
  return {pack, cover};
}

inline Batch read_linear(Door& door, nb::handle posed, nb::handle found) {
  const std::size_t cols = read_columns(door, found);
  const auto [pack, cover] = read_sides(door, posed, cols);
  const std::size_t rows = std::size_t{pack.rows} + cover.rows;
  Batch batch{door.members,
              static_cast<Index>(cols),
              pack,
              cover,
              door.if_given(posed, "c", {cols}),
              door.if_given(posed, "upper", {cols}),
              nb::cast<bool>(posed.attr("maximize")),
              door.numbers(posed.attr("eps"), "eps", {}),
              door.view<const std::int32_t>(posed.attr("max_steps"), "max_steps", {}),
              read_start(door, posed, rows, cols),
              {}};
  require(batch.cost || (pack.rows && cover.rows), "c is needed without both kinds of row");
  if (door.is_single(found.attr("x"), "x", 2)) {
    batch.results = door.results<float>(found, {cols}, rows);
  } else {
    batch.results = door.results<double>(found, {cols}, rows);
  }
  return batch;
}

}  // namespace jaxmwu
