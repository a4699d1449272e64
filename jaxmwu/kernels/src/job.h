// The work on one batch, which threads share group by group. Groups are fixed by the batch alone,
// so the number of threads changes no bit of the results.
#pragma once

#include <memory>

#include "batch.h"
#include "crew.h"

namespace jaxmwu {

class Job {
 public:
  virtual ~Job() = default;
  virtual std::size_t groups() const = 0;
  // Solves groups until none is left. Any number of threads may call it at once.
  virtual void work(Pace& pace) = 0;
};

template <class Real>
std::unique_ptr<Job> make_job(const Batch& batch, Pace& pace);

}  // namespace jaxmwu
