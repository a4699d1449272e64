// Primal-dual steps in Lu and Yang's restarted Halpern scheme, as in `methods/signed_steps.py`.
// Coordinate sweeps take about as many passes on such LPs, each dearer, and circle on long chains.
#pragma once

#include "program_matrix.h"

namespace jaxmwu {

// The variables or the multipliers.
template <class Lanes>
struct Orbit {
  std::vector<Lanes> point, anchor, latest, rate;

  explicit Orbit(std::size_t size) : point(size), anchor(size), latest(size), rate(size) {}

  // The squared distance of `latest` from the anchor, in the metric of the steps.
  Lanes moved() const {
    Lanes sum{};
    for (Index at = 0; at < point.size(); ++at) {
      sum += (latest[at] - anchor[at]) * (latest[at] - anchor[at]) / rate[at];
    }
    return sum;
  }

  void go_back(Mask<Lanes> lanes) {
    for (Index at = 0; at < point.size(); ++at) latest[at] = lanes ? anchor[at] : latest[at];
  }

  void movement(std::vector<Lanes>& into) const {
    for (Index at = 0; at < point.size(); ++at) into[at] = latest[at] - anchor[at];
  }

  template <class Value>
  void restart(Mask<Lanes> due, const std::vector<Value>& step, Lanes factor) {
    for (Index at = 0; at < point.size(); ++at) {
      point[at] = due ? latest[at] : point[at], anchor[at] = due ? latest[at] : anchor[at];
      rate[at] = step[at] * factor;
    }
  }
};

template <class Lanes, class Matrix>
class Steps {
 public:
  Orbit<Lanes> x, y;
  std::vector<Lanes> cost;  // that the steps see

  Steps(const Programs<Lanes>& lp, const Matrix& matrix)
      : x(lp.cols.size()),
        y(lp.rows.size()),
        cost(lp.cost),
        lp_(lp),
        matrix_(matrix),
        prices_(lp.cols.size()),
        activities_(lp.rows.size()) {}

  // From `latest`, forgetting what the steps have learnt.
  void start(Mask<Lanes> lanes) {
    Lanes costs{}, limits{}, bounds{};
    const auto squared = [](Limits<Lanes> both) {
      const Lanes low = both.has_low() ? both.low : Lanes{},
                  high = both.has_high() ? both.high : Lanes{};
      return larger(low * low, high * high);
    };
    for (Index row = 0; row < lp_.rows.size(); ++row)
      limits += squared(lp_.rows[row]) * matrix_.rows.step[row];
    Lanes of_large{}, most_small{}, least_large = kInfinity<Lanes>;
    for (Index col = 0; col < lp_.cols.size(); ++col) {
      const Lanes size = magnitude(cost[col]), term = size * size * matrix_.cols.step[col];
      const Mask<Lanes> is_large = (cost[col] >= kLargeCost) & (lp_.cols[col].low == 0);
      costs += is_large ? Lanes{} : term, of_large += is_large ? term : Lanes{};
      most_small = is_large ? most_small : larger(size, most_small);
      least_large = is_large ? smaller(size, least_large) : least_large;
      bounds += squared(lp_.cols[col]) / matrix_.cols.step[col];
    }
    // Large costs that stand far apart are likely masks, and then no part of the prices.
    costs += (costs > 0) & (least_large > kGapToMasks * most_small) ? Lanes{} : of_large;
    limits = limits > 0 ? limits : bounds;
    const Lanes balance = (costs > 0) & (limits > 0) ? root(costs / limits) : kOne;
    balance_ = lanes ? balance : balance_, first_balance_ = lanes ? balance : first_balance_;
    stride_ = lanes ? matrix_.stride + Lanes{} : stride_;
    taken_ = lanes ? Lanes{} : taken_, residual_ = lanes ? kInfinity<Lanes> : residual_;
    restart(lanes);
  }

  // Leaves the result of the last plain step in `latest`.
  void take(int count, Pace& pace) {
    for (int step = 1; step < count; ++step) one_step<false>(pace);
    one_step<true>(pace);
    taken_ += count;
    if (const Mask<Lanes> grows = (residual_ > smaller(before_, first_)) | (taken_ == count);
        any(grows))
      check_stride(grows);
  }

  Mask<Lanes> is_due() const {
    const Mask<Lanes> rises = (residual_ <= kNecessary * first_) & (residual_ > before_);
    return (residual_ <= kSufficient * first_) | rises | (age_ >= kOverdue * taken_);
  }
  // As it is when the steps follow a ray.
  Mask<Lanes> is_steady() const { return residual_ > kSufficient * first_; }

