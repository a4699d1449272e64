// Solving one flow problem. A round chooses exchanges along the shortest paths, sweeps over them,
// and finds the shortest paths under its new prices, which also proves the bound.
#pragma once

#include "first_routing.h"
#include "flow_answer.h"
#include "flow_penalties.h"
#include "one_source.h"
#include "trimming.h"

namespace jaxmwu {

class FlowSolver {
 public:
  FlowSolver(const NetworkBatch& batch, Pace& pace)
      : member_(batch),
        pace_(pace),
        routing_(member_),
        trimming_(member_, pace),
        record_(member_, pace),
        first_(member_, pace),
        exchanges_(member_, pace),
        sweeps_(member_, exchanges_, pace),
        penalties_(member_, record_),
        lengths_(member_.edges + 1) {
    if (is_max_flow() || (member_.is_min_cost() && member_.roots.size() == 1)) {
      exact_.emplace(member_, pace);
    }
  }

  Standing start(std::size_t member, double eps) {
    if (!member_.load(member, pace_)) return kHandOver;
    record_.clear(), exchanges_.clear(), penalties_.clear();
    eps_ = eps, rounds_ = swept_ = 0;
    guess_prices();
    record_.offer_prices(lengths_);
    if (record_.standing().verdict) return record_.standing();
    if (member_.batch.kind == NetworkKind::kTotalFlow) {
      if (has_free_path()) return kHandOver;
      for (double& own : sweeps_.price) own *= record_.price_scale;
      for (double& own : lengths_) own *= record_.price_scale;
      record_.offer_prices(lengths_);
    }
    first_.make(routing_, record_.paths);
    record_.offer_routing(routing_);
    if (member_.is_concurrent() && record_.congestion == 0) return kHandOver;
    sweeps_.stretch = member_.is_concurrent() ? record_.congestion : 1;
    return record_.standing();
  }

  int rounds_in_step() const { return member_.batch.kind == NetworkKind::kTotalFlow ? 16 : 4; }

  Standing run_round() {
    if (rounds_++ == 0 && exact_) return solve_exactly();
    if (is_max_flow()) return kHandOver;
    penalties_.set(sweeps_, error());
    choose_exchanges();
    const int count = std::clamp(swept_ / 10, kLeastInBlock, kMostInBlock);
    sweeps_.run(routing_, record_.load, count);
    swept_ += count;
    if (member_.chooses_amounts()) {
      record_.measure(routing_);
      record_.offer_routing(trimming_.of(routing_, record_.load));
      record_.measure(routing_);
    } else {
      record_.offer_routing(routing_);
    }
    const bool is_suspect = member_.is_min_cost() && record_.shifted_bound() > 1.5 * record_.value;
    if (is_suspect && record_.refutes(sweeps_.price)) return record_.standing();
    penalties_.break_ties(sweeps_.price, error(), lengths_);
    record_.offer_prices(lengths_);
    return record_.standing();
  }

  template <class Real>
  bool write(const NetworkResults<Real>& results) {
    return FlowAnswer<Real>(member_, record_, results, pace_).write();
  }

 private:
  static constexpr Standing kHandOver{.verdict = Outcome::kStartAgain};
  static constexpr int kLeastInBlock = 4, kMostInBlock = 200;
  // Of `Exchanges::Choice`: as a share of the mean waste that the gap allows, for each edge, and
  // times the cube root of the error. From `kThorough` rounds on, no exchange is left to chance.
  static constexpr double kWaste = 1, kSampled = 0.5, kMargin = 0.3;
  static constexpr int kThorough = 40;
  static constexpr double kFirstPrice =
      0.02;  // of the mean weight; the record finds a better factor

  FlowMember member_;
  Pace& pace_;
  Routing routing_;
  Trimming trimming_;
  FlowRecord record_;
  FirstRouting first_;
  Exchanges exchanges_;
  FlowSweeps sweeps_;
  FlowPenalties penalties_;
  std::optional<OneSource> exact_;
  std::vector<double> lengths_;  // the prices, with their ties broken
  double eps_ = 0;
  int rounds_ = 0, swept_ = 0;

  bool is_max_flow() const { return member_.batch.kind == NetworkKind::kMaxFlow; }

  double error() const { return std::min(record_.standing().error(), 1.0); }

  void choose_exchanges() {
    const double expected = static_cast<double>(exchanges_.considered) + 1;
    const double worth =
        member_.is_concurrent() ? 1 / record_.standing().objective : penalties_.rent();
    exchanges_.choose(routing_, record_.paths,
                      {.length = record_.length(),
                       .is_busy = penalties_.is_busy,
                       .least_waste = rounds_ == 1 ? 0 : kWaste * error() * worth / expected,
                       .share = rounds_ < kThorough ? kSampled * member_.edges / expected : 1,
                       .margin = kMargin * std::cbrt(error())});
    if (exchanges_.has_cancelled) record_.measure(routing_);
  }

  // A maximum flow's are the cut around its source. Otherwise every row that can bind gets a
  // length.
  void guess_prices() {
    std::vector<double>& price = sweeps_.price;
    std::ranges::fill(price, 0);
    if (is_max_flow()) {
      for (const Index arc : member_.arcs.leaving(member_.roots.node[0]))
        price[member_.arcs.edge[arc]] = 1;
      lengths_ = price;
      return;
    }
    double rent = 0;
    for (Index edge = 0; edge < member_.edges && member_.batch.start; ++edge) {
      if (member_.per_unit[edge] == 0) continue;
      const double given = number_at(member_.batch.start->y, member_.number, edge);
      price[edge] = std::max(member_.precision.sane(given), 0.0);
      rent += price[edge] * member_.limit[edge];
    }
    const double weight =
        std::reduce(member_.weight.begin(), member_.weight.end()) / member_.network.pairs();
    for (Index row = 0; row <= member_.edges; ++row) {
      const double per_unit = member_.per_unit[row];
      const double first = per_unit == 0 || member_.is_min_cost() ? 0
                           : member_.is_concurrent()              ? per_unit / member_.binding_rows
                                                                  : kFirstPrice * weight;
      if (rent > 0 && member_.is_concurrent()) price[row] /= rent;
      price[row] = rent > 0 ? price[row] : first;
      lengths_[row] = price[row] + 1e-3 * eps_ * first;
    }
  }

  // Every row that can bind has a price at first, so such a path has no limit.
  bool has_free_path() const {
    for (Index pair = 0; pair < member_.network.pairs(); ++pair) {
      const bool is_wanted = member_.demand[pair] == kEndless && member_.weight[pair] > 0;
      if (is_wanted && record_.distance()[pair] == 0) return true;
    }
    return false;
  }

  Standing solve_exactly() {
    const bool has_flow = is_max_flow() ? exact_->maximise(routing_, lengths_)
                                        : exact_->minimise_cost(routing_, lengths_);
    if (has_flow) {
      record_.offer_prices(lengths_), record_.offer_routing(routing_);
      sweeps_.price = lengths_;
    } else if (is_max_flow()) {
      return kHandOver;
    } else if (!record_.refutes(lengths_)) {
      record_.offer_prices(sweeps_.price);  // so nearly feasible that the sweeps may do
    }
    return record_.standing();
  }
};

}  // namespace jaxmwu
