// Farkas certificates that a smoothed LP is infeasible without its big-M variables.
#pragma once

#include "layer/lp.h"

namespace jaxmwu::layer {

template <class Lanes, class Value>
class Farkas {
 public:
  using Flags = Mask<Lanes>;
  Flags has_uncoverable_row{};

  explicit Farkas(const Smoothed<Lanes, Value>& lp) : lp_(lp), most_(lp.matrix.cols) {
    if (!lp.batch.cover_rows()) return;
    const Index split = lp.batch.pack_rows();
    std::vector<Lanes> unbounded(most_.size()), reached;
    const auto split_off_unbounded = [&](Index col, Lanes most) {
      unbounded[col] = most < kInfinity<Lanes> ? Lanes{} : all_lanes<Lanes>(1);
      most_[col] = most < kInfinity<Lanes> ? most : Lanes{};
    };
    for (Index col = 0; col < most_.size(); ++col) split_off_unbounded(col, upper(col));
    lp.matrix.load(lp.matrix.all, unbounded, reached);
    const std::vector<Lanes> load = lp.matrix.compensated_load(most_);
    for (Index row = split; row < lp.matrix.rows; ++row) {
      const Lanes enough = lp.b[row] * (1 - lp.batch.pad() / 3);
      has_uncoverable_row = has_uncoverable_row | ((reached[row] == 0) & (-load[row] < enough));
    }
    if (!split) return;
    for (Index col = 0; col < most_.size(); ++col) {
      const Lanes peak = lp.matrix.column(col).template largest<Lanes>(
          [&](Index row, Value entry) { return ratio(entry + Lanes{}, lp.b[row]); });
      split_off_unbounded(col, smaller(1 / peak, upper(col)));
    }
    lp.matrix.load(lp.matrix.all, unbounded, reached_);
  }

  // Whether the duals, which diverge if the LP is infeasible, are a certificate.
  Flags is_ray(std::vector<Lanes> y) const {
    Lanes surplus{}, size{};
    for (Index row = 0; row < y.size(); ++row) {
      y[row] = reached_[row] < 0 ? Lanes{} : y[row];
      surplus -= lp_.sign(row) * lp_.b[row] * y[row];
      size += lp_.b[row] * y[row];
    }
    const Lanes margin = kMarginUlps * lp_.batch.ulp() * size;
    for (Index col = 0; col < most_.size() && any(surplus > margin); ++col) {
      surplus -= most_[col] * larger(-lp_.matrix.dot(col, y), Lanes{});
    }
    return surplus > margin;
  }

 private:
  static constexpr double kMarginUlps = 100;

  const Smoothed<Lanes, Value>& lp_;
  std::vector<Lanes> most_;     // of each variable that has a limit
  std::vector<Lanes> reached_;  // negative in the rows that one without a limit covers

  Lanes upper(Index col) const {
    return lp_.variables[col].counted ? lp_.variables[col].upper : Lanes{};
  }
};

}  // namespace jaxmwu::layer
