// The work on one batch, which threads share group by group. Groups are fixed by the batch alone,
// so the number of threads changes no bit of the results.
#pragma once

#include <memory>

#include "crew.h"
#include "layer.h"
#include "network.h"
#include "program.h"

namespace jaxmwu {

class Job {
 public:
  virtual ~Job() = default;
  virtual std::size_t groups() const = 0;
  // Solves groups until none is left. Any number of threads may call it at once.
  virtual void work(Pace& pace) = 0;
};

template <class Real>
std::unique_ptr<Job> make_linear_job(const Batch& batch, Pace& pace);
std::unique_ptr<Job> make_program_job(const ProgramBatch& batch, Pace& pace);
std::unique_ptr<Job> make_interior_job(const ProgramBatch& batch, Pace& pace);
std::unique_ptr<Job> make_layer_job(const LayerBatch& batch, Pace& pace);
std::unique_ptr<Job> make_layer_job(const HessianBatch& batch, Pace& pace);
std::unique_ptr<Job> make_flow_job(const NetworkBatch& batch);
std::unique_ptr<Job> make_row_job(const NetworkBatch& batch);

// Takes whole units of the edges in `order` from a design `x`, as long as it stays feasible.
void prune_design(const NetworkBatch& batch, std::span<double> x, std::span<const Index> order,
                  Pace& pace);

}  // namespace jaxmwu
