// Solves the covering LP of the rows in the pool, with the coordinate kernel.
#pragma once

#include "coordinate/coordinate.h"
#include "designs/row_pool.h"

namespace jaxmwu::designs {

class PoolLP {
 public:
  PoolLP(const Problem& problem, Poller& poller) : problem_(problem), poller_(poller) {}

  // Continues from `latest` and the pool's latest duals, and replaces both. The best that it finds
  // on the way are `x` and the pool's `dual`.
  void improve(std::vector<double>& latest, std::vector<double>& x, RowPool& pool, double eps,
               int sweeps) {
    std::ranges::fill(x, 0);
    if (pool.listed.empty()) return;
    write_out(pool);
    const RowBlock cover{static_cast<Index>(limits_.size()), view_of(values_), view_of(limits_),
                         SparseIndices{view_of(rows_), view_of(cols_), rows_.size()}};
    PositiveLps lp{{1, problem_.edges, {RowBlock{}, cover}}, view_of(problem_.cost), {}, false};
    if (problem_.batch.capacity) lp.upper = view_of(problem_.upper);
    coordinate::Improved found =
        coordinate::improve_cover(lp, {view_of(latest), view_of(duals_)}, eps, sweeps, poller_);
    x = std::move(found.best_x);
    latest = std::move(found.last_x);
    for (std::size_t row = 0; row < limits_.size(); ++row) {
      pool.listed[row].dual = found.best_y[row];
      pool.listed[row].latest_dual = found.last_y[row];
    }
  }

 private:
  const Problem& problem_;
  Poller& poller_;
  std::vector<std::int32_t> rows_, cols_;
  std::vector<double> values_, limits_, duals_;

  void write_out(const RowPool& pool) {
    rows_.clear();
    cols_.clear();
    values_.clear();
    limits_.clear();
    duals_.clear();
    for (const RowPool::Listed& listed : pool.listed) {
      for (std::size_t place = 0; place < listed.row->edge.size(); ++place) {
        if (problem_.purchasable[listed.row->edge[place]] == 0) continue;
        rows_.push_back(static_cast<std::int32_t>(limits_.size()));
        cols_.push_back(static_cast<std::int32_t>(listed.row->edge[place]));
        values_.push_back(std::abs(listed.row->entry_at(place)));
      }
      // A row may need all that is for sale, and rounding must not make that too little.
      limits_.push_back(listed.lacking - problem_.precision.pad / 2 * listed.row->need);
      duals_.push_back(listed.latest_dual);
    }
  }
};

}  // namespace jaxmwu::designs
