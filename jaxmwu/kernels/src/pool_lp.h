// The pool's rows as a covering LP for the linear kernel.
#pragma once

#include <utility>

#include "job.h"
#include "row_pool.h"

namespace jaxmwu {

class PoolLP {
 public:
  PoolLP(const RowMember& member, Pace& pace) : member_(member), pace_(pace) {}

  // Goes on from `latest` and the pool's latest prices, and replaces both. The best that it finds
  // on the way are `x` and the pool's `price`.
  void improve(std::vector<double>& latest, std::vector<double>& x, RowPool& pool, double eps,
               std::int32_t sweeps) {
    std::ranges::fill(x, 0);
    if (pool.listed.empty()) return;
    write_out(pool);
    const std::vector<double> start_x = std::exchange(latest, std::vector<double>(x.size()));
    std::vector<double> y(pool.listed.size()), latest_y(y.size()), figures(1);
    std::vector<std::int32_t> counts(1);
    const Places places{view(std::as_const(rows_)), view(std::as_const(cols_)), rows_.size()};
    const Batch batch{
        .members = 1,
        .cols = member_.edges,
        .pack = {},
        .cover = {static_cast<Index>(y.size()), numbers(values_), numbers(limits_), places},
        .cost = numbers(member_.cost),
        .upper = member_.batch.capacity ? std::optional(numbers(member_.upper)) : std::nullopt,
        .maximize = false,
        .eps = View<const double>(&eps, {}),
        .max_steps = {&sweeps, {}},
        .start = Start{numbers(start_x), numbers(prices_)},
        .results = Results<double>{view(x),
                                   view(y),
                                   view(figures),
                                   view(figures),
                                   view(figures),
                                   view(figures),
                                   view(counts),
                                   view(counts),
                                   {}},
        .round = Iterate{view(latest), view(latest_y)}};
    make_linear_job<double>(batch, pace_)->work(pace_);
    for (std::size_t row = 0; row < y.size(); ++row) {
      pool.listed[row].price = y[row], pool.listed[row].latest_price = latest_y[row];
    }
  }

 private:
  const RowMember& member_;
  Pace& pace_;
  std::vector<std::int32_t> rows_, cols_;
  std::vector<double> values_, limits_, prices_;

  template <class Elements>
  static auto view(Elements& elements) -> View<std::remove_pointer_t<decltype(elements.data())>> {
    return {elements.data(), {0, 1, 0}};
  }
  static Numbers numbers(const std::vector<double>& elements) { return view(elements); }

  void write_out(const RowPool& pool) {
    rows_.clear(), cols_.clear(), values_.clear(), limits_.clear(), prices_.clear();
    for (const RowPool::Listed& own : pool.listed) {
      for (std::size_t place = 0; place < own.row->edge.size(); ++place) {
        if (member_.for_sale[own.row->edge[place]] == 0) continue;
        rows_.push_back(static_cast<std::int32_t>(limits_.size()));
        cols_.push_back(static_cast<std::int32_t>(own.row->edge[place]));
        values_.push_back(std::abs(own.row->entry_at(place)));
      }
      // A row may need all that is for sale, and rounding must not make that too little.
      limits_.push_back(own.lacking - member_.precision.pad / 2 * own.row->need);
      prices_.push_back(own.latest_price);
    }
  }
};

}  // namespace jaxmwu
