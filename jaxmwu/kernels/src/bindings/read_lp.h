// Reads the batches of explicit LPs that `kernels/linear.py` and `kernels/layer.py` pass. A sparse
// matrix's indices are checked when it is built.
#pragma once

#include "bindings/array_reader.h"
#include "coordinate/coordinate.h"
#include "interior/interior.h"
#include "layer/layer.h"
#include "rounding/rounding.h"

namespace jaxmwu {

inline RowBlock read_row_block(ArrayReader& reader, nb::handle block, std::size_t cols) {
  if (block.is_none()) return {};
  const std::size_t rows = reader.size(block.attr("limits"), "limits", 2, 1);
  require(rows <= kMaxSize, "the number of rows is out of range");
  RowBlock found{static_cast<Index>(rows), {}, reader.field(block, "limits", {rows}), {}};
  if (block.attr("rows").is_none()) {
    found.values = reader.field(block, "values", {rows, cols});
    return found;
  }
  const std::size_t count = reader.size(block.attr("values"), "values", 2, 1);
  found.values = reader.field(block, "values", {count});
  found.indices = {reader.view<const std::int32_t>(block.attr("rows"), "rows", {count}),
                   reader.view<const std::int32_t>(block.attr("cols"), "cols", {count}), count};
  return found;
}

// Also tells the reader the number of members. Both arrays have them first.
inline Constraints read_constraints(ArrayReader& reader, nb::handle first, nb::handle second,
                                    nb::handle per_member, nb::handle per_column) {
  const std::size_t cols = reader.size(per_column, "x", 2, 1);
  reader.members = reader.size(per_member, "x", 2, 0);
  require(reader.members > 0 && cols > 0 && cols <= kMaxSize, "x has a wrong size");
  const Constraints found{
      reader.members,
      static_cast<Index>(cols),
      {read_row_block(reader, first, cols), read_row_block(reader, second, cols)}};
  require(found.rows() > 0 && found.rows() <= kMaxSize, "the number of rows is out of range");
  std::size_t entries = 0;
  for (const RowBlock& block : found.blocks) {
    entries += block.indices ? block.indices->count : block.rows * cols;
  }
  require(entries <= 2 * kMaxSize, "the matrix is too large");
  return found;
}

inline PositiveLps read_positive_lps(ArrayReader& reader, nb::handle data, nb::handle x) {
  const Constraints rows = read_constraints(reader, data.attr("pack"), data.attr("cover"), x, x);
  const PositiveLps lps{rows, reader.if_given(data, "c", {rows.cols}),
                        reader.if_given(data, "upper", {rows.cols}),
                        nb::cast<bool>(data.attr("maximize"))};
  require(lps.cost || lps.is_mixed(), "c is needed without both kinds of row");
  return lps;
}

inline coordinate::Batch read_positive(ArrayReader& reader, nb::handle data, nb::handle found) {
  const PositiveLps lps = read_positive_lps(reader, data, found.attr("x"));
  coordinate::Batch batch{lps, reader.options(data, {lps.cols}, lps.rows()), {}};
  if (reader.is_single(found.attr("x"), "x", 2)) {
    batch.results = reader.results<float>(found, {lps.cols}, lps.rows());
  } else {
    batch.results = reader.results<double>(found, {lps.cols}, lps.rows());
  }
  return batch;
}

inline rounding::Batch read_rounding(ArrayReader& reader, nb::handle data, nb::handle found) {
  const nb::object x = found[0], is_found = found[1];
  const PositiveLps lps = read_positive_lps(reader, data, x);
  require(lps.cost && !lps.is_mixed() && lps.maximize == (lps.pack_rows() > 0),
          "only a packing or covering LP is rounded");
  return {lps,
          {reader.field(data, "x", {lps.cols}), reader.field(data, "y", {lps.rows()})},
          reader.view<const std::int32_t>(data.attr("rounds"), "rounds", {}),
          nb::cast<std::uint64_t>(data.attr("seed")),
          reader.view<double>(x, "x", {lps.cols}),
          reader.view<bool>(is_found, "is_found", {})};
}

template <class Real>
interior::GeneralResults<Real> read_general_results(ArrayReader& reader, nb::handle found,
                                                    const Constraints& lps) {
  return {reader.results<Real>(found, {lps.cols}, lps.rows()),
          reader.view<Real>(found.attr("dual_residual"), "dual_residual", {}),
          reader.view<Real>(found.attr("ray"), "ray", {lps.cols})};
}

// `x` is any array with the members and the columns.
inline interior::GeneralLps read_general_lps(ArrayReader& reader, nb::handle data, nb::handle x) {
  const nb::object budget = data.attr("factor_budget");
  const Constraints lps = read_constraints(reader, data.attr("rows"), nb::none(), x, x);
  return {lps,
          reader.field(data, "row_lower", {lps.rows()}),
          reader.field(data, "c", {lps.cols}),
          reader.field(data, "lower", {lps.cols}),
          reader.field(data, "upper", {lps.cols}),
          nb::cast<bool>(data.attr("maximize")),
          {nb::cast<double>(budget[0]), nb::cast<double>(budget[1])}};
}

inline interior::Batch read_general(ArrayReader& reader, nb::handle data, nb::handle found) {
  const nb::object x = found.attr("x");
  const interior::GeneralLps lps = read_general_lps(reader, data, x);
  interior::Batch batch{lps, reader.options(data, {lps.cols}, lps.rows()), {}};
  if (reader.is_single(x, "x", 2)) {
    batch.results = read_general_results<float>(reader, found, lps);
  } else {
    batch.results = read_general_results<double>(reader, found, lps);
  }
  return batch;
}

inline interior::PathBatch read_path(ArrayReader& reader, nb::handle data, nb::handle found) {
  const interior::GeneralLps lps = read_general_lps(reader, data, found.attr("point").attr("x"));
  const std::size_t rows = lps.rows(), cols = lps.cols;
  const auto reals = [&](nb::handle owner, const char* name, ArrayReader::Sizes sizes) {
    return reader.view<double>(owner.attr(name), name, sizes);
  };
  const auto point = [&](nb::handle owner) {
    return interior::PathPoint{reals(owner, "x", {cols}), reals(owner, "y", {rows}),
                               reals(owner, "slack", {2, cols + rows}),
                               reals(owner, "weight", {cols + rows})};
  };
  return {lps,
          reader.is_single(data.attr("eps"), "eps", 1),
          nb::cast<Index>(data.attr("decided")),
          reader.field(data, "temperature", {}),
          reader.field(data, "eps", {}),
          reader.view<const std::int32_t>(data.attr("max_steps"), "max_steps", {}),
          {point(found.attr("point")), point(found.attr("centre")), reals(found, "cost_scale", {}),
           reals(found, "cost_scale_slope", {cols}),
           reader.view<bool>(found.attr("masked"), "masked", {cols}), reals(found, "barrier", {}),
           reader.view<bool>(found.attr("usable"), "usable", {}),
           reader.view<std::int32_t>(found.attr("status"), "status", {}),
           reader.view<std::int32_t>(found.attr("steps"), "steps", {})}};
}

inline interior::KktBatch read_kkt(ArrayReader& reader, nb::handle data, nb::handle found) {
  const nb::object x = found[0], y = found[1];
  const Constraints lps = read_constraints(reader, data.attr("rows"), nb::none(), x, x);
  return {lps,
          reader.field(data, "col_weight", {lps.cols}),
          reader.field(data, "force", {lps.cols}),
          reader.field(data, "residual", {lps.rows()}),
          {kInf, kInf},
          reader.view<double>(x, "x", {lps.cols}),
          reader.view<double>(y, "y", {lps.rows()})};
}

inline layer::Batch read_layer(ArrayReader& reader, nb::handle data, nb::handle found) {
  const PositiveLps lps = read_positive_lps(reader, data, found.attr("x"));
  require(lps.cost.has_value(), "c is needed");
  const std::size_t rows = lps.rows(), cols = lps.cols;
  const auto reals = [&](const char* name, std::size_t size) {
    return reader.view<double>(found.attr(name), name, {size});
  };
  return {lps,
          reader.is_single(data.attr("eps"), "eps", 1),
          reader.field(data, "temperature", {}),
          reader.field(data, "eps", {}),
          reader.view<const std::int32_t>(data.attr("max_steps"), "max_steps", {}),
          reader.if_given(data, "start", {rows}),
          {reals("x", cols), reals("y", rows), reals("reduced", cols), reals("multipliers", rows),
           reader.view<bool>(found.attr("live"), "live", {cols}),
           reader.view<bool>(found.attr("counted"), "counted", {cols}),
           reader.view<std::int32_t>(found.attr("status"), "status", {}),
           reader.view<std::int32_t>(found.attr("steps"), "steps", {})}};
}

inline layer::HessianBatch read_hessian(ArrayReader& reader, nb::handle data, nb::handle solution) {
  const Constraints lps =
      read_constraints(reader, data.attr("pack"), data.attr("cover"), solution, data.attr("slope"));
  return {lps,
          reader.field(data, "slope", {lps.cols}),
          reader.field(data, "diagonal", {lps.rows()}),
          reader.field(data, "target", {lps.rows()}),
          nb::cast<double>(data.attr("tolerance")),
          nb::cast<int>(data.attr("max_steps")),
          reader.view<double>(solution, "solution", {lps.rows()})};
}

}  // namespace jaxmwu
