// From any `x` of a smoothed LP to one that covers its rows, or fits if there are none to cover.
#pragma once

#include "layer_problem.h"

namespace jaxmwu {

template <class Lanes, class Value>
class LayerRepair {
 public:
  Lanes fullest{};  // the largest load of a packing row

  LayerRepair(const Smoothed<Lanes, Value>& lp, std::vector<Lanes>& x)
      : lp_(lp), matrix_(lp.matrix), split_(lp.batch.pack_rows()), x_(x), seed_(x.size()) {
    for (Index col = 0; col < matrix_.cols; ++col) {
      const auto& each = lp.variables[col];
      x[col] = clamp(x[col], Lanes{}, each.upper);
      seed_[col] = each.counted ? 1e-4 * each.size : Lanes{};
    }
    if (lp.batch.is_mixed()) shrink_in_raised_rows();
    if (split_ < matrix_.rows) top_up();
    if (!split_) return;
    std::vector<Lanes> load = matrix_.careful_load(x);
    for (Index row = 0; row < split_; ++row) {
      load[row] = ratio(load[row], lp.true_b[row]), fullest = larger(load[row], fullest);
    }
    const double margin = 1 + lp.batch.pad();
    if (split_ < matrix_.rows || !any(fullest * margin > 1)) return;
    for (Index col = 0; col < matrix_.cols; ++col) {
      x[col] /= larger(matrix_.most(col, load) * margin, kOne);
    }
  }

 private:
  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  static constexpr int kMostPasses = 64;

  const Smoothed<Lanes, Value>& lp_;
  const LayerMatrix<Value>& matrix_;
  const Index split_;
  std::vector<Lanes>& x_;
  std::vector<Lanes> seed_;

  void shrink_in_raised_rows() {
    for (Index col = 0; col < matrix_.cols; ++col) {
      Lanes most = kOne, count{};
      for (auto [row, entry] : matrix_.column(col)) {
        const auto is_raised = (lp_.b[row] > lp_.true_b[row]) & (entry + Lanes{} > 0);
        if (!any(is_raised)) continue;
        most = is_raised ? larger(lp_.b[row] / lp_.true_b[row], most) : most;
        count += is_raised ? kOne : Lanes{};
      }
      // A variable in two raised rows would tie their repairs together.
      const Lanes kept = count > 1 ? Lanes{} : 1 / most;
      x_[col] *= kept, seed_[col] *= kept;
    }
  }

  // In proportion to `x + seed`. From the third pass on the moves double, which ends any chain.
  void top_up() {
    const double pad = lp_.batch.pad();
    std::vector<Lanes> direction(matrix_.cols), moves(matrix_.rows), speed;
    for (int pass = 0; pass < kMostPasses; ++pass) {
      const std::vector<Lanes> load = matrix_.careful_load(x_);
      Mask<Lanes> is_open{};
      for (Index row = split_; row < matrix_.rows; ++row) {
        const Lanes demand = lp_.true_b[row];
        const auto is_short = lp_.valid & (-load[row] < demand * (1 + pad / 2));
        moves[row] = is_short ? demand * (1 + pad) + load[row] : Lanes{};
        is_open = is_open | is_short;
      }
      if (!any(is_open)) return;
      for (Index col = 0; col < matrix_.cols; ++col) {
        direction[col] = x_[col] < lp_.variables[col].upper ? x_[col] + seed_[col] : Lanes{};
      }
      matrix_.load(matrix_.all, direction, speed);
      is_open = Mask<Lanes>{};
      for (Index row = split_; row < matrix_.rows; ++row) {
        moves[row] = ratio(moves[row], -speed[row]), is_open = is_open | (moves[row] > 0);
      }
      if (!any(is_open)) return;
      const double boost = std::exp2(std::max(pass - 1, 0));
      for (Index col = 0; col < matrix_.cols; ++col) {
        const Lanes stride = direction[col] * matrix_.most(col, moves) * boost;
        x_[col] = smaller(x_[col] + stride, lp_.variables[col].upper);
      }
    }
  }
};

}  // namespace jaxmwu
