// Screens out the columns of a smoothed LP that stay at zero while the duals move little.
#pragma once

#include "layer/lp.h"

namespace jaxmwu::layer {

template <class Lanes, class Value>
class Screen {
 public:
  using Vectors = std::vector<Lanes>;
  std::vector<Index> near;

  explicit Screen(const Smoothed<Lanes, Value>& lp)
      : lp_(lp), edge_(lp.matrix.rows), is_near_(lp.matrix.cols) {}

  bool holds_for(const Vectors& y, const Vectors& move) const {
    Mask<Lanes> crosses{};
    for (Index row = 0; row < edge_.size(); ++row) {
      crosses = crosses | (lp_.sign(row) * (y[row] + move[row] - edge_[row]) < 0);
    }
    return !any(crosses);
  }

  // Screens for all duals from `y` to `y + move`. A column is far if its reduced gain times its
  // size stays below `-depth`. `changed(col, is_near)` hears of those that come and go.
  template <class Changed>
  void renew(const Vectors& y, const Vectors& move, Lanes depth, Changed changed) {
    Lanes mean_dual_value{};
    for (Index row = 0; row < edge_.size(); ++row) mean_dual_value += y[row] * lp_.b[row];
    mean_dual_value /= static_cast<double>(edge_.size());
    // Reduced gains are largest at low packing duals and high covering duals.
    for (Index row = 0; row < edge_.size(); ++row) {
      const Lanes margin = kMargin * (y[row] + ratio(mean_dual_value, lp_.b[row]));
      edge_[row] = y[row] - lp_.sign(row) * (margin + larger(-lp_.sign(row) * move[row], Lanes{}));
    }
    near.clear();
    for (Index col = 0; col < is_near_.size(); ++col) {
      const auto& each = lp_.variables[col];
      const Lanes most = (each.gain - lp_.matrix.dot(col, edge_)) * each.size;
      const bool is_near = any(lp_.valid & (each.size > 0) & !(most <= -depth));
      if (is_near) near.push_back(col);
      if (is_near != is_near_[col]) changed(col, is_near);
      is_near_[col] = is_near;
    }
  }

  template <class Visit>
  void for_each_far(Visit visit) const {
    for (Index col = 0; col < is_near_.size(); ++col) {
      if (!is_near_[col]) visit(col);
    }
  }

 private:
  static constexpr double kMargin = 0.3;

  const Smoothed<Lanes, Value>& lp_;
  Vectors edge_;
  std::vector<bool> is_near_;
};

}  // namespace jaxmwu::layer
