// Repairs a smoothed LP's `x`, so that it meets the covering rows, or else the packing rows.
#pragma once

#include "layer/lp.h"

namespace jaxmwu::layer {

template <class Lanes, class Value>
class Repair {
 public:
  Lanes fullest{};  // the largest load of a packing row

  Repair(const Smoothed<Lanes, Value>& lp, std::vector<Lanes>& x)
      : lp_(lp), matrix_(lp.matrix), split_(lp.batch.pack_rows()), x_(x), seed_(x.size()) {
    for (Index col = 0; col < matrix_.cols; ++col) {
      const auto& each = lp.variables[col];
      x[col] = clamp(x[col], Lanes{}, each.upper);
      seed_[col] = each.counted ? kSeedShare * each.size : Lanes{};
    }
    if (lp.batch.is_mixed()) shrink_in_raised_rows();
    if (split_ < matrix_.rows) top_up();
    if (!split_) return;
    std::vector<Lanes> load = matrix_.compensated_load(x);
    for (Index row = 0; row < split_; ++row) {
      load[row] = ratio(load[row], lp.true_b[row]);
      fullest = larger(load[row], fullest);
    }
    const double margin = 1 + lp.batch.pad();
    if (split_ < matrix_.rows || !any(fullest * margin > 1)) return;
    for (Index col = 0; col < matrix_.cols; ++col) {
      x[col] /= larger(matrix_.most(col, load) * margin, kOne);
    }
  }

 private:
  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  static constexpr int kMaxPasses = 64;
  static constexpr double kSeedShare = 1e-4;  // lets a variable at zero take part in covering

  const Smoothed<Lanes, Value>& lp_;
  const Matrix<Value>& matrix_;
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
      x_[col] *= kept;
      seed_[col] *= kept;
    }
  }

  // Raises `x` in proportion to `x + seed`. From the third pass on the moves double, which ends any
  // chain.
  void top_up() {
    const double pad = lp_.batch.pad();
    std::vector<Lanes> direction(matrix_.cols), moves(matrix_.rows), speed;
    for (int pass = 0; pass < kMaxPasses; ++pass) {
      const std::vector<Lanes> load = matrix_.compensated_load(x_);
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
        moves[row] = ratio(moves[row], -speed[row]);
        is_open = is_open | (moves[row] > 0);
      }
      if (!any(is_open)) return;
      const double boost = std::exp2(std::max(pass - 1, 0));
      for (Index col = 0; col < matrix_.cols; ++col) {
        const Lanes length = direction[col] * matrix_.most(col, moves) * boost;
        x_[col] = smaller(x_[col] + length, lp_.variables[col].upper);
      }
    }
  }
};

}  // namespace jaxmwu::layer
