// Reads one member as an integer covering problem: minimise cost.z, with no row's slack negative.
// For a packing LP, `z` counts the units that are left out of the most that could fit.
#pragma once

#include "common/sparse_matrix.h"
#include "rounding/rounding.h"

namespace jaxmwu::rounding {

// Larger amounts are not exact integers in float64.
inline constexpr double kMaxAmount = 0x1p53;

class Cover {
 public:
  const std::size_t member;
  const Index rows, cols;
  std::vector<double> cost, lower, upper, reduced_cost, relaxed;  // of each column
  std::vector<double> dual;
  double grain = 0;  // a better point is cheaper by at least this

  Cover(const Batch& batch, std::size_t number, Poller& poller)
      : member(number),
        rows(batch.rows()),
        cols(batch.cols),
        cost(read_lanes<double>(*batch.cost, Members{member}, cols)),
        lower(cols),
        upper(batch.upper ? read_lanes<double>(*batch.upper, Members{member}, cols)
                          : std::vector(cols, kInf)),
        relaxed(read_lanes<double>(batch.relaxation.x, Members{member}, cols)),
        dual(read_lanes<double>(batch.relaxation.y, Members{member}, rows)),
        packs_(batch.maximize),
        limit_(read_lanes<double>(batch.blocks[packs_ ? 0 : 1].limits, Members{member}, rows)) {
    read_entries(SparseMatrix<double>(batch, Members{member}, poller));
    scale_rows();
    for (Index col = 0; col < cols; ++col) {
      const double product =
          entries(col).sum<double>([&](Index row, double entry) { return entry * dual[row]; });
      reduced_cost.push_back(cost[col] - product);
      relaxed[col] = clamp(amount(col, relaxed[col]), lower[col], upper[col]);
    }
    const auto is_whole = [](double value) { return value == std::floor(value); };
    grain = std::ranges::all_of(cost, is_whole) ? 1 : 0;
  }

  Entries<double> entries(Index col) const {
    return Entries<double>(row_, value_).within(extent_[col]);
  }

  // Turns `z` into the LP's `x`, and back.
  double amount(Index col, double z) const { return packs_ ? upper[col] - z : z; }

  // In the LP's terms, which lose no digits to the bounds. Less is better.
  double objective(std::span<const double> z) const {
    Sum<double> total;
    for (Index col = 0; col < cols; ++col) total.add(cost[col] * amount(col, z[col]));
    return packs_ ? -total.value : total.value;
  }

  std::vector<double> slack(std::span<const double> z) const {
    std::vector<double> found(rows);
    for (Index col = 0; col < cols; ++col) {
      const double x = amount(col, z[col]);
      if (x == 0) continue;
      for (auto [row, entry] : entries(col)) found[row] += entry * x;
    }
    for (Index row = 0; row < rows; ++row) {
      found[row] = (packs_ ? limit_[row] - found[row] : found[row] - limit_[row]) + tolerance_[row];
    }
    return found;
  }

  bool is_feasible(std::span<const double> z) const {
    const std::vector<double> found = slack(z);
    for (Index row = 0; row < rows; ++row) {
      if (!(found[row] >= -tolerance_[row])) return false;
    }
    for (Index col = 0; col < cols; ++col) {
      if (!(amount(col, z[col]) < kMaxAmount)) return false;
    }
    return true;
  }

 private:
  // Rows hold to this share, which forgives the rounding of decimal data but never a unit.
  static constexpr double kToleranceOfLimit = 1e-9, kToleranceOfEntry = 1e-3;

  const bool packs_;
  std::vector<double> limit_, tolerance_, value_;
  std::vector<Index> row_;
  std::vector<Extent> extent_;

  // Sums repeated entries, and leaves out rows that hold by themselves and columns that stay 0.
  void read_entries(const SparseMatrix<double>& matrix) {
    std::vector<double> sum(rows);
    for (Index col = 0; col < cols; ++col) {
      const IndexRange places{matrix.extent[col].begin, matrix.extent[col].end};
      const auto begin = static_cast<Index>(row_.size());
      for (const Index at : places) sum[matrix.row[at]] += matrix.value_at(at);
      for (const Index at : places) {
        const Index row = matrix.row[at];
        const double entry = std::exchange(sum[row], 0);
        if (!(entry > 0) || limit_[row] == (packs_ ? kInf : 0)) continue;
        row_.push_back(row);
        value_.push_back(packs_ ? entry : std::min(entry, limit_[row]));
      }
      extent_.push_back({begin, static_cast<Index>(row_.size())});
      tighten_bounds(col);
      if (upper[col] > 0) continue;
      extent_.back().end = begin;
      row_.resize(begin);
      value_.resize(begin);
    }
  }

  void tighten_bounds(Index col) {
    double fits = kMaxAmount, enough = 0;
    for (auto [row, entry] : entries(col)) {
      fits = std::min(fits, std::floor(limit_[row] / entry * (1 + kToleranceOfLimit)));
      enough = std::max(enough, std::ceil(limit_[row] / entry));
    }
    const double useful = packs_ ? (cost[col] > 0 ? fits : 0) : cost[col] < 0 ? kInf : enough;
    upper[col] = std::min({std::floor(upper[col]), useful, kMaxAmount});
    lower[col] = cost[col] < 0 ? upper[col] : 0;
  }

  // By powers of two, which are exact.
  void scale_rows() {
    std::vector<double> scale(rows, 1);
    for (Index row = 0; row < rows; ++row) {
      if (limit_[row] == kInf) limit_[row] = 0;
      if (limit_[row] > 0) scale[row] = std::ldexp(1.0, -std::max(std::ilogb(limit_[row]), -1000));
      limit_[row] *= scale[row];
      dual[row] = limit_[row] > 0 && dual[row] > 0 ? dual[row] / scale[row] : 0;
      tolerance_.push_back(kToleranceOfLimit * limit_[row]);
    }
    for (std::size_t at = 0; at < row_.size(); ++at) {
      value_[at] *= scale[row_[at]];
      tolerance_[row_[at]] = std::min(tolerance_[row_[at]], kToleranceOfEntry * value_[at]);
    }
  }
};

class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  Index below(std::size_t count) { return static_cast<Index>(next() * count >> 32); }
  double uniform() { return static_cast<double>(next()) * 0x1p-32; }

 private:
  std::uint64_t state_;

  std::uint64_t next() {
    state_ = state_ * 0xd1342543de82ef95 + 1;
    return state_ >> 32;
  }
};

}  // namespace jaxmwu::rounding
