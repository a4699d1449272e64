// Solves one flow problem. A round chooses exchanges along the shortest paths, sweeps over them,
// and finds the shortest paths under its new duals, which also proves the bound.
#pragma once

#include "flows/few_pairs.h"
#include "flows/initial_flow.h"
#include "flows/min_cost.h"
#include "flows/penalties.h"
#include "flows/trimming.h"
#include "flows/writer.h"

namespace jaxmwu::flows {

class Solver {
 public:
  Solver(const NetworkBatch& batch, Poller& poller)
      : problem_(batch),
        poller_(poller),
        routing_(problem_),
        trimming_(problem_, poller),
        incumbent_(problem_, poller),
        initial_(problem_, poller),
        exchanges_(problem_, poller),
        sweeps_(problem_, exchanges_, poller),
        penalties_(problem_, incumbent_),
        lengths_(problem_.edges + 1) {
    if (problem_.is_min_cost() && problem_.roots.size() == 1) min_cost_.emplace(problem_, poller);
    if (has_one_pair() || FewPairs::suits(problem_)) max_flow_.emplace(problem_, poller);
    if (max_flow_ && !has_one_pair()) few_pairs_.emplace(problem_, *max_flow_, incumbent_, poller);
  }

  Estimate start(std::size_t member, double eps) {
    if (!problem_.load(member, poller_)) return kHandOver;
    incumbent_.clear();
    exchanges_.clear();
    penalties_.clear();
    eps_ = eps;
    rounds_ = 0;
    swept_ = 0;
    guess_duals();
    incumbent_.offer_duals(lengths_);
    if (incumbent_.estimate().verdict) return incumbent_.estimate();
    if (problem_.batch.kind == NetworkKind::kTotalFlow) {
      if (has_free_path()) return kHandOver;
      for (double& dual : sweeps_.dual) dual *= incumbent_.dual_scale;
      for (double& length : lengths_) length *= incumbent_.dual_scale;
      incumbent_.offer_duals(lengths_);
    }
    initial_.make(routing_, incumbent_.paths);
    incumbent_.offer_routing(routing_);
    if (problem_.is_concurrent() && incumbent_.congestion == 0) return kHandOver;
    sweeps_.stretch = problem_.is_concurrent() ? incumbent_.congestion : 1;
    return incumbent_.estimate();
  }

  int rounds_in_step() const {
    return problem_.batch.kind == NetworkKind::kTotalFlow ? kRoundsInTotalStep : kRoundsInStep;
  }

  Estimate run_round() {
    if (rounds_++ == 0 && (min_cost_ || has_one_pair())) return solve_exactly();
    if (is_max_flow()) return kHandOver;
    if (few_pairs_ && solves_with_few_pairs()) return incumbent_.estimate();
    penalties_.set(sweeps_, error());
    choose_exchanges();
    const int count = std::clamp(swept_ / kSweepsPerGrowth, kMinInBlock, kMaxInBlock);
    sweeps_.run(routing_, incumbent_.load, count);
    swept_ += count;
    work_ = exchanges_.hops.size() * static_cast<std::size_t>(count);
    if (problem_.chooses_amounts()) {
      incumbent_.measure(routing_);
      incumbent_.offer_routing(trimming_.of(routing_, incumbent_.load));
      incumbent_.measure(routing_);
    } else {
      incumbent_.offer_routing(routing_);
    }
    const bool is_suspect =
        problem_.is_min_cost() && incumbent_.shifted_bound() > kSuspectLead * incumbent_.value;
    if (is_suspect && incumbent_.refutes(sweeps_.dual)) return incumbent_.estimate();
    penalties_.break_ties(sweeps_.dual, error(), lengths_);
    incumbent_.offer_duals(lengths_);
    return incumbent_.estimate();
  }

  template <class Real>
  bool write(const NetworkResults<Real>& results) {
    return Writer<Real>(problem_, incumbent_, results, poller_).write();
  }

 private:
  static constexpr Estimate kHandOver{.verdict = Outcome::kRestart};
  static constexpr int kMinInBlock = 4, kMaxInBlock = 200, kSweepsPerGrowth = 10;
  static constexpr int kRoundsInStep = 4, kRoundsInTotalStep = 16;
  static constexpr double kSuspectLead =
      1.5;  // of the bound over the cost, to test for infeasibility
  static constexpr double kTieOfEps = 1e-3;
  // Of `Exchanges::Choice`: as a share of the mean waste that the gap allows, for each edge, and
  // times the cube root of the error. From `kThorough` rounds on, no exchange is left to chance.
  static constexpr double kWaste = 1, kSampled = 0.5, kMargin = 0.3;
  static constexpr int kThorough = 40;
  static constexpr std::size_t kWorkForFewPairs = 4;
  static constexpr double kFirstDual = 0.02;  // of the mean weight

  Problem problem_;
  Poller& poller_;
  Routing routing_;
  Trimming trimming_;
  Incumbent incumbent_;
  InitialFlow initial_;
  Exchanges exchanges_;
  Sweeps sweeps_;
  Penalties penalties_;
  std::optional<MinCost> min_cost_;
  std::optional<MaxFlow> max_flow_;
  std::optional<FewPairs> few_pairs_;
  std::vector<double> lengths_;  // the duals, with their ties broken
  double eps_ = 0;
  int rounds_ = 0, swept_ = 0;
  std::size_t work_ = 0;  // of the last round's sweeps

