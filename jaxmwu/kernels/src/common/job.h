// The work on one batch, which threads take from a queue in groups of members. The batch alone
// fixes the groups, so the number of threads changes no bit of the results.
#pragma once

#include <memory>

#include "common/threads.h"
#include "common/views.h"

namespace jaxmwu {

class WorkQueue {
 public:
  const std::size_t members, group_size;

  WorkQueue(std::size_t count, std::size_t size) : members(count), group_size(size) {}

  std::size_t groups() const { return (members + group_size - 1) / group_size; }

  std::optional<Members> take() {
    const std::size_t first = next_.fetch_add(group_size);
    if (first >= members) return std::nullopt;
    return Members{first, std::min(group_size, members - first)};
  }

 private:
  std::atomic<std::size_t> next_ = 0;
};

class Job {
 public:
  WorkQueue queue;

  Job(std::size_t members, std::size_t group_size) : queue(members, group_size) {}
  virtual ~Job() = default;

  // Solves groups until none is left. Any number of threads may call it at once.
  virtual void work(Poller& poller) = 0;
};

// How many members go side by side in float64 lanes. They need a common pattern.
inline std::size_t float64_group_size(const Constraints& batch) {
  return batch.members > 1 && batch.share_pattern() ? kWidth<Vector<double>> : 1;
}

// A job in float64 that builds a `Pattern`, and a `Matrix` of its values, only once if the members
// share it. It calls `solve(Lanes{}, matrix, members, poller)` for each group.
template <class Pattern, template <class> class Matrix, class Solve>
class MatrixJob : public Job {
 public:
  MatrixJob(const Constraints& batch, Solve solve, Poller& poller)
      : Job(batch.members, float64_group_size(batch)), batch_(batch), solve_(solve) {
    if (queue.group_size == 1) return;
    pattern_.emplace(batch, Members{0, batch.members}, poller);
    if (batch.share_values()) matrix_.emplace(*pattern_, Members{});
  }

  void work(Poller& poller) override {
    using Lanes = Vector<double>;
    while (const std::optional<Members> members = queue.take()) {
      if (matrix_) {
        solve_(Lanes{}, *matrix_, *members, poller);
      } else if (pattern_) {
        solve_(Lanes{}, Matrix<Lanes>(*pattern_, *members), *members, poller);
      } else {
        const Pattern pattern(batch_, *members, poller);
        solve_(0.0, Matrix<double>(pattern, *members), *members, poller);
      }
    }
  }

 private:
  const Constraints& batch_;
  Solve solve_;
  std::optional<Pattern> pattern_;
  std::optional<Matrix<double>> matrix_;
};

}  // namespace jaxmwu
