// Local search with row weighting. The point is kept cheaper than the best one, and so infeasible.
// A step adds a unit for a violated row, removes those that are missed the least, and raises the
// weights of the rows that are still violated.
#pragma once

#include "rounding/rows.h"

namespace jaxmwu::rounding {

class Search {
 public:
  Search(const Cover& cover, const Core& core, std::vector<double>& best, Random& random)
      : cover_(cover),
        core_(core),
        best_(best),
        random_(random),
        rows_(cover, core),
        removable_(core.column.size()) {
    for (Index col = 0; col < cover.cols; ++col) {
      if (core.start[col] == best[col]) continue;
      over_best_ += cover.cost[col] * (core.start[col] - best[col]);
      changes_.emplace_back(col, core.start[col]);
    }
    double least_cost = kInf;
    for (const auto [original, lower, upper] : core.column) {
      const double z = core.start[original];
      removable_.set(static_cast<Index>(columns_.size()), z > lower);
      columns_.push_back({cover.cost[original], z - lower, upper - z});
      least_cost = std::min(least_cost, cover.cost[original]);
    }
    grain_ = std::max(cover.grain / 2, kLeastGain * least_cost);
  }

  void run(std::size_t steps, Poller& poller) {
    for (step_ = 1; step_ <= steps; ++step_) {
      const bool is_feasible = rows_.violated.item.empty();
      if (is_feasible && over_best_ <= -grain_) record();
      if (!is_feasible) add_for(rows_.violated.item[random_.below(rows_.violated.item.size())]);
      for (int removed = 0; over_best_ > -grain_ && removed < kMaxRemoved; ++removed) {
        if (!remove_one()) return;
      }
      rows_.touched.clear();
      rows_.raise_weights();
      poller.after(kSample * rows_.entries_in_column());
    }
  }

 private:
  static constexpr double kLeastGain = 1e-9;
  static constexpr double kRandomShare = 0.1;  // of the added units, or a small core would cycle
  static constexpr std::size_t kSample = 128;  // the most columns that are compared for a move
  static constexpr int kMaxRemoved = 50;
  static constexpr Index kMaxTenure = 3;  // steps for which a moved column is tabu

  struct Column {
    double cost, room_down, room_up;
    std::size_t moved_at = 0, tabu_until = 0;
  };

  // The column with the least score. Of equals, the one that has not moved for the longest.
  struct Choice {
    Index col = kNone;
    double score = kInf;
    std::size_t moved_at = 0;

    void offer(Index other, double its_score, std::size_t its_move) {
      if (its_score > score || (its_score == score && its_move >= moved_at)) return;
      *this = {other, its_score, its_move};
    }
  };

  const Cover& cover_;
  const Core& core_;
  std::vector<double>& best_;
  Random& random_;
  Rows rows_;
  IndexSet removable_;
  std::vector<Column> columns_;
  std::vector<std::pair<Index, double>> changes_;  // since the best point, in order
  double over_best_ = 0, grain_ = 0;
  std::size_t step_ = 0;

  void record() {
    for (const auto& [original, z] : changes_) best_[original] = z;
    changes_.clear();
    over_best_ = 0;
  }

  void move(Index col, double units) {
    Column& column = columns_[col];
    column = {column.cost, column.room_down + units, column.room_up - units, step_,
              step_ + 1 + random_.below(kMaxTenure)};
    over_best_ += units * column.cost;
    removable_.set(col, column.room_down > 0);
    rows_.move(col, units);
    changes_.emplace_back(core_.column[col].original, core_.column[col].lower + column.room_down);
  }

  template <class Visit>
  void for_sample(std::span<const Index> cols, Visit visit) {
    const bool is_short = cols.size() <= kSample;
    for (std::size_t turn = 0; turn < std::min(cols.size(), kSample); ++turn) {
      visit(cols[is_short ? turn : random_.below(cols.size())]);
    }
  }

  void add_for(Index row) {
    const auto gain = rows_.gains();
    const bool is_random = random_.uniform() < kRandomShare;
    Choice choice;
    for_sample(rows_.columns_of(row), [&](Index col) {
      const Column& column = columns_[col];
      if (column.room_up == 0 || column.tabu_until >= step_) return;
      choice.offer(col, is_random ? random_.uniform() : -gain(col) / column.cost, column.moved_at);
    });
    if (choice.col != kNone) move(choice.col, 1);
  }

  bool remove_one() {
    if (removable_.item.empty()) return false;
    const auto loss = rows_.losses();
    Choice choice;
    const auto offer = [&](Index col) {
      const Column& column = columns_[col];
      if (column.room_down == 0 || column.tabu_until > step_) return;
      choice.offer(col, loss(col) / column.cost, column.moved_at);
    };
    for_sample(removable_.item, offer);
    if (removable_.item.size() > kSample) for_sample(rows_.touched, offer);
    if (choice.col == kNone) choice.col = removable_.item[random_.below(removable_.item.size())];
    move(choice.col, -1);
    return true;
  }
};

}  // namespace jaxmwu::rounding
