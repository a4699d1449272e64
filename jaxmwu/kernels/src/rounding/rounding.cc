// Runs a few searches for each member, from the rounded relaxation, and keeps the best point.
#include "rounding/search.h"

namespace jaxmwu::rounding {
namespace {

// Takes away the units that no row needs: first where the point is furthest above the relaxation.
void trim(const Cover& cover, std::vector<double>& z, double noise, Random& random) {
  std::vector<std::pair<double, Index>> order;
  for (Index col = 0; col < cover.cols; ++col) {
    if (z[col] == cover.lower[col]) continue;
    const double above = z[col] - cover.relaxed[col] + noise * random.uniform();
    order.emplace_back(cover.cost[col] > 0 ? -above : kInf, col);
  }
  std::ranges::sort(order);
  std::vector<double> slack = cover.slack(z);
  for (const auto& [rank, col] : order) {
    double units = z[col] - cover.lower[col];
    for (auto [row, entry] : cover.entries(col)) units = std::min(units, slack[row] / entry);
    if (!((units = std::floor(units)) > 0)) continue;
    z[col] -= units;
    for (auto [row, entry] : cover.entries(col)) slack[row] -= units * entry;
  }
}

// Rounds the relaxation up, and covers any row that it leaves short. Free columns do all they can.
std::vector<double> rounded_up(const Cover& cover) {
  std::vector<double> z(cover.cols);
  for (Index col = 0; col < cover.cols; ++col) {
    z[col] = cover.cost[col] > 0 ? std::ceil(cover.relaxed[col]) : cover.upper[col];
  }
  std::vector<double> slack = cover.slack(z);
  const bool is_short = std::ranges::min(slack) < 0;
  for (Index col = 0; col < cover.cols && is_short; ++col) {
    const double needed = cover.entries(col).largest<double>(
        [&](Index row, double entry) { return -slack[row] / entry; });
    const double units = std::min(std::ceil(needed), cover.upper[col] - z[col]);
    z[col] += units;
    for (auto [row, entry] : cover.entries(col)) slack[row] += units * entry;
  }
  return z;
}

class RoundingJob : public Job {
 public:
  explicit RoundingJob(const Batch& batch)
      : Job(batch.members * kSearches, 1), batch_(batch), best_(batch.members) {}

  void work(Poller& poller) override {
    std::optional<Cover> cover;
    while (const std::optional<Members> task = queue.take()) {
      const std::size_t member = task->first / kSearches, number = task->first % kSearches;
      const auto all_rounds = static_cast<std::size_t>(std::max(batch_.rounds(member), 0));
      const std::size_t rounds = (all_rounds + kSearches - 1 - number) / kSearches;
      if (rounds == 0) continue;
      if (!cover || cover->member != member) cover.emplace(batch_, member, poller);
      offer(*cover, number, searched(*cover, number, rounds, poller));
    }
  }

 private:
  // They share a member's rounds, so that one LP can use several cores.
  static constexpr std::size_t kSearches = 4;
  static constexpr std::size_t kStepsForColumn = 10, kMinSteps = 500, kManySteps = 10000;
  static constexpr double kNoise = 0.2;

  const Batch& batch_;
  std::mutex mutex_;
  std::vector<std::optional<std::pair<double, std::size_t>>> best_;  // objective and search

  std::vector<double> searched(const Cover& cover, std::size_t number, std::size_t rounds,
                               Poller& poller) const {
    Random random(hash_with(batch_.seed, static_cast<double>(number)));
    std::vector<double> z = rounded_up(cover);
    if (!cover.is_feasible(z)) return z;
    for (std::size_t round = 0; round < rounds && !poller.stop_requested(); ++round) {
      std::vector<double> best = z;
      trim(cover, best, number ? kNoise : 0, random);
      const Core core(cover, best, random);
      const std::size_t size = core.column.size();
      const std::size_t steps = std::min(kStepsForColumn * size + kMinSteps, kManySteps + size / 2);
      if (size > 0) Search(cover, core, best, random).run(steps, poller);
      if (cover.is_feasible(best)) z = best;
      if (size == 0) break;
    }
    return z;
  }

  void offer(const Cover& cover, std::size_t number, std::vector<double> z) {
    Random unused(0);
    trim(cover, z, 0, unused);
    if (!cover.is_feasible(z)) return;
    const std::pair rank{cover.objective(z), number};
    const std::lock_guard lock(mutex_);
    if (best_[cover.member] && *best_[cover.member] < rank) return;
    best_[cover.member] = rank;
    batch_.is_found(cover.member) = true;
    for (Index col = 0; col < cover.cols; ++col) {
      batch_.x(cover.member, col) = cover.amount(col, z[col]);
    }
  }
};

}  // namespace

std::unique_ptr<Job> make_job(const Batch& batch, Poller&) {
  return std::make_unique<RoundingJob>(batch);
}

}  // namespace jaxmwu::rounding