  bool is_max_flow() const { return problem_.batch.kind == NetworkKind::kMaxFlow; }

  // Whether it is a maximum flow, but for its scale.
  bool has_one_pair() const {
    const Network& network = problem_.network;
    return network.pairs() == 1 && network.source != network.sink && !problem_.batch.budget &&
           !problem_.is_min_cost();
  }

  double error() const { return std::min(incumbent_.estimate().error(), 1.0); }

  void choose_exchanges() {
    const double expected = static_cast<double>(exchanges_.considered) + 1;
    const double scale =
        problem_.is_concurrent() ? 1 / incumbent_.estimate().objective : penalties_.dual_value();
    exchanges_.choose(routing_, incumbent_.paths,
                      {.length = incumbent_.length(),
                       .is_busy = penalties_.is_busy,
                       .least_waste = rounds_ == 1 ? 0 : kWaste * error() * scale / expected,
                       .share = rounds_ < kThorough ? kSampled * problem_.edges / expected : 1,
                       .margin = kMargin * std::cbrt(error())});
    if (exchanges_.has_cancelled) incumbent_.measure(routing_);
  }

  // A maximum flow's are the cut around its source. Otherwise every row that can bind gets a
  // length.
  void guess_duals() {
    std::vector<double>& dual = sweeps_.dual;
    std::ranges::fill(dual, 0);
    if (is_max_flow()) {
      for (const Index arc : problem_.arcs.leaving(problem_.roots.node[0]))
        dual[problem_.arcs.edge[arc]] = 1;
      lengths_ = dual;
      return;
    }
    double dual_value = 0;
    for (Index edge = 0; edge < problem_.edges && problem_.batch.start; ++edge) {
      if (problem_.per_unit[edge] == 0) continue;
      const double given = number_at(problem_.batch.start->y, problem_.number, edge);
      dual[edge] = std::max(problem_.precision.sane(given), 0.0);
      dual_value += dual[edge] * problem_.limit[edge];
    }
    const double weight =
        std::reduce(problem_.weight.begin(), problem_.weight.end()) / problem_.network.pairs();
    for (Index row = 0; row <= problem_.edges; ++row) {
      const double per_unit = problem_.per_unit[row];
      const double first = per_unit == 0 || problem_.is_min_cost() ? 0
                           : problem_.is_concurrent() ? per_unit / problem_.binding_rows
                                                      : kFirstDual * weight;
      if (dual_value > 0 && problem_.is_concurrent()) dual[row] /= dual_value;
      dual[row] = dual_value > 0 ? dual[row] : first;
      lengths_[row] = dual[row] + kTieOfEps * eps_ * first;
    }
  }

  // Every row that can bind has a dual at first, so such a path has no limit.
  bool has_free_path() const {
    for (Index pair = 0; pair < problem_.network.pairs(); ++pair) {
      const bool is_wanted = problem_.demand[pair] == kInf && problem_.weight[pair] > 0;
      if (is_wanted && incumbent_.distance()[pair] == 0) return true;
    }
    return false;
  }

  // It takes turns with the exchanges, which do better on long and thin graphs, and gets more work.
  bool solves_with_few_pairs() {
    rounds_ == 1 ? few_pairs_->start(eps_) : few_pairs_->run(kWorkForFewPairs * work_);
    if (incumbent_.estimate().error() <= eps_) return true;
    incumbent_.offer_duals(lengths_);
    incumbent_.measure(routing_);
    return false;
  }

  // Scales the maximum flow to the pair's demand, and the cut's duals to its weight.
  bool maximise() {
    const double most = max_flow_->maximise(0, lengths_), demand = problem_.demand[0];
    if (most == kInf || (problem_.is_concurrent() && most == 0)) return false;
    const bool is_scaled = problem_.is_concurrent() || demand < most;
    const double price = problem_.is_concurrent() ? 1 / demand : is_scaled ? 0 : problem_.weight[0];
    for (double& length : lengths_) length *= price;
    const double factor = is_scaled ? demand / most : 1;
    for (Index arc = 0; arc < problem_.arcs.size(); ++arc) {
      routing_.flow[arc] = factor * max_flow_->flow(arc);
    }
    routing_.served[0] = is_scaled ? demand : most;
    return true;
  }

  Estimate solve_exactly() {
    const bool has_flow =
        problem_.is_min_cost() ? min_cost_->minimise(routing_, lengths_) : maximise();
    if (has_flow) {
      incumbent_.offer_duals(lengths_);
      incumbent_.offer_routing(routing_);
      sweeps_.dual = lengths_;
    } else if (!problem_.is_min_cost()) {
      return kHandOver;
    } else if (!incumbent_.refutes(lengths_)) {
      incumbent_.offer_duals(sweeps_.dual);  // so nearly feasible that the sweeps may do
    }
    return incumbent_.estimate();
  }
};

}  // namespace jaxmwu::flows
