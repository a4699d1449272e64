// A batch of the smoothed LPs behind `layer`, and a batch of linear solves for their derivatives.
// `diff/smoothed.py` defines them. The work is in float64, and so are the results.
#pragma once

#include "batch.h"

namespace jaxmwu {

struct LayerRows {
  std::size_t members;
  Index cols;
  std::array<Side, 2> sides;  // the packing rows, then the covering rows

  Index pack_rows() const { return sides[0].rows; }
  Index rows() const { return sides[0].rows + sides[1].rows; }
  bool is_mixed() const { return sides[0].rows && sides[1].rows; }
};

struct LayerResults {
  View<double> x, y, reduced, multipliers;  // arrive as zeros, like the masks
  View<bool> live, counted;
  View<std::int32_t> status, steps;
};

struct LayerBatch : LayerRows {
  Numbers cost;
  std::optional<Numbers> upper;
  bool maximize;
  bool is_single;  // whether the results will be rounded to float32
  Numbers temperature, eps;
  View<const std::int32_t> max_steps;
  std::optional<Numbers> start;
  LayerResults results;

  double ulp() const {
    return is_single ? std::numeric_limits<float>::epsilon()
                     : std::numeric_limits<double>::epsilon();
  }
  double endless_cost() const {
    return (is_single ? std::numeric_limits<float>::max() : std::numeric_limits<double>::max()) / 4;
  }
  // The relative margin that the repair leaves for rounding.
  double pad() const { return is_single ? 12 * ulp() : 1e-14; }
};

// The Hessian is `A diag(slope) A' + diag(diagonal)`, on the rows whose diagonal is positive.
struct HessianBatch : LayerRows {
  Numbers slope, diagonal, target;
  double tolerance;
  int most_steps;
  View<double> solution;
};

}  // namespace jaxmwu
