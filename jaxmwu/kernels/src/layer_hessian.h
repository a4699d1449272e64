// Solving with a smoothed LP's Hessian, by conjugate gradients with its diagonal as preconditioner.
#pragma once

#include <utility>

#include "layer_matrix.h"

namespace jaxmwu {

template <class Lanes, class Value>
class Hessian {
 public:
  Hessian(const LayerMatrix<Value>& matrix, Pace& pace)
      : matrix_(matrix), pace_(pace), direction_(matrix.rows), image_(matrix.rows) {}

  // Uses up `residual`, which starts as the target. A lane stops when it is done.
  void solve(const std::vector<Lanes>& slope, const std::vector<Lanes>& diagonal,
             std::vector<Lanes>& residual, double tolerance, int most_steps,
             std::vector<Lanes>& solution) {
    const Index rows = matrix_.rows;
    gather(slope, diagonal);
    solution.assign(rows, Lanes{});
    Lanes size{};
    for (Index row = 0; row < rows; ++row) {
      direction_[row] = inverse_[row] * residual[row], size += direction_[row] * residual[row];
      image_[row] = diagonal[row] * direction_[row];
    }
    const Lanes enough = tolerance * tolerance * size;
    for (int step = 0; step < most_steps && any(size > enough); ++step) {
      const Lanes bend = multiply();
      const Lanes stride = size > enough ? ratio(size, bend) : Lanes{};
      Lanes next{};
      for (Index row = 0; row < rows; ++row) {
        residual[row] -= stride * image_[row],
            next += residual[row] * residual[row] * inverse_[row];
      }
      next = stride > 0 ? next : Lanes{};
      const Lanes memory = ratio(next, std::exchange(size, next));
      for (Index row = 0; row < rows; ++row) {
        solution[row] += stride * direction_[row];
        direction_[row] = inverse_[row] * residual[row] + memory * direction_[row];
        image_[row] = diagonal[row] * direction_[row];
      }
      pace_.after(2 * rows_.size() + rows);
    }
  }

 private:
  struct Column {
    Lanes slope;
    Extent extent;
  };

  const LayerMatrix<Value>& matrix_;
  Pace& pace_;
  // At a low temperature few columns have a slope. They are copied side by side.
  std::vector<Column> columns_;
  std::vector<Index> rows_;
  std::vector<Value> values_;
  std::vector<Lanes> inverse_, direction_, image_;

  void gather(const std::vector<Lanes>& slope, const std::vector<Lanes>& diagonal) {
    columns_.clear(), rows_.clear(), values_.clear();
    inverse_ = diagonal;
    for (Index col = 0; col < matrix_.cols; ++col) {
      if (!any(slope[col] > 0)) continue;
      const auto begin = static_cast<Index>(rows_.size());
      for (auto [row, entry] : matrix_.column(col)) {
        rows_.push_back(row), values_.push_back(entry);
        inverse_[row] += entry * entry * slope[col];
      }
      columns_.push_back({slope[col], {begin, static_cast<Index>(rows_.size())}});
    }
    for (Index row = 0; row < matrix_.rows; ++row) {
      inverse_[row] = diagonal[row] > 0 ? 1 / inverse_[row] : Lanes{};
    }
  }

  // Adds the columns' part to `image_`, and returns its product with the direction.
  Lanes multiply() {
    const Entries<Value> entries(rows_, values_);
    const Lanes* const direction = direction_.data();
    Lanes* const image = image_.data();
    for (const Column& column : columns_) {
      const Entries<Value> own = entries.within(column.extent);
      const Lanes move = column.slope * own.template sum<Lanes>([&](Index row, Value entry) {
        return entry * direction[row];
      });
      for (auto [row, entry] : own) image[row] += entry * move;
    }
    return std::inner_product(direction_.begin(), direction_.end(), image, Lanes{});
  }
};

}  // namespace jaxmwu
