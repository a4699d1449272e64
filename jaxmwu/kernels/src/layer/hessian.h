// Solves with a smoothed LP's Hessian, by conjugate gradients with its diagonal as preconditioner.
#pragma once

#include <utility>

#include "layer/matrix.h"

namespace jaxmwu::layer {

template <class Lanes, class Value>
class Hessian {
 public:
  Hessian(const Matrix<Value>& matrix, Poller& poller)
      : matrix_(matrix), poller_(poller), direction_(matrix.rows), image_(matrix.rows) {}

  // Uses up `residual`, which starts as the target. A lane stops when it is done.
  void solve(std::span<const Index> among, const std::vector<Lanes>& slope,
             const std::vector<Lanes>& diagonal, std::vector<Lanes>& residual, double tolerance,
             int max_steps, std::vector<Lanes>& solution) {
    const Index rows = matrix_.rows;
    select_columns(among, slope, diagonal);
    solution.assign(rows, Lanes{});
    Lanes size{};
    for (Index row = 0; row < rows; ++row) {
      direction_[row] = inverse_[row] * residual[row];
      size += direction_[row] * residual[row];
      image_[row] = diagonal[row] * direction_[row];
    }
    const Lanes enough = tolerance * tolerance * size;
    for (int step = 0; step < max_steps && any(size > enough); ++step) {
      const Lanes bend = multiply();
      const Lanes length = size > enough ? ratio(size, bend) : Lanes{};
      Lanes next{};
      for (Index row = 0; row < rows; ++row) {
        residual[row] -= length * image_[row];
        next += residual[row] * residual[row] * inverse_[row];
      }
      next = length > 0 ? next : Lanes{};
      const Lanes memory = ratio(next, std::exchange(size, next));
      for (Index row = 0; row < rows; ++row) {
        solution[row] += length * direction_[row];
        direction_[row] = inverse_[row] * residual[row] + memory * direction_[row];
        image_[row] = diagonal[row] * direction_[row];
      }
      poller_.after(2 * entries_ + rows);
    }
  }

 private:
  struct Column {
    Lanes slope;
    Entries<Value> entries;
  };

  const Matrix<Value>& matrix_;
  Poller& poller_;
  std::vector<Column> columns_;  // at a low temperature, few have a slope
  std::size_t entries_ = 0;
  std::vector<Lanes> inverse_, direction_, image_;

  void select_columns(std::span<const Index> among, const std::vector<Lanes>& slope,
                      const std::vector<Lanes>& diagonal) {
    columns_.clear();
    entries_ = 0;
    inverse_ = diagonal;
    Lanes* const sums = inverse_.data();
    for (const Index col : among) {
      const Column column{slope[col], matrix_.column(col)};
      if (!any(column.slope > 0)) continue;
      for (auto [row, entry] : column.entries) sums[row] += entry * entry * column.slope;
      columns_.push_back(column);
      entries_ += column.entries.size();
    }
    for (Index row = 0; row < matrix_.rows; ++row) {
      inverse_[row] = diagonal[row] > 0 ? 1 / inverse_[row] : Lanes{};
    }
  }

  // Adds the columns' part to `image_`, and returns its product with the direction.
  Lanes multiply() {
    const Lanes* const direction = direction_.data();
    Lanes* const image = image_.data();
    for (const Column& column : columns_) {
      const Entries<Value> entries = column.entries;
      const Lanes move = column.slope * entries.template sum<Lanes>([&](Index row, Value entry) {
        return entry * direction[row];
      });
      for (auto [row, entry] : entries) image[row] += entry * move;
    }
    return std::inner_product(direction_.begin(), direction_.end(), image, Lanes{});
  }
};

}  // namespace jaxmwu::layer
