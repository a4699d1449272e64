// Fixes the variables that a row forces to one value, since an LP with those has no interior.
// Nothing leaves the pattern, so each lane has its own reductions.
#pragma once

#include "interior/matrix.h"

namespace jaxmwu::interior {

template <class Lanes>
class Presolve {
 public:
  using Values = std::vector<Lanes>;
  std::vector<Bounds<Lanes>> rows, cols;  // a row that has been used up has no limits

  Presolve(const Lp<Lanes>& lp, const Matrix<Lanes>& matrix, Poller& poller)
      : rows(lp.rows), cols(lp.cols), matrix_(matrix), fixed_by_(cols.size(), -kOne) {
    for (int pass = 0; pass < kMaxPasses; ++pass) {
      const std::size_t before = reductions_.size();
      for (Index row = 0; row < rows.size(); ++row) reduce(row);
      poller.after(matrix.work);
      if (reductions_.size() == before) break;
    }
  }

  // Returns each used row the dual that turns its variables' reduced costs toward their bounds, by
  // `margin` of their terms. Without `cost`, the duals are a Farkas certificate.
  void restore_duals(const Values* cost, double margin, Values& y) const {
    for (const Reduction& step : reductions_) {
      y[step.row] = step.is_used() ? Lanes{} : y[step.row];
    }
    for (std::size_t index = reductions_.size(); index-- > 0;) {
      const Reduction& step = reductions_[index];
      Lanes dual = y[step.row];
      for (auto [col, entry] : matrix_.rows.of_line(step.row)) {
        const Mask<Lanes> is_fixed = (fixed_by_[col] == static_cast<double>(index)) & (entry != 0);
        if (!any(is_fixed)) continue;
        Lanes reduced = cost ? (*cost)[col] : Lanes{};
        Lanes terms = magnitude(reduced);
        for (auto [row, other] : matrix_.cols.of_line(col)) {
          reduced -= other * y[row];
          terms += magnitude(other * y[row]);
        }
        const Lanes ratio = reduced / entry, spare = margin * terms / magnitude(entry);
        dual = is_fixed & step.at_high ? smaller(ratio - spare, dual) : dual;
        dual = is_fixed & step.at_low ? larger(ratio + spare, dual) : dual;
        const Lanes toward_bound = step.side * (entry > 0 ? spare : -spare);
        dual = is_fixed & step.solved ? ratio - toward_bound : dual;
      }
      y[step.row] = dual;
    }
  }

 private:
  struct Reduction {
    Index row;
    // The least activity is the upper limit; the most is the lower one; one variable is left.
    Mask<Lanes> at_high, at_low, solved;
    Lanes side;  // of that variable: 1 if its lower bound is much nearer, -1 if its upper one is
    Mask<Lanes> is_empty{};

    Mask<Lanes> is_used() const { return at_high | at_low | solved | is_empty; }
  };

  static constexpr Lanes kOne = all_lanes<Lanes>(1);
  static constexpr int kMaxPasses = 50;
  static constexpr double kTight = 1e-14;  // of an activity's terms

  const Matrix<Lanes>& matrix_;
  Values fixed_by_;  // the index of the reduction
  std::vector<Reduction> reductions_;

  void reduce(Index row) {
    const auto [low, high] = rows[row];
    Lanes least{}, most{}, least_terms{}, most_terms{}, fixed{}, open{};
    Lanes open_entry{};
    Bounds<Lanes> open_bounds{};
    for (auto [col, entry] : matrix_.rows.of_line(row)) {
      const Bounds<Lanes> bounds = cols[col];
      const Lanes down = entry * bounds.active(entry), up = entry * bounds.active(-entry);
      const Mask<Lanes> moves = (entry != 0) & (bounds.low < bounds.high);
      least += down;
      most += up;
      least_terms += magnitude(down);
      most_terms += magnitude(up);
      fixed += moves ? Lanes{} : down;
      open += moves ? kOne : Lanes{};
      open_entry = moves ? entry : open_entry;
      open_bounds = {moves ? bounds.low : open_bounds.low, moves ? bounds.high : open_bounds.high};
    }
    const auto meets = [](Lanes activity, Lanes terms, Lanes limit) -> Mask<Lanes> {
      return (magnitude(activity - limit) <= kTight * terms) & (terms < kInfinity<Lanes>);
    };
    const Lanes value = (low - fixed) / open_entry;
    Reduction step{row, meets(least, least_terms, high), Mask<Lanes>{}, Mask<Lanes>{},
                   open_bounds.nearer_side(value)};
    step.at_low = meets(most, most_terms, low) & !step.at_high;
    step.solved = (open == 1) & (low == high) & (open_bounds.nearest(value) == value) &
                  !(step.at_high | step.at_low);
    // An empty row that holds is dropped, or its limits would distort the variables' units.
    step.is_empty = (matrix_.rows.size[row] == 0) & (low <= 0) & (high >= 0) &
                    (rows[row].has_low() | rows[row].has_high());
    const Mask<Lanes> is_used = step.is_used();
    if (!any(is_used)) return;
    for (auto [col, entry] : matrix_.rows.of_line(row)) {
      Bounds<Lanes>& bounds = cols[col];
      const Mask<Lanes> is_forced = is_used & (entry != 0) & (bounds.low < bounds.high);
      const Lanes forced = step.solved ? value : bounds.active(step.at_high ? entry : -entry);
      bounds = {is_forced ? forced : bounds.low, is_forced ? forced : bounds.high};
      fixed_by_[col] = is_forced ? static_cast<double>(reductions_.size()) * kOne : fixed_by_[col];
    }
    rows[row] = {is_used ? -kInfinity<Lanes> : low, is_used ? kInfinity<Lanes> : high};
    reductions_.push_back(step);
  }
};

}  // namespace jaxmwu::interior
