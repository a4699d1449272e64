// Keeps the best point and the best duals of an LP whose rows come from an oracle. It computes the
// bound itself, from as many rows as a solution can list.
#pragma once

#include <unordered_set>

#include "common/network_job.h"
#include "designs/row_pool.h"

namespace jaxmwu::designs {

class Incumbent {
 public:
  std::vector<double> x;  // beyond the base

  explicit Incumbent(const Problem& problem)
      : x(problem.edges), problem_(problem), pad_(problem.precision.pad), product_(problem.edges) {}

  void clear() {
    objective_ = kInf;
    bound_ = 0;
    proof_.clear();
  }
  Estimate estimate() const { return {objective_, bound_, relative_gap(objective_, bound_)}; }

  // It must be feasible, within the margin.
  void offer_point(std::span<const double> point) {
    const double cost =
        std::transform_reduce(point.begin(), point.end(), problem_.cost.begin(), 0.0) *
        (1 + 4 * pad_);
    if (cost < objective_) {
      objective_ = cost;
      x.assign(point.begin(), point.end());
    }
  }

  // `slack` becomes what the duals leave of each edge's cost.
  void offer_duals(RowPool& pool, std::span<double> slack) {
    choose_rows(pool);
    std::ranges::fill(product_, 0);
    for (const Weighted& term : chosen_) {
      for (std::size_t place = 0; place < term.row->edge.size(); ++place) {
        product_[term.row->edge[place]] += term.dual * std::abs(term.row->entry_at(place));
      }
    }
    double scale = 1, earned = 0, paid = 0;
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      slack[edge] = problem_.cost[edge] - product_[edge];
      if (slack[edge] < 0 && problem_.upper[edge] == kInf) {
        scale = std::min(scale, problem_.cost[edge] / product_[edge]);
      }
    }
    scale *= 1 - 3 * pad_;
    for (const Weighted& term : chosen_) earned += scale * term.dual * term.row->need;
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      const double product = scale * product_[edge] * (1 + pad_),
                   over = product - problem_.cost[edge];
      paid += product * problem_.built[edge] + (over > 0 ? problem_.upper[edge] * over : 0);
    }
    const double bound = earned * (1 - pad_) - paid;
    if (bound > bound_ && bound < kInf) {
      bound_ = bound;
      scale_ = scale;
      std::swap(proof_, chosen_);
    }
  }

  // Returns whether all is within the results' range.
  template <class Oracle, class Real>
  bool write(const Oracle& oracle, const NetworkResults<Real>& results) const {
    for (Index edge = 0; edge < problem_.edges; ++edge) {
      const double free = problem_.cost[edge] > 0 ? 0 : problem_.base[edge] - problem_.built[edge];
      const double amount = std::min(x[edge] * (1 + 2 * pad_) + free, problem_.upper[edge]);
      results.x(problem_.number, 0, edge) = static_cast<Real>(amount);
    }
    Index place = 0;
    for (auto first = proof_.begin(); first != proof_.end(); ++place) {
      const auto end = std::find_if(first, proof_.end(),
                                    [&](const Weighted& term) { return term.kind != first->kind; });
      double dual = 0;
      for (auto term = first; term != end; ++term) dual += term->dual;
      if (!(dual < problem_.precision.largest())) return false;
      results.y(problem_.number, place) = static_cast<Real>(scale_ * dual);
      oracle.write(end - first == 1 ? *first->row : mean_of({first, end}, dual), place, results);
      first = end;
    }
    return true;
  }

 private:
  struct Weighted {
    std::shared_ptr<const Row> row;
    std::uint64_t kind;
    double dual, earned;
  };

  const Problem& problem_;
  const double pad_;
  std::vector<double> product_;
  std::vector<Weighted> chosen_, proof_;  // sorted by kind
  double objective_ = kInf, bound_ = 0, scale_ = 0;

  // Rows of one kind are listed as their mean, and the kinds that earn the least are left out.
  // The pool loses those too, so that its duals learn to do without them.
  void choose_rows(RowPool& pool) {
    const double min_dual = 1 / (problem_.precision.most() * problem_.precision.most());
    chosen_.clear();
    for (const RowPool::Listed& listed : pool.listed) {
      if (listed.dual > min_dual)
        chosen_.push_back({listed.row, listed.kind(), listed.dual, listed.dual * listed.lacking});
    }
    std::ranges::stable_sort(chosen_, {}, &Weighted::kind);
    std::vector<std::pair<double, std::uint64_t>> kinds;
    for (const Weighted& term : chosen_) {
      if (kinds.empty() || kinds.back().second != term.kind) kinds.emplace_back(0, term.kind);
      kinds.back().first -= term.earned;
    }
    if (kinds.size() <= problem_.batch.listed_rows) return;
    std::ranges::sort(kinds);
    std::unordered_set<std::uint64_t> left_out;
    for (const auto& ranked : std::span(kinds).subspan(problem_.batch.listed_rows))
      left_out.insert(ranked.second);
    std::erase_if(chosen_, [&](const Weighted& term) { return left_out.contains(term.kind); });
    pool.forget([&](const RowPool::Listed& listed) { return left_out.contains(listed.kind()); });
  }

  Row mean_of(std::span<const Weighted> rows, double dual) const {
    Row mean = *rows[0].row;
    mean.edge.resize(problem_.edges);
    mean.entry.assign(problem_.edges, 0);
    std::iota(mean.edge.begin(), mean.edge.end(), 0);
    for (const Weighted& term : rows) {
      for (std::size_t place = 0; place < term.row->edge.size(); ++place) {
        mean.entry[term.row->edge[place]] += term.dual / dual * term.row->entry_at(place);
      }
    }
    return mean;
  }
};

}  // namespace jaxmwu::designs
