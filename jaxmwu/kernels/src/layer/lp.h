// Reads one group of smoothed LPs, and finds each variable's size and the big-M costs.
#pragma once

#include "common/big_m.h"
#include "layer/matrix.h"

namespace jaxmwu::layer {

template <class Lanes, class Value>
class Smoothed {
 public:
  using Flags = Mask<Lanes>;
  struct Variable {
    Lanes gain, upper;  // both 0 for one that must stay 0
    Lanes size, room;
    Lanes use;      // the sum of `A / b`
    Flags counted;  // whether its cost counts in `unit`, which a big-M cost does not
  };

  const Batch& batch;
  const Matrix<Value>& matrix;
  std::vector<Lanes> true_b, b;  // `b` is 0 in rows that take no part
  std::vector<Variable> variables;
  Lanes temperature, eps, unit{};
  Flags valid, unbounded{};

  Smoothed(const Batch& given, const Matrix<Value>& rows, Members members)
      : batch(given), matrix(rows), variables(given.cols) {
    temperature = read_lanes<Lanes>(batch.temperature, members)[0];
    eps = read_lanes<Lanes>(batch.eps, members)[0];
    valid = (temperature > 0) & (matrix.fault + Lanes{} == 0);
    read_limits(members);
    read_variables(members);
    ordinary_.count(variables);
    measure_unit();
  }

  double sign(Index row) const { return row < batch.pack_rows() ? 1 : -1; }

  // Counts the least big-M costs of these lanes as ordinary. Returns whether there were any.
  bool count_more(Flags lanes) {
    const bool found_any = ordinary_.count_more(variables, lanes & valid);
    if (found_any) measure_unit();
    return found_any;
  }

 private:
  // A tiny limit is raised to this share of the largest, but no further than its floats need.
  static constexpr double kMinLimitShare = 1e-10, kMinLimitSingle = 1e-13, kMinLimitDouble = 1e-100;
  static constexpr double kUncappedRoom = 1e9;
  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  OrdinaryCosts<Lanes> ordinary_;

  void read_limits(Members members) {
    Lanes most{};
    for (const RowBlock& side : batch.blocks) {
      const bool packs = &side == &batch.blocks[0];
      for (const Lanes limit : read_lanes<Lanes>(side.limits, members, side.rows)) {
        valid = valid & (packs ? limit >= 0 : (limit >= 0) & (limit < kInfinity<Lanes>));
        true_b.push_back(packs && batch.is_mixed() ? limit * (1 + eps / 2) : limit);
        b.push_back(limit < kInfinity<Lanes> ? true_b.back() : Lanes{});
        most = larger(b.back(), most);
      }
    }
    const Lanes floor = smaller(kMinLimitShare * most,
                                (batch.is_single ? kMinLimitSingle : kMinLimitDouble) * kOne);
    for (Lanes& limit : b) limit = limit > 0 ? larger(limit, floor) : Lanes{};
  }

  void read_variables(Members members) {
    const auto costs = read_lanes<Lanes>(*batch.cost, members, batch.cols);
    const auto uppers = batch.upper ? read_lanes<Lanes>(*batch.upper, members, batch.cols)
                                    : std::vector<Lanes>(batch.cols, kInfinity<Lanes>);
    std::vector<Lanes> weights(matrix.rows), marks(matrix.rows);
    for (Index row = 0; row < matrix.rows; ++row) weights[row] = sign(row) * ratio(kOne, b[row]);
    // A row of capacity 0 marks its variables 2, and a limited row 1.
    for (Index row = 0; row < batch.pack_rows(); ++row) {
      marks[row] = true_b[row] == 0 ? 2 * kOne : b[row] > 0 ? kOne : Lanes{};
    }
    for (Index col = 0; col < batch.cols; ++col) {
      const Lanes gain = batch.maximize ? costs[col] : -costs[col], upper = uppers[col];
      valid = valid & (gain < kInfinity<Lanes>)&(upper >= 0);
      const Lanes mark = batch.pack_rows() ? matrix.most(col, marks) : Lanes{};
      const Flags live = (upper > 0) & (mark < 2) & (gain > -batch.infinite_cost());
      const Flags capped = live & (upper < kInfinity<Lanes>);
      unbounded = unbounded | ((mark == 0) & (upper == kInfinity<Lanes>)&(gain > 0));
      Lanes use{}, squares{};
      for (auto [row, entry] : matrix.column(col)) {
        const Lanes share = entry * weights[row];
        use += share;
        squares += share * share;
      }
      const Lanes size = live ? ratio(kOne, ratio(squares, use) + 1 / upper) : Lanes{};
      variables[col] = {live ? gain : Lanes{},
                        live ? upper : Lanes{},
                        size,
                        capped ? ratio(upper, size) : kUncappedRoom * kOne,
                        use,
                        Flags{}};
    }
  }

  void measure_unit() {
    Lanes squares{}, count{};
    for (const Variable& each : variables) {
      const Lanes scaled_gain = each.counted ? each.gain * each.size : Lanes{};
      squares += scaled_gain * scaled_gain;
      count += each.counted & (each.size > 0) ? kOne : Lanes{};
    }
    unit = squares > 0 ? square_root(squares / count) : kOne;
  }
};

}  // namespace jaxmwu::layer
