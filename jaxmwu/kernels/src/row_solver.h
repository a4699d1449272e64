// Solving a network design or a spreading metric. A round gives the pool of rows to the linear
// kernel, and its point to the oracle, which adds the rows that it misses and makes it feasible.
#pragma once

#include "pool_lp.h"
#include "row_record.h"

namespace jaxmwu {

template <class Oracle>
class RowSolver {
 public:
  RowSolver(const NetworkBatch& batch, Pace& pace)
      : member_(batch),
        oracle_(member_, pace),
        pool_(member_),
        pool_lp_(member_, pace),
        record_(member_),
        x_(member_.edges),
        point_(member_.edges),
        slack_(member_.edges) {}

  Standing start(std::size_t member, double eps) {
    if (!member_.load(member) || !oracle_.load()) return {.verdict = Outcome::kStartAgain};
    pool_.clear(), record_.clear();
    eps_ = eps, rounds_ = 0;
    oracle_.first_point(x_);
    slack_ = member_.cost;
    const bool is_warm = member_.batch.start && try_start(*member_.batch.start);
    is_infeasible_ = !is_warm && !examine(x_);
    latest_ = x_;
    if (is_infeasible_) return {.verdict = Outcome::kInfeasible};
    return record_.standing();
  }

  int rounds_in_step() const { return 8; }

  Standing run_round() {
    const double eps =
        std::max(eps_ / 3, kPacing.share_of_gap * std::min(record_.standing().gap, 1.0));
    const int sweeps = kPacing.sweeps + kPacing.more_sweeps * std::min(rounds_++, kGrowingRounds);
    pool_lp_.improve(latest_, x_, pool_, eps, sweeps);
    pool_.age(kPatience + rounds_ / 32);
    record_.offer_prices(pool_, slack_);
    if (record_.standing().gap < 0.99 * eps_) return record_.standing();
    // Rows that cut off a point between the pool's and the best are better than the pool's own.
    const std::size_t known = pool_.listed.size();
    if (kPacing.of_best > 0) examine(x_, kPacing.of_best);
    if (pool_.listed.size() == known) examine(x_);
    return record_.standing();
  }

  template <class Real>
  bool write(const NetworkResults<Real>& results) {
    if (!is_infeasible_)
      return record_.standing().objective < kEndless && record_.write(oracle_, results);
    oracle_.write_hopeless(results);
    results.y(member_.number, 0) = 1;
    return true;
  }

 private:
  static constexpr Pacing kPacing = Oracle::kPacing;
  static constexpr int kGrowingRounds = 400, kPatience = 3;

  RowMember member_;
  Oracle oracle_;
  RowPool pool_;
  PoolLP pool_lp_;
  RowRecord record_;
  std::vector<double> latest_, x_, point_, slack_;
  double eps_ = 0;
  int rounds_ = 0;
  bool is_infeasible_ = false;

  // Gives whether the problem is feasible.
  bool examine(std::span<const double> x, double of_best = 0) {
    for (Index edge = 0; edge < member_.edges; ++edge) {
      const double own = clamp(member_.precision.sane(x[edge]), 0.0, member_.for_sale[edge]);
      point_[edge] = of_best > 0 ? own + of_best * (record_.x[edge] - own) : own;
    }
    if (!oracle_.repair(point_, slack_, pool_)) return false;
    record_.offer_point(point_);
    return true;
  }

  // Gives whether it is worth going on from.
  bool try_start(const Start& start) {
    for (Index row = 0; row < member_.batch.listed_rows && member_.batch.start_rows; ++row) {
      const double price = member_.precision.sane(number_at(start.y, member_.number, row));
      if (!(price > 0)) continue;
      if (const std::optional<Row> found = oracle_.from_start(row)) pool_.add(*found, price);
    }
    if (pool_.listed.empty()) return false;
    record_.offer_prices(pool_, slack_);
    for (Index edge = 0; edge < member_.edges; ++edge)
      point_[edge] = number_at(start.x, member_.number, 0, edge);
    if (!examine(point_) || !(record_.standing().gap < 1)) return false;
    x_ = record_.x;
    return true;
  }
};

}  // namespace jaxmwu
