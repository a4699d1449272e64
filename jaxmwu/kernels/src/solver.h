// Solving the members in the lanes, in rounds.
//
// A round runs a block of sweeps on the core, from the mean of the block before. Repairs on the
// core then tell how far each lane has come. A pass over the matrix chooses the next core, and
// proves the bound of each lane that may be about to end.
#pragma once

#include <cmath>
#include <utility>

#include "penalties.h"
#include "pricing.h"
#include "record.h"

namespace jaxmwu {

template <class Lanes, class Value>
class Solver {
 public:
  using Real = RealOf<Lanes>;
  using Limits = Range<Lanes>;

  Solver(const Batch& batch, const Matrix<Real>& matrix, Pace& pace)
      : group_(batch, matrix),
        guess_(group_),
        penalties_(group_, guess_),
        sweeps_(group_),
        points_(group_),
        prices_(group_),
        pricing_(group_, pace),
        record_(group_),
        pace_(pace) {}

  // The members from `first` on, as many as there are lanes. Nothing is kept from the last ones.
  void solve(std::size_t first) {
    admit(first);
    if (any(running_)) start();
    while (any(running_)) {
      run_block();
      review();
    }
  }

 private:
  static constexpr int kLeastInBlock = 10, kMostInBlock = 1000, kThoroughShuffle = 200;
  // The core's margin is the second of these times the cube root of the error.
  static constexpr Real kFirstMargin = Real(0.6), kMargin = Real(0.07);
  // A lane has stalled if its error has not halved while its sweeps grew fourfold.
  static constexpr int kFirstCheck = 150;

  Group<Lanes, Value> group_;
  Guess<Lanes, Value> guess_;
  Penalties<Lanes, Value> penalties_;
  Sweeps<Lanes, Value> sweeps_;
  PointRepair<Lanes, Value> points_;
  PriceRepair<Lanes, Value> prices_;
  Pricing<Lanes, Value> pricing_;
  Record<Lanes, Value> record_;
  Pace& pace_;
  Core<Lanes> core_;
  std::vector<Lanes> first_x_;
  Mask<Lanes> running_{};
  Lanes eps_{}, margin_{};
  Lanes core_error_{};     // what the error would be if the core were the whole LP
  Lanes checked_error_{};  // at the last check for a stall
  std::array<int, kWidth<Lanes>> max_steps_{};
  int steps_ = 0, priced_at_ = 0;
  std::int64_t next_check_ = 0;
  std::uint64_t random_ = 0;
  bool hurried_ = false;  // the crew's word, which holds for a whole review

  void admit(std::size_t first) {
    group_.load(first);
    guess_.make();
    penalties_.clear(), record_.clear(), core_.clear();
    pace_.after(group_.matrix.row.size() + group_.cols);
    steps_ = 0, next_check_ = kFirstCheck, random_ = 0;
    hurried_ = pace_.crew().hurried();
    eps_ = group_.across_members([&](std::size_t own) { return number_at(group_.batch.eps, own); });
    margin_ = all_lanes<Lanes>(kFirstMargin);
    core_error_ = checked_error_ = kInfinity<Lanes>;
    running_ = group_.is_fit & !guess_.lacks_optimum & (eps_ > 0);
    for (std::size_t index = 0; index < kWidth<Lanes>; ++index) {
      if (index >= group_.members) {
        set_lane(running_, index, 0);
        continue;
      }
      max_steps_[index] = group_.batch.max_steps(first + index);
      if (!lane(running_, index) || max_steps_[index] < 0) retire(index, Outcome::kStartAgain);
    }
  }

  void start() {
    const Mask<Lanes> is_warm = group_.batch.start ? try_start(*group_.batch.start) : Mask<Lanes>{};
    first_x_.resize(group_.batch.start || !guess_.x.empty() ? group_.cols : 0);
    for (Index col = 0; col < first_x_.size(); ++col) {
      first_x_[col] = is_warm ? first_x_[col] : guess_.x.empty() ? Lanes{} : guess_.x[col];
    }
    for (Index row = 0; row < group_.rows; ++row) {
      sweeps_.price[row] = is_warm ? sweeps_.price[row] : guess_.price[row];
    }
    sweeps_.stretch = is_warm ? record_.worth.objective : guess_.stretch;
    price_all_columns(must_prove() ? running_ : Mask<Lanes>{}, sweeps_.price, first_x_);
    points_.measure(core_);
    retire_finished();
  }

