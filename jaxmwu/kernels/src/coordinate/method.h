// The rounds of the coordinate method, for the members in the lanes.
//
// A round runs a block of sweeps on the working set, from the mean of the block before. Repairs on
// the working set then estimate each lane's error. Pricing chooses the next working set, and
// proves the bound of each lane that may be about to end.
#pragma once

#include "common/stall.h"
#include "coordinate/incumbent.h"
#include "coordinate/penalties.h"
#include "coordinate/pricing.h"

namespace jaxmwu::coordinate {

template <class Lanes, class Value>
class Method {
 public:
  using Real = RealOf<Lanes>;

  Lp<Lanes, Value> lp;
  WorkingSet<Lanes> working_set;
  Incumbent<Lanes, Value> incumbent;
  Lanes eps{};
  Lanes estimated_error{};  // what it would be if the working set were the whole LP
  int steps = 0;
  bool is_stopped = false;  // read once per round, so that all lanes stop at the same step

  // The caller sets these. No round goes past step `proof_due`, and there every lane gets a proof.
  Mask<Lanes> running{};
  int proof_due = 0;
  bool proves_every_round = false;

  Method(const PositiveLps& lps, const Matrix<Real>& matrix, Poller& poller)
      : lp(lps, matrix),
        incumbent(lp),
        initial_(lp),
        penalties_(lp, initial_),
        sweeps_(lp, poller),
        primal_repair_(lp, poller),
        dual_repair_(lp),
        pricing_(lp, poller),
        poller_(poller) {}

  std::span<const Lanes> duals() const { return sweeps_.dual; }
  bool is_proof_due() const { return is_stopped || steps >= proof_due; }

  // Reads the members, and leaves those `running` that the method can take.
  void load(Members members, Lanes wanted_eps) {
    lp.load(members);
    initial_.make();
    penalties_.clear();
    incumbent.clear();
    working_set.clear();
    poller_.after(lp.matrix.row.size() + lp.cols);
    eps = wanted_eps;
    estimated_error = kInfinity<Lanes>;
    steps = 0;
    is_stopped = poller_.stop_requested();
    running = lp.is_fit & !initial_.lacks_optimum & (eps > 0);
    for (std::size_t index = members.count; index < kWidth<Lanes>; ++index) {
      set_lane(running, index, 0);
    }
    margin_ = all_lanes<Lanes>(first_margin());
    sweeps_.random = 0;
    progress_ = StallDetector<Lanes>(kProgress, kFirstProgressError);
    first_x_.clear();
  }

  // Repairs a warm start, and makes it the incumbent and the iterate.
  void certify(const Start& start) {
    first_x_.resize(lp.cols);
    lp.read_columns(start.x, first_x_);
    lp.read_duals(start.y, sweeps_.dual);
    for (Index row = 0; row < lp.rows; ++row) {
      sweeps_.dual[row] = initial_.dual_value[row] > 0 ? sweeps_.dual[row] : Lanes{};
    }
    price_all_columns(running, sweeps_.dual, first_x_);
    primal_repair_.measure(working_set);
    offer_point(incumbent.bound);
  }

  // The lanes that are not `is_warm` start from the initial point.
  void start(Mask<Lanes> is_warm) {
    if (!initial_.x.empty()) first_x_.resize(lp.cols);
    for (Index col = 0; col < first_x_.size(); ++col) {
      first_x_[col] = is_warm ? first_x_[col] : initial_.x.empty() ? Lanes{} : initial_.x[col];
    }
    for (Index row = 0; row < lp.rows; ++row) {
      sweeps_.dual[row] = is_warm ? sweeps_.dual[row] : initial_.dual[row];
    }
    sweeps_.stretch = is_warm ? incumbent.value.objective : initial_.stretch;
    price_all_columns(must_prove() ? running : Mask<Lanes>{}, sweeps_.dual, first_x_);
    primal_repair_.measure(working_set);
    find_point_if_due();
  }

  void run_round() {
    run_block();
    review();
    find_point_if_due();
    // Proofs that keep failing are a stall too, though the estimate then stays below `eps`.
    const Lanes error = estimated_error <= eps ? incumbent.error() : estimated_error;
    progress_.observe(error, all_lanes<Lanes>(steps));
  }

  // Offers the bound that the present duals prove in these lanes.
  void prove(Mask<Lanes> lanes) { price_all_columns(lanes, sweeps_.dual, {}); }

  Mask<Lanes> has_stalled() const {
    return running & progress_.has_stalled(all_lanes<Lanes>(steps), kMinStepsForStall);
  }

  // The duals of an infeasible LP grow without limit.
  Mask<Lanes> has_diverged() const {
    Lanes now{}, at_first{};
    for (Index row = 0; row < lp.rows; ++row) {
      now += magnitude(sweeps_.dual[row]) * lp.limit[row];
      at_first += initial_.dual_value[row];
    }
    return running & !(now <= kMaxDualGrowth * at_first);
  }

 private:
  // After one or two short ones, a block has 3/7 of the sweeps so far, within these limits.
  static constexpr int kFirstInBlock = 6, kMinInBlock = 16, kMaxInBlock = 1000;
  static constexpr int kThoroughShuffleFrom = 300;
  static constexpr Index kColumnsIfWide = 40;  // for each row
  // The working set's margin is the second of these times the cube root of the error.
  static constexpr Real kFirstMargin = Real(0.6), kMargin = Real(0.07);
  // All columns are priced while the error is above this, and when the sweeps have grown this much.
  static constexpr Real kRoughError = Real(0.5);
  static constexpr int kGrowthForPricing = 3;
  static constexpr double kProgress = 0.5, kFirstProgressError = 0.2, kMinStepsForStall = 1000;
  static constexpr Real kMaxDualGrowth = Real(1e6);

