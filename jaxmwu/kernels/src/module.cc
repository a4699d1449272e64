// What Python can call. The work runs without its lock, and looks up for signals.
#include <nanobind/stl/vector.h>

#include "job.h"
#include "layer_door.h"
#include "linear_door.h"
#include "network_door.h"
#include "program_door.h"
#include "steiner.h"

namespace jaxmwu {
namespace {

Crew::Watcher unless_interrupted(const nb::handle watcher) {
  return [=](std::size_t done, double worst) {
    const nb::gil_scoped_acquire locked;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
    return watcher && nb::cast<bool>(watcher(done, worst));
  };
}

std::unique_ptr<Job> make_job(const Batch& batch, Pace& pace) {
  const bool is_single = std::holds_alternative<Results<float>>(batch.results);
  return is_single ? make_linear_job<float>(batch, pace) : make_linear_job<double>(batch, pace);
}

std::unique_ptr<Job> make_job(const ProgramBatch& batch, Pace& pace) {
  return batch.factor_budget ? make_interior_job(batch, pace) : make_program_job(batch, pace);
}

std::unique_ptr<Job> make_job(const NetworkBatch& batch, Pace&) {
  return batch.kind < NetworkKind::kDesign ? make_flow_job(batch) : make_row_job(batch);
}

using Jobs = std::vector<std::unique_ptr<Job>>;

// `add(jobs, pace)` makes the jobs, which the threads then take in order.
template <class Add>
void run_jobs(nb::handle watcher, bool hurried, std::size_t threads, Add add) {
  Crew crew(unless_interrupted(watcher), hurried);
  const nb::gil_scoped_release unlocked;
  Pace own_pace(crew);
  Jobs jobs;
  add(jobs, own_pace);
  std::size_t groups = 0;
  for (const auto& job : jobs) groups += job->groups();
  crew.run(std::min(threads, groups), [&] {
    Pace pace(crew);
    for (const auto& job : jobs) job->work(pace);
  });
}

void solve(const std::vector<nb::object>& posed, const std::vector<nb::object>& found,
           std::size_t threads, bool hurried, const nb::callable& watcher) {
  require(posed.size() == found.size(), "each batch needs its results");
  Door door;
  std::vector<std::variant<Batch, ProgramBatch, NetworkBatch>> batches;
  for (std::size_t index = 0; index < posed.size(); ++index) {
    if (nb::hasattr(posed[index], "nodes")) {
      batches.emplace_back(read_network(door, posed[index], found[index]));
    } else if (nb::hasattr(posed[index], "row_lower")) {
      batches.emplace_back(read_program(door, posed[index], found[index]));
    } else {
      batches.emplace_back(read_linear(door, posed[index], found[index]));
    }
  }
  run_jobs(watcher, hurried, threads, [&](Jobs& jobs, Pace& pace) {
    for (const auto& batch : batches) {
      jobs.push_back(std::visit([&](const auto& own) { return make_job(own, pace); }, batch));
    }
  });
}

template <auto kRead>
void solve_for_layer(nb::handle posed, nb::handle found, std::size_t threads) {
  Door door;
  const auto batch = kRead(door, posed, found);
  run_jobs({}, false, threads,
           [&](Jobs& jobs, Pace& pace) { jobs.push_back(make_layer_job(batch, pace)); });
}

template <class Work>
void on_this_thread(Work work) {
  Crew crew(unless_interrupted({}), false);
  const nb::gil_scoped_release unlocked;
  Pace pace(crew);
  work(pace);
}

std::vector<double> tree_lengths(nb::handle distance, nb::handle chosen, nb::handle changed) {
  Door door;
  const std::size_t nodes = door.size(distance, "distance", 3, 1);
  const auto between = door.view<const double>(distance, "distance", {nodes, nodes});
  const std::vector<Index> members = read_indices(door, chosen, "chosen", nodes);
  const std::vector<Index> changes = read_indices(door, changed, "changed", nodes);
  std::vector<double> lengths;
  on_this_thread([&](Pace& pace) {
    SpanningTree tree(between, members, pace);
    for (const Index node : changes) lengths.push_back(tree.length_after_changing(node));
  });
  return lengths;
}

std::vector<double> pruned(nb::handle posed, std::vector<double> x, nb::handle order) {
  Door door;
  NetworkBatch batch = read_network_data(door, posed);
  batch.results = NetworkResults<double>{};
  require(batch.kind == NetworkKind::kDesign && x.size() == batch.network.edges(),
          "x is no design");
  const std::vector<Index> edges = read_indices(door, order, "order", x.size());
  on_this_thread([&](Pace& pace) { prune_design(batch, x, edges, pace); });
  return x;
}

bool has_avx2() {
#if defined(__x86_64__)
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

}  // namespace
}  // namespace jaxmwu

NB_MODULE(JAXMWU_MODULE, module) {
  module.def("solve", &jaxmwu::solve);
  module.def("smooth", &jaxmwu::solve_for_layer<jaxmwu::read_layer>);
  module.def("solve_with_hessian", &jaxmwu::solve_for_layer<jaxmwu::read_hessian>);
  module.def("tree_lengths", &jaxmwu::tree_lengths);
  module.def("pruned", &jaxmwu::pruned);
  module.def("has_avx2", &jaxmwu::has_avx2);
}