  // The balance goes half way, in logarithms, to equal moves. But where only the rows are left to
  // meet, drift along an almost level edge must not weaken their multipliers.
  void rebalance_and_restart(Mask<Lanes> due, Mask<Lanes> lacks_only_rows) {
    const Lanes of_x = x.moved(), of_y = y.moved();
    const Lanes least = lacks_only_rows ? kOne : kOne / kMostChange;
    const Lanes factor = clamp(root(root(of_y / of_x)), least, kOne * kMostChange);
    const Lanes next =
        clamp(balance_ * factor, first_balance_ / kMostDrift, first_balance_ * kMostDrift);
    balance_ = due & (of_x + of_y > 0) ? next : balance_;
    restart(due);
  }

 private:
  static constexpr double kLargeCost = 1e3, kGapToMasks = 100;
  // Restart when the residual has fallen this far; this far and is rising; or after this share of
  // all steps.
  static constexpr double kSufficient = 0.2, kNecessary = 0.8, kOverdue = 0.36;
  static constexpr double kMostChange = 10, kMostDrift = 1e20;
  static constexpr Lanes kOne = all_lanes<Lanes>(1);

  const Programs<Lanes>& lp_;
  const Matrix& matrix_;
  std::vector<Lanes> prices_, activities_;
  Lanes balance_{}, first_balance_{}, stride_{}, age_{}, taken_{};
  Lanes residual_{}, before_{}, first_{};  // now, a block ago, and at the restart

  void restart(Mask<Lanes> due) {
    x.restart(due, matrix_.cols.step, 0.998 * stride_ / balance_);
    y.restart(due, matrix_.rows.step, stride_ * balance_);
    age_ = due ? Lanes{} : age_, first_ = due ? residual_ : first_;
    residual_ = due ? kInfinity<Lanes> : residual_;
  }

  // The norm was estimated from below. If the steps are too long, their own direction shows it.
  void check_stride(Mask<Lanes> lanes) {
    std::vector<Lanes>& direction = prices_;
    Lanes length{}, image{};
    for (Index col = 0; col < direction.size(); ++col) {
      direction[col] = x.latest[col] - x.point[col];
      length += direction[col] * direction[col] / x.rate[col];
    }
    matrix_.rows.multiply(direction, activities_);
    for (Index row = 0; row < activities_.size(); ++row)
      image += activities_[row] * activities_[row] * y.rate[row];
    const Mask<Lanes> is_long = lanes & (image > length) & (stride_ > 1);
    if (!any(is_long)) return;
    stride_ = is_long ? larger(0.95 * stride_ * root(length / image), kOne) : stride_;
    x.go_back(is_long), y.go_back(is_long);
    residual_ = is_long ? first_ : residual_;
    restart(is_long);
  }

  template <bool kIsLast>
  void one_step(Pace& pace) {
    age_ += 1;
    const Lanes pull = 1 / (age_ + 1);
    Lanes squares{};
    const auto move = [&](Orbit<Lanes>& side, std::size_t at, Lanes next) {
      const Lanes change = next - side.point[at], reflection = next + change;
      side.point[at] = reflection + pull * (side.anchor[at] - reflection);
      if constexpr (kIsLast) side.latest[at] = next, squares += change * change / side.rate[at];
      return reflection;
    };
    std::vector<Lanes>& reflected = prices_;
    matrix_.cols.multiply(y.point, prices_);
    for (std::size_t col = 0; col < reflected.size(); ++col) {
      const Lanes gain = prices_[col] - cost[col];
      reflected[col] = move(x, col, lp_.cols[col].nearest(x.point[col] + x.rate[col] * gain));
    }
    matrix_.rows.multiply(reflected, activities_);
    for (std::size_t row = 0; row < activities_.size(); ++row) {
      const Lanes rate = y.rate[row], activity = activities_[row];
      const Lanes short_of = y.point[row] + rate * (lp_.rows[row].low - activity);
      const Lanes over = y.point[row] + rate * (lp_.rows[row].high - activity);
      move(y, row, larger(short_of, smaller(over, Lanes{})));
    }
    if constexpr (kIsLast) before_ = residual_, residual_ = root(squares);
    pace.after(matrix_.work);
  }
};

}  // namespace jaxmwu
