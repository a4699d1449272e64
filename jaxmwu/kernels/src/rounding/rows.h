// The rows of the core problem during a search: their slacks and weights, and what a unit of each
// column does to their weighted violation.
#pragma once

#include "rounding/core.h"

namespace jaxmwu::rounding {

// A set of indices with constant time to add, remove and sample.
class IndexSet {
 public:
  std::vector<Index> item;

  explicit IndexSet(std::size_t size) : place_(size, kNone) {}

  void set(Index index, bool is_member) {
    if (is_member == (place_[index] != kNone)) return;
    if (is_member) {
      place_[index] = static_cast<Index>(item.size());
      return item.push_back(index);
    }
    place_[item.back()] = place_[index];
    item[std::exchange(place_[index], kNone)] = item.back();
    item.pop_back();
  }

 private:
  std::vector<Index> place_;
};

class Rows {
 public:
  IndexSet violated;
  std::vector<Index> touched;  // sparse columns whose loss has changed; the caller clears it

  Rows(const Cover& cover, const Core& core)
      : violated(cover.rows),
        cols_(static_cast<Index>(core.column.size())),
        slack_(cover.slack(core.start)),
        largest_(cover.rows),
        score_(cols_),
        is_stale_(cols_, true) {
    std::vector<Index> col_of;
    for (Index col = 0; col < cols_; ++col) {
      const auto begin = static_cast<Index>(row_.size());
      for (auto [row, entry] : cover.entries(core.column[col].original)) {
        row_.push_back(row);
        value_.push_back(entry);
        col_of.push_back(col);
        largest_[row] = std::max(largest_[row], entry);
      }
      extent_.push_back({begin, static_cast<Index>(row_.size())});
    }
    by_row_ = Buckets(row_, cover.rows);
    for (Index& at : by_row_.item) at = col_of[at];
    if (static_cast<double>(row_.size()) > kMinDensity * cols_ * cover.rows) store_dense(col_of);
    set_weights(cover);
    for (Index row = 0; row < cover.rows; ++row) violated.set(row, slack_[row] < 0);
  }

  std::span<const Index> columns_of(Index row) const { return by_row_[row]; }
  std::size_t entries_in_column() const { return row_.size() / cols_ + 1; }

  void move(Index col, double units) {
    for (auto [row, entry] : entries(col)) {
      const double before = std::exchange(slack_[row], slack_[row] + units * entry);
      violated.set(row, slack_[row] < 0);
      if (is_dense() || std::min(before, slack_[row]) >= largest_[row]) continue;
      if (std::max(before, slack_[row]) > kNoSlack * largest_[row]) touch(row);
    }
    is_stale_[col] = true;
  }

  void raise_weights() {
    for (const Index row : violated.item) {
      weight_[row] += increment_[row];
      if (!is_dense()) touch(row);
    }
  }

  // Gives a function for the violation that one more unit of a column would remove.
  auto gains() {
    if (is_dense()) {
      std::ranges::fill(score_, 0);
      for (const Index row : violated.item) {
        const auto deficit = static_cast<float>(-slack_[row]);
        add_dense(row, [=](float entry) { return std::min(entry, deficit); });
      }
    }
    return [this](Index col) -> double {
      if (is_dense()) return score_[col];
      return entries(col).sum<double>(
          [&](Index row, double entry) { return weight_[row] * clamp(-slack_[row], 0.0, entry); });
    };
  }

  // The same for the violation that one unit less would add.
  auto losses() {
    if (is_dense()) {
      std::ranges::fill(score_, 0);
      for (Index row = 0; row < slack_.size(); ++row) {
        if (slack_[row] >= largest_[row]) continue;
        const auto spare = static_cast<float>(std::max(slack_[row], 0.0));
        add_dense(row, [=](float entry) { return std::max(entry - spare, 0.0f); });
      }
    }
    return [this](Index col) -> double {
      if (is_dense() || !std::exchange(is_stale_[col], false)) return score_[col];
      return score_[col] =
                 static_cast<float>(entries(col).sum<double>([&](Index row, double entry) {
                   return weight_[row] * clamp(entry - slack_[row], 0.0, entry);
                 }));
    };
  }

 private:
  static constexpr double kMinDensity = 0.3, kNoSlack = 1e-6, kWeightOfMeanDual = 50;

  const Index cols_;
  std::vector<double> slack_, largest_, weight_, increment_, value_;
  std::vector<Index> row_;
  std::vector<Extent> extent_;
  Buckets by_row_;
  std::vector<float> dense_;  // by rows
  std::vector<float> score_;  // a sparse column's loss, unless it is stale
  std::vector<char> is_stale_;

  bool is_dense() const { return !dense_.empty(); }
  Entries<double> entries(Index col) const {
    return Entries<double>(row_, value_).within(extent_[col]);
  }

  void store_dense(std::span<const Index> col_of) {
    dense_.resize(slack_.size() * cols_);
    for (std::size_t at = 0; at < row_.size(); ++at) {
      dense_[std::size_t{row_[at]} * cols_ + col_of[at]] = static_cast<float>(value_[at]);
    }
  }

  template <class Term>
  void add_dense(Index row, Term term) {
    const std::span<const float> values =
        std::span(dense_).subspan(std::size_t{row} * cols_, cols_);
    const std::span<float> score = score_;
    const auto weight = static_cast<float>(weight_[row]);
    for (std::size_t col = 0; col < values.size(); ++col) score[col] += weight * term(values[col]);
  }

  void touch(Index row) {
    for (const Index col : columns_of(row)) {
      if (!std::exchange(is_stale_[col], true)) touched.push_back(col);
    }
  }

  // A weight starts from the row's dual, and counts violation in units of its largest entry.
  void set_weights(const Cover& cover) {
    const double total =
        std::transform_reduce(largest_.begin(), largest_.end(), cover.dual.begin(), 0.0);
    const double per_mean = total > 0 && total < kInf ? cover.rows / total : 0;
    for (Index row = 0; row < cover.rows; ++row) {
      increment_.push_back(largest_[row] > 0 ? 1 / largest_[row] : 0);
      weight_.push_back(increment_[row] + kWeightOfMeanDual * per_mean * cover.dual[row]);
    }
  }
};

}  // namespace jaxmwu::rounding
