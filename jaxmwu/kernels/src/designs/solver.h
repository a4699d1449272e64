// Solves a network design or a spreading metric by row generation. A round gives the pool to the
// coordinate kernel, and its point to the oracle, which adds the rows that it misses and makes it
// feasible.
#pragma once

#include "designs/incumbent.h"
#include "designs/pool_lp.h"

namespace jaxmwu::designs {

template <class Oracle>
class Solver {
 public:
  Solver(const NetworkBatch& batch, Poller& poller)
      : problem_(batch),
        oracle_(problem_, poller),
        pool_(problem_),
        pool_lp_(problem_, poller),
        incumbent_(problem_),
        x_(problem_.edges),
        point_(problem_.edges),
        slack_(problem_.edges) {}

  Estimate start(std::size_t member, double eps) {
    if (!problem_.load(member) || !oracle_.load()) return {.verdict = Outcome::kRestart};
    pool_.clear();
    incumbent_.clear();
    eps_ = eps;
    rounds_ = 0;
    oracle_.first_point(x_);
    slack_ = problem_.cost;
    const bool is_warm = problem_.batch.start && try_start(*problem_.batch.start);
    is_infeasible_ = !is_warm && !examine(x_);
    latest_ = x_;
    if (is_infeasible_) return {.verdict = Outcome::kInfeasible};
    return incumbent_.estimate();
  }

  int rounds_in_step() const { return kRoundsInStep; }

  Estimate run_round() {
    const double eps = std::max(kInnerEps * eps_,
                                kSchedule.share_of_gap * std::min(incumbent_.estimate().gap, 1.0));
    const int sweeps =
        kSchedule.sweeps + kSchedule.more_sweeps * std::min(rounds_++, kGrowingRounds);
    pool_lp_.improve(latest_, x_, pool_, eps, sweeps);
    pool_.age(kPatience + rounds_ / kRoundsPerPatience);
    incumbent_.offer_duals(pool_, slack_);
    if (incumbent_.estimate().gap < kNearEps * eps_) return incumbent_.estimate();
    // Rows that cut off a point between the pool's and the best are better than the pool's own.
    const std::size_t known = pool_.listed.size();
    if (kSchedule.of_best > 0) examine(x_, kSchedule.of_best);
    if (pool_.listed.size() == known) examine(x_);
    return incumbent_.estimate();
  }

  template <class Real>
  bool write(const NetworkResults<Real>& results) {
    if (!is_infeasible_)
      return incumbent_.estimate().objective < kInf && incumbent_.write(oracle_, results);
    oracle_.write_farkas(results);
    results.y(problem_.number, 0) = 1;
    return true;
  }

 private:
  static constexpr Schedule kSchedule = Oracle::kSchedule;
  static constexpr int kGrowingRounds = 400, kPatience = 3, kRoundsPerPatience = 32,
                       kRoundsInStep = 8;
  static constexpr double kInnerEps = 1.0 / 3, kNearEps = 0.99;  // as shares of eps

  Problem problem_;
  Oracle oracle_;
  RowPool pool_;
  PoolLP pool_lp_;
  Incumbent incumbent_;
  std::vector<double> latest_, x_, point_, slack_;
  double eps_ = 0;
  int rounds_ = 0;
  bool is_infeasible_ = false;

  // Returns whether the problem is feasible.
  bool examine(std::span<const double> x, double of_best = 0) {
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      const double amount =
          clamp(problem_.precision.sane(x[edge]), 0.0, problem_.purchasable[edge]);
      point_[edge] = of_best > 0 ? amount + of_best * (incumbent_.x[edge] - amount) : amount;
    }
    if (!oracle_.repair(point_, slack_, pool_)) return false;
    incumbent_.offer_point(point_);
    return true;
  }

  // Returns whether it is worth going on from.
  bool try_start(const Start& start) {
    for (Index row = 0; row < problem_.batch.listed_rows && problem_.batch.start_rows; ++row) {
      const double dual = problem_.precision.sane(number_at(start.y, problem_.number, row));
      if (!(dual > 0)) continue;
      if (const std::optional<Row> found = oracle_.from_start(row)) pool_.add(*found, dual);
    }
    if (pool_.listed.empty()) return false;
    incumbent_.offer_duals(pool_, slack_);
    for (Index edge = 0; edge < problem_.edges; ++edge)
      point_[edge] = number_at(start.x, problem_.number, 0, edge);
    if (!examine(point_) || !(incumbent_.estimate().gap < 1)) return false;
    x_ = incumbent_.x;
    return true;
  }
};

}  // namespace jaxmwu::designs