  InitialPoint<Lanes, Value> initial_;
  Penalties<Lanes, Value> penalties_;
  Sweeps<Lanes, Value> sweeps_;
  PrimalRepair<Lanes, Value> primal_repair_;
  DualRepair<Lanes, Value> dual_repair_;
  Pricing<Lanes, Value> pricing_;
  Poller& poller_;
  StallDetector<Lanes> progress_{kProgress};
  std::vector<Lanes> first_x_;
  Lanes margin_{};
  int priced_at_ = 0;

  bool must_prove() const { return is_proof_due() || proves_every_round; }

  bool is_rough() const { return any(running & !(estimated_error < kRoughError)); }

  int block_length() const {
    if (steps <= kFirstInBlock && !any(running & (estimated_error < kRoughError)))
      return kFirstInBlock;
    return std::clamp(steps / 7 * 3, kMinInBlock, kMaxInBlock);
  }

  // Many columns are near the first duals if the LP is very wide, and a greedy fill is a good
  // start.
  Real first_margin() const {
    const bool is_filled = lp.kind == Kind::kPacking && lp.batch.upper;
    return is_filled || lp.cols / kColumnsIfWide > lp.rows ? kFirstMargin / 2 : kFirstMargin;
  }

  void run_block() {
    penalties_.set(sweeps_);
    sweeps_.shuffles = !any(running & !penalties_.is_stuck);
    working_set.shuffle(sweeps_.random, steps >= kThoroughShuffleFrom);
    steps += sweeps_.run(working_set, primal_repair_.load, running, penalties_.relaxation,
                         std::min(block_length(), proof_due - steps), poller_);
    is_stopped = poller_.stop_requested();
    penalties_.rebalance(sweeps_);
    primal_repair_.measure(working_set);
  }

  void review() {
    const Lanes bound = incumbent.capped(bound_on_working_set());
    const Lanes likely_bound = larger(bound, incumbent.bound);
    const PrimalValue<Lanes> found = offer_point(likely_bound);
    penalties_.react(incumbent.gap(found, bound), found.violation);
    estimated_error = incumbent.error(incumbent.value, likely_bound);
    margin_ = kMargin * each_lane(smaller(estimated_error, all_lanes<Lanes>(1)),
                                  [](Real error) { return std::cbrt(error); });
    const Mask<Lanes> proving = must_prove() ? running : running & (estimated_error <= eps);
    if (!any(proving)) return renew_working_set();
    for (Index row = 0; row < lp.rows; ++row) {
      dual_repair_.dual[row] = proving ? dual_repair_.dual[row] : sweeps_.dual[row];
    }
    price_all_columns(proving, dual_repair_.dual, {});
  }

  bool is_pricing_due() const {
    return is_rough() || !pricing_.has_candidates || steps / kGrowthForPricing >= priced_at_;
  }

  void renew_working_set() {
    dual_repair_.start(sweeps_.dual, Mask<Lanes>{});
    const typename Pricing<Lanes, Value>::Pass pass{working_set, dual_repair_, running, margin_,
                                                    &sweeps_.block};
    if (!is_pricing_due()) return pricing_.over_candidates(pass);
    pricing_.over_all(pass, {});
    priced_at_ = steps;
  }

  void price_all_columns(Mask<Lanes> proving, std::span<const Lanes> proposed,
                         std::span<const Lanes> first_x) {
    dual_repair_.start(proposed, proving);
    pricing_.over_all({working_set, dual_repair_, running, margin_}, first_x);
    priced_at_ = steps;
    if (any(proving)) incumbent.offer_bound(dual_repair_.bound(), dual_repair_.dual);
  }

  // What the duals would prove if the working set were the whole LP.
  [[gnu::noinline]] Lanes bound_on_working_set() {
    dual_repair_.start(sweeps_.dual, running);
    const Entries<Value> entries = lp.all_entries();
    const WorkingSet<Lanes>& set = working_set;
    for (Index slot = 0; slot < set.size(); ++slot) {
      dual_repair_.visit(sweeps_.block.in_kept_rows(slot, entries.within(set.extent[slot])),
                         set.cost[slot], set.upper[slot]);
    }
    return dual_repair_.bound();
  }

  PrimalValue<Lanes> offer_point(Lanes likely_bound) {
    const PrimalValue<Lanes> found = primal_repair_.repair(working_set, running);
    incumbent.offer_point(found, primal_repair_.point, likely_bound, working_set);
    const Mask<Lanes> may_be_free =
        running & (likely_bound == 0) & (incumbent.value.objective != 0);
    const bool has_costly_cover = lp.kind == Kind::kCovering || lp.kind == Kind::kMixed;
    if (has_costly_cover && any(may_be_free)) {
      const PrimalValue<Lanes> free = primal_repair_.repair_for_free(working_set, may_be_free);
      incumbent.offer_point(free, primal_repair_.point, likely_bound, working_set);
    }
    return found;
  }

  // With every column in the working set, the repair covers whatever can be covered.
  void find_point_if_due() {
    if (!must_prove() || !any(running & !incumbent.has_point())) return;
    offer_point(incumbent.bound);
    if (!any(running & !incumbent.has_point())) return;
    const Lanes usual = std::exchange(margin_, kInfinity<Lanes>);
    prove(Mask<Lanes>{});
    offer_point(incumbent.bound);
    margin_ = usual;
    prove(Mask<Lanes>{});
  }
};

}  // namespace jaxmwu::coordinate