  // Certifies the user's start, and gives the lanes where it is worth going on from.
  Mask<Lanes> try_start(const Start& start) {
    first_x_.resize(group_.cols);
    group_.gather_columns(start.x, first_x_);
    group_.gather_prices(start.y, sweeps_.price);
    for (Index row = 0; row < group_.rows; ++row) {
      sweeps_.price[row] = guess_.stake[row] > 0 ? sweeps_.price[row] : Lanes{};
    }
    price_all_columns(running_, sweeps_.price, first_x_);
    points_.measure(core_);
    offer_point(record_.bound);
    if (!group_.batch.round) return record_.error() < Real(0.5);
    Lanes earned{};
    for (const Lanes own : sweeps_.price) earned -= own;
    return earned > 0;
  }

  void run_block() {
    penalties_.set(sweeps_);
    core_.shuffle(random_, steps_ >= kThoroughShuffle);
    const int count = std::clamp(steps_ / 7 * 2, kLeastInBlock, kMostInBlock);
    steps_ += sweeps_.run(core_, points_.load, running_, penalties_.relaxation,
                          std::min(count, steps_left()), pace_);
    hurried_ = pace_.crew().hurried();
    penalties_.rebalance(sweeps_);
    points_.measure(core_);
  }

  void review() {
    const Lanes bound = record_.capped(bound_on_core());
    const Lanes likely_bound = larger(bound, record_.bound);
    const Worth<Lanes> found = offer_point(likely_bound);
    penalties_.react(record_.gap(found, bound), found.violation);
    core_error_ = record_.error(record_.worth, likely_bound);
    margin_ = kMargin * each_lane(smaller(core_error_, all_lanes<Lanes>(1)),
                                  [](Real own) { return std::cbrt(own); });
    const Mask<Lanes> proving = must_prove() ? running_ : running_ & (core_error_ <= eps_);
    if (!any(proving)) {
      renew_core();
      return retire_finished();
    }
    for (Index row = 0; row < group_.rows; ++row) {
      prices_.price[row] = proving ? prices_.price[row] : sweeps_.price[row];
    }
    price_all_columns(proving, prices_.price, {});
    retire_finished();
  }

  // From all columns while the prices are rough, and whenever the sweeps have tripled.
  void renew_core() {
    const bool is_far = any(running_ & !(core_error_ < Real(0.5)));
    if (is_far || steps_ / 3 >= priced_at_)
      return price_all_columns(Mask<Lanes>{}, sweeps_.price, {});
    prices_.start(sweeps_.price, Mask<Lanes>{});
    pricing_.over_candidates({core_, prices_, running_, margin_});
  }

  int steps_left() const {
    int least = std::numeric_limits<int>::max();
    for (std::size_t index = 0; index < group_.members; ++index) {
      if (lane(running_, index)) least = std::min(least, max_steps_[index] - steps_);
    }
    return hurried_ ? 0 : least;
  }

  bool must_prove() const { return steps_left() == 0 || record_.keeps_history(); }

  void price_all_columns(Mask<Lanes> proving, std::span<const Lanes> proposed,
                         std::span<const Lanes> first_x) {
    prices_.start(proposed, proving);
    pricing_.over_all({core_, prices_, running_, margin_}, first_x);
    priced_at_ = steps_;
    if (any(proving)) record_.offer_bound(prices_.bound(), prices_.price);
  }

  // What the prices would prove if the core were the whole LP.
  [[gnu::noinline]] Lanes bound_on_core() {
    prices_.start(sweeps_.price, running_);
    const Entries<Value> entries = group_.all_entries();
    for (Index slot = 0; slot < core_.size(); ++slot) {
      prices_.visit(entries.within(core_.extent[slot]), core_.cost[slot], core_.upper[slot]);
    }
    return prices_.bound();
  }

