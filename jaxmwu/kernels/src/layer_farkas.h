// Proofs that a smoothed LP has no point without its masked variables.
#pragma once

#include "layer_problem.h"

namespace jaxmwu {

template <class Lanes, class Value>
class Farkas {
 public:
  using Flags = Mask<Lanes>;
  Flags hopeless{};  // if one row cannot be covered

  explicit Farkas(const Smoothed<Lanes, Value>& lp) : lp_(lp), most_(lp.matrix.cols) {
    if (!lp.batch.sides[1].rows) return;
    const Index split = lp.batch.pack_rows();
    std::vector<Lanes> endless(most_.size()), reached;
    const auto part_endless = [&](Index col, Lanes most) {
      endless[col] = most < kInfinity<Lanes> ? Lanes{} : all_lanes<Lanes>(1);
      most_[col] = most < kInfinity<Lanes> ? most : Lanes{};
    };
    for (Index col = 0; col < most_.size(); ++col) part_endless(col, upper(col));
    lp.matrix.load(lp.matrix.all, endless, reached);
    const std::vector<Lanes> load = lp.matrix.careful_load(most_);
    for (Index row = split; row < lp.matrix.rows; ++row) {
      const Lanes enough = lp.b[row] * (1 - lp.batch.pad() / 3);
      hopeless = hopeless | ((reached[row] == 0) & (-load[row] < enough));
    }
    if (!split) return;
    for (Index col = 0; col < most_.size(); ++col) {
      const Lanes peak = lp.matrix.column(col).template largest<Lanes>(
          [&](Index row, Value entry) { return ratio(entry + Lanes{}, lp.b[row]); });
      part_endless(col, smaller(1 / peak, upper(col)));
    }
    lp.matrix.load(lp.matrix.all, endless, reached_);
  }

  // Whether the multipliers, which then grow without limit, are a ray.
  Flags is_ray(std::vector<Lanes> y) const {
    Lanes surplus{}, size{};
    for (Index row = 0; row < y.size(); ++row) {
      y[row] = reached_[row] < 0 ? Lanes{} : y[row];
      surplus -= lp_.sign(row) * lp_.b[row] * y[row], size += lp_.b[row] * y[row];
    }
    const Lanes margin = 100 * lp_.batch.ulp() * size;
    for (Index col = 0; col < most_.size() && any(surplus > margin); ++col) {
      surplus -= most_[col] * larger(-lp_.matrix.price(col, y), Lanes{});
    }
    return surplus > margin;
  }

 private:
  const Smoothed<Lanes, Value>& lp_;
  std::vector<Lanes> most_;     // of each variable that has a limit
  std::vector<Lanes> reached_;  // negative in the rows that one without a limit covers

  Lanes upper(Index col) const {
    return lp_.variables[col].counted ? lp_.variables[col].upper : Lanes{};
  }
};

}  // namespace jaxmwu
