// The functions that Python calls. They release the GIL while they work, and poll for signals.
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <map>

#include "bindings/interrupts.h"
#include "bindings/read_lp.h"
#include "bindings/read_network.h"
#include "designs/designs.h"
#include "flows/flows.h"

namespace jaxmwu {
namespace {

ThreadGroup::Callback checking_signals(const nb::handle callback) {
  return [=](std::size_t done, double worst_gap) {
    const nb::gil_scoped_acquire locked;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
    return callback && nb::cast<bool>(callback(done, worst_gap));
  };
}

// Holds a checked batch. Making its job is already work, so that waits until the GIL is released.
using JobFactory = std::function<std::unique_ptr<Job>(Poller&)>;

template <auto kRead, auto kMakeJob>
JobFactory read_batch(ArrayReader& reader, nb::handle data, nb::handle results) {
  return [batch = kRead(reader, data, results)](Poller& poller) { return kMakeJob(batch, poller); };
}

const std::map<std::string, JobFactory (*)(ArrayReader&, nb::handle, nb::handle)> kKernels{
    {"coordinate", read_batch<read_positive, coordinate::make_job>},
    {"interior_point", read_batch<read_general, interior::make_job>},
    {"certificate", read_batch<read_general, interior::make_certificate_job>},
    {"smoothing", read_batch<read_path, interior::make_smoothing_job>},
    {"projection", read_batch<read_path, interior::make_projection_job>},
    {"kkt", read_batch<read_kkt, interior::make_kkt_job>},
    {"flows", read_batch<read_network, flows::make_job>},
    {"designs", read_batch<read_network, designs::make_job>},
    {"rounding", read_batch<read_rounding, rounding::make_job>},
    {"layer", read_batch<read_layer, layer::make_job>},
    {"hessian", read_batch<read_hessian, layer::make_hessian_job>}};

// Solves batches, each given as a kernel's name, its data, and the results to fill in.
void solve(const std::vector<std::tuple<std::string, nb::object, nb::object>>& batches,
           std::size_t max_threads, bool stop_requested, const nb::callable& callback) {
  ArrayReader reader;
  std::vector<JobFactory> factories;
  for (const auto& [kernel, data, results] : batches) {
    require(kKernels.contains(kernel), kernel, " is unknown");
    factories.push_back(kKernels.at(kernel)(reader, data, results));
  }
  ThreadGroup threads(max_threads, checking_signals(callback), stop_requested);
  const nb::gil_scoped_release unlocked;
  Poller setup_poller(threads);
  std::vector<std::unique_ptr<Job>> jobs;
  std::size_t groups = 0;
  for (const JobFactory& make_job : factories) {
    jobs.push_back(make_job(setup_poller));
    groups += jobs.back()->queue.groups();
  }
  threads.run(groups, [&] {
    Poller poller(threads);
    for (const auto& job : jobs) job->work(poller);
  });
}

template <class Work>
void on_this_thread(Work work) {
  ThreadGroup threads(1, checking_signals({}), false);
  const nb::gil_scoped_release unlocked;
  Poller poller(threads);
  work(poller);
}

std::vector<double> tree_lengths(nb::handle distance, nb::handle chosen, nb::handle changed) {
  ArrayReader reader;
  const std::size_t nodes = reader.size(distance, "distance", 3, 1);
  const auto between = reader.view<const double>(distance, "distance", {nodes, nodes});
  const std::vector<Index> members = read_indices(reader, chosen, "chosen", nodes);
  const std::vector<Index> changes = read_indices(reader, changed, "changed", nodes);
  std::vector<double> lengths;
  on_this_thread(
      [&](Poller& poller) { lengths = designs::tree_lengths(between, members, changes, poller); });
  return lengths;
}

std::vector<double> pruned(nb::handle data, std::vector<double> x, nb::handle order) {
  ArrayReader reader;
  NetworkBatch batch = read_network_data(reader, data);
  batch.results = NetworkResults<double>{};
  require(batch.kind == NetworkKind::kDesign && x.size() == batch.network.edges(),
          "x is no design");
  const std::vector<Index> edges = read_indices(reader, order, "order", x.size());
  on_this_thread([&](Poller& poller) { designs::prune(batch, x, edges, poller); });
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
  module.def("tree_lengths", &jaxmwu::tree_lengths);
  module.def("pruned", &jaxmwu::pruned);
  // Functions and no class, since both builds may be loaded, and a type is registered only once.
  module.def("listen", &jaxmwu::Interrupts::listen);
  module.def("stop_listening", &jaxmwu::Interrupts::stop);
  module.def("interrupts", &jaxmwu::Interrupts::total);
  module.def("has_avx2", &jaxmwu::has_avx2);
}