  Worth<Lanes> offer_point(Lanes likely_bound) {
    const Worth<Lanes> found = points_.repair(core_, running_);
    record_.offer_point(found, points_.point, likely_bound, core_);
    const Mask<Lanes> may_be_free = running_ & (likely_bound == 0) & (record_.worth.objective != 0);
    const bool has_costly_cover = group_.kind == Kind::kCovering || group_.kind == Kind::kMixed;
    if (has_costly_cover && any(may_be_free)) {
      const Worth<Lanes> free = points_.repair_for_free(core_, may_be_free);
      record_.offer_point(free, points_.point, likely_bound, core_);
    }
    return found;
  }

  // With every column in the core, the repair covers whatever can be covered.
  void find_any_point() {
    offer_point(record_.bound);
    if (!any(running_ & !record_.has_point())) return;
    const Lanes usual = std::exchange(margin_, kInfinity<Lanes>);
    price_all_columns(Mask<Lanes>{}, sweeps_.price, {});
    offer_point(record_.bound);
    margin_ = usual;
    price_all_columns(Mask<Lanes>{}, sweeps_.price, {});
  }

  void retire_finished() {
    if (must_prove() && any(running_ & !record_.has_point())) find_any_point();
    const Mask<Lanes> is_refuted = running_ & has_diverged(), is_lost = running_ & has_stalled();
    if (any(is_refuted | is_lost)) price_all_columns(is_refuted | is_lost, sweeps_.price, {});
    const Lanes error = record_.error();
    const Mask<Lanes> has_answer = record_.has_point() & (record_.bound > -kInfinity<Lanes>);
    for (std::size_t index = 0; index < group_.members; ++index) {
      if (!lane(running_, index)) continue;
      if (record_.keeps_history()) record_.note_history(index, steps_);
      if (!group_.batch.round) pace_.crew().note_gap(lane(core_error_, index));
      if (lane(error <= eps_, index)) {
        retire(index, Outcome::kSolved);
      } else if (lane(is_refuted & has_answer & (record_.bound > record_.worth.objective), index)) {
        retire(index, Outcome::kGoOn);
      } else if (steps_ >= max_steps_[index] || hurried_) {
        retire(index, lane(has_answer, index) ? Outcome::kStepLimit : Outcome::kStartAgain);
      } else if (lane(is_refuted | is_lost, index)) {
        retire(index, lane(error, index) < Real(0.02) ? Outcome::kGoOn : Outcome::kStartAgain);
      }
    }
    record_.next_record();
  }

  // Prices grow without limit if the LP is infeasible, which the tensor methods can then prove.
  Mask<Lanes> has_diverged() const {
    if (group_.batch.round) return Mask<Lanes>{};
    Lanes now{}, at_first{};
    for (Index row = 0; row < group_.rows; ++row) {
      now += magnitude(sweeps_.price[row]) * group_.limit[row], at_first += guess_.stake[row];
    }
    return !(now <= Real(1e6) * at_first);
  }

  // Proofs that keep failing count too: the core's error then stays below `eps`.
  Mask<Lanes> has_stalled() {
    if (steps_ < next_check_) return Mask<Lanes>{};
    const bool is_first = std::exchange(next_check_, 4 * std::int64_t{steps_}) == kFirstCheck;
    const Lanes error = core_error_ <= eps_ ? record_.error() : core_error_;
    const Lanes earlier = std::exchange(checked_error_, error);
    if (is_first) return Mask<Lanes>{};
    return !(error < smaller(Real(0.5) * earlier, all_lanes<Lanes>(0.1)));
  }

  void write_iterate(const Iterate& iterate, std::size_t index) const {
    for (Index slot = 0; slot < core_.size(); ++slot) {
      iterate.x(index, group_.matrix.original[core_.column[slot]]) = lane(core_.x[slot], index);
    }
    for (Index row = 0; row < group_.rows; ++row)
      iterate.y(index, row) = -lane(sweeps_.price[row], index);
  }

  void retire(std::size_t index, Outcome outcome) {
    record_.write(index, outcome, steps_, core_);
    if (group_.batch.round) write_iterate(*group_.batch.round, index);
    set_lane(running_, index, 0);
    if (outcome >= Outcome::kSolved && !group_.batch.round) pace_.crew().note_done();
  }
};

}  // namespace jaxmwu
