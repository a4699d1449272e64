// The best point and the best prices of an LP with an oracle for rows. It works out for itself
// what prices prove, from as many rows as a solution can list.
#pragma once

#include <unordered_set>

#include "rounds.h"
#include "row_pool.h"

namespace jaxmwu {

class RowRecord {
 public:
  std::vector<double> x;  // beyond the base

  explicit RowRecord(const RowMember& member)
      : x(member.edges), member_(member), pad_(member.precision.pad), charge_(member.edges) {}

  void clear() { objective_ = kEndless, bound_ = 0, proof_.clear(); }
  Standing standing() const { return {objective_, bound_, relative_gap(objective_, bound_)}; }

  // It must be feasible, within the margin.
  void offer_point(std::span<const double> point) {
    const double cost =
        std::transform_reduce(point.begin(), point.end(), member_.cost.begin(), 0.0) *
        (1 + 4 * pad_);
    if (cost < objective_) objective_ = cost, x.assign(point.begin(), point.end());
  }

  // `slack` becomes what the prices leave of each edge's cost.
  void offer_prices(RowPool& pool, std::span<double> slack) {
    choose_rows(pool);
    std::ranges::fill(charge_, 0);
    for (const Priced& own : chosen_) {
      for (std::size_t place = 0; place < own.row->edge.size(); ++place) {
        charge_[own.row->edge[place]] += own.price * std::abs(own.row->entry_at(place));
      }
    }
    double scale = 1, earned = 0, paid = 0;
    for (Index edge = 0; edge < member_.edges; ++edge) {
      slack[edge] = member_.cost[edge] - charge_[edge];
      if (slack[edge] < 0 && member_.upper[edge] == kEndless) {
        scale = std::min(scale, member_.cost[edge] / charge_[edge]);
      }
    }
    scale *= 1 - 3 * pad_;
    for (const Priced& own : chosen_) earned += scale * own.price * own.row->need;
    for (Index edge = 0; edge < member_.edges; ++edge) {
      const double charge = scale * charge_[edge] * (1 + pad_), over = charge - member_.cost[edge];
      paid += charge * member_.built[edge] + (over > 0 ? member_.upper[edge] * over : 0);
    }
    const double bound = earned * (1 - pad_) - paid;
    if (bound > bound_ && bound < kEndless)
      bound_ = bound, scale_ = scale, std::swap(proof_, chosen_);
  }

  // Gives whether all is within the results' range.
  template <class Oracle, class Real>
  bool write(const Oracle& oracle, const NetworkResults<Real>& results) const {
    for (Index edge = 0; edge < member_.edges; ++edge) {
      const double free = member_.cost[edge] > 0 ? 0 : member_.base[edge] - member_.built[edge];
      const double amount = std::min(x[edge] * (1 + 2 * pad_) + free, member_.upper[edge]);
      results.x(member_.number, 0, edge) = static_cast<Real>(amount);
    }
    Index place = 0;
    for (auto first = proof_.begin(); first != proof_.end(); ++place) {
      const auto end = std::find_if(first, proof_.end(),
                                    [&](const Priced& own) { return own.kind != first->kind; });
      double price = 0;
      for (auto own = first; own != end; ++own) price += own->price;
      if (!(price < member_.precision.largest())) return false;
      results.y(member_.number, place) = static_cast<Real>(scale_ * price);
      oracle.write(end - first == 1 ? *first->row : mean_of({first, end}, price), place, results);
      first = end;
    }
    return true;
  }

 private:
  struct Priced {
    std::shared_ptr<const Row> row;
    std::uint64_t kind;
    double price, earned;
  };

  const RowMember& member_;
  const double pad_;
  std::vector<double> charge_;
  std::vector<Priced> chosen_, proof_;  // sorted by kind
  double objective_ = kEndless, bound_ = 0, scale_ = 0;

  // Rows of one kind are listed as their mean, and the kinds that earn the least are left out.
  // The pool loses those too, so that its prices learn to do without them.
  void choose_rows(RowPool& pool) {
    const double least_price = 1 / (member_.precision.most() * member_.precision.most());
    chosen_.clear();
    for (const RowPool::Listed& own : pool.listed) {
      if (own.price > least_price)
        chosen_.push_back({own.row, own.kind(), own.price, own.price * own.lacking});
    }
    std::ranges::stable_sort(chosen_, {}, &Priced::kind);
    std::vector<std::pair<double, std::uint64_t>> kinds;
    for (const Priced& own : chosen_) {
      if (kinds.empty() || kinds.back().second != own.kind) kinds.emplace_back(0, own.kind);
      kinds.back().first -= own.earned;
    }
    if (kinds.size() <= member_.batch.listed_rows) return;
    std::ranges::sort(kinds);
    std::unordered_set<std::uint64_t> left_out;
    for (const auto& own : std::span(kinds).subspan(member_.batch.listed_rows))
      left_out.insert(own.second);
    std::erase_if(chosen_, [&](const Priced& own) { return left_out.contains(own.kind); });
    pool.forget([&](const RowPool::Listed& own) { return left_out.contains(own.kind()); });
  }

  Row mean_of(std::span<const Priced> rows, double price) const {
    Row mean = *rows[0].row;
    mean.edge.resize(member_.edges), mean.entry.assign(member_.edges, 0);
    std::iota(mean.edge.begin(), mean.edge.end(), 0);
    for (const Priced& own : rows) {
      for (std::size_t place = 0; place < own.row->edge.size(); ++place) {
        mean.entry[own.row->edge[place]] += own.price / price * own.row->entry_at(place);
      }
    }
    return mean;
  }
};

}  // namespace jaxmwu
