// Reads the batches that `kernels/networks.py` passes. Node indices are copied, so that they stay
// as they were checked.
#pragma once

#include "bindings/array_reader.h"
#include "common/network.h"

namespace jaxmwu {

inline std::vector<Index> read_indices(ArrayReader& reader, nb::handle array, const char* name,
                                       std::size_t limit) {
  std::vector<Index> found(reader.size(array, name, 2, 1));
  require(found.size() <= kMaxSize / 4, name, " is too long");
  const auto given = reader.view<const std::int32_t>(array, name, {found.size()});
  for (std::size_t place = 0; place < found.size(); ++place) {
    found[place] = static_cast<Index>(given(0, place));
    require(found[place] < limit, name, " has an entry out of range");
  }
  return found;
}

inline NetworkBatch read_network_data(ArrayReader& reader, nb::handle data) {
  const auto kind = nb::cast<std::size_t>(data.attr("kind")),
             nodes = nb::cast<std::size_t>(data.attr("nodes"));
  require(kind <= static_cast<std::size_t>(NetworkKind::kSpreading), "the kind is unknown");
  require(nodes > 0 && nodes <= kMaxSize, "the number of nodes is out of range");
  const auto read = [&](const char* name) {
    return read_indices(reader, data.attr(name), name, nodes);
  };
  NetworkBatch batch{
      SolveOptions{},
      reader.members,
      static_cast<NetworkKind>(kind),
      {static_cast<Index>(nodes), nb::cast<bool>(data.attr("directed")), read("tails"),
       read("heads"), read("no_transit"), read("sources"), read("sinks")}};
  const Network& network = batch.network;
  const bool is_spreading = batch.kind == NetworkKind::kSpreading;
  require(network.edges() > 0 && network.head.size() == network.edges(), "tails and heads differ");
  require(is_spreading || (network.pairs() > 0 && network.sink.size() == network.pairs()),
          "sources and sinks differ");
  require(batch.kind != NetworkKind::kMaxFlow ||
              (network.pairs() == 1 && network.source != network.sink),
          "a maximum flow needs one pair of two nodes");
  batch.capacity = reader.if_given(data, "capacity", {network.edges()});
  batch.cost = reader.if_given(data, "cost", {network.edges()});
  batch.built = reader.if_given(data, "built", {network.edges()});
  batch.budget = reader.if_given(data, "budget", {});
  batch.demand = reader.if_given(data, "demand", {is_spreading ? nodes + 1 : network.pairs()});
  batch.weight = reader.if_given(data, "weight", {network.pairs()});
  return batch;
}

template <class Real>
NetworkResults<Real> read_network_results(ArrayReader& reader, nb::handle found,
                                          const NetworkBatch& batch, std::size_t flows) {
  const std::size_t nodes = batch.network.nodes, edges = batch.network.edges();
  NetworkResults<Real> results{reader.results<Real>(found, {flows, edges}, batch.listed_rows)};
  const auto read = [&]<class Element>(View<Element>& into, const char* name,
                                       ArrayReader::Sizes sizes) {
    into = reader.view<Element>(found.attr(name), name, sizes);
  };
  if (batch.kind == NetworkKind::kSpreading) {
    read(results.trees, "trees", {batch.listed_rows, edges});
    return results;
  }
  read(results.cut, "cut", {nodes});
  if (batch.kind == NetworkKind::kDesign) {
    read(results.cuts, "cuts", {batch.listed_rows, nodes});
    return results;
  }
  read(results.served, "served", {batch.network.pairs()});
  read(results.path_price, "path_price", {batch.network.pairs()});
  read(results.load, "load", {edges});
  read(results.utilisation, "utilisation", {edges});
  if (batch.budget) read(results.budget_price, "budget_price", {});
  return results;
}

// `x` is `[members, flows, edges]`, with a flow for each root, or else one.
inline NetworkBatch read_network(ArrayReader& reader, nb::handle data, nb::handle found) {
  const nb::object x = found.attr("x");
  reader.members = reader.size(x, "x", 3, 0);
  require(reader.members > 0, "x has a wrong size");
  NetworkBatch batch = read_network_data(reader, data);
  const bool is_flow = batch.kind < NetworkKind::kDesign;
  const std::size_t nodes = batch.network.nodes, edges = batch.network.edges();
  std::vector<char> is_root(nodes);
  for (const Index source : batch.network.source) is_root[source] = true;
  const auto flows = is_flow ? static_cast<std::size_t>(std::ranges::count(is_root, true)) : 1;
  const std::size_t rows = is_flow ? edges : reader.size(found.attr("y"), "y", 2, 1);
  require(rows > 0 && rows <= kMaxSize, "the number of rows is out of range");
  batch.listed_rows = static_cast<Index>(rows);
  static_cast<SolveOptions&>(batch) = reader.options(data, {flows, edges}, rows);
  const std::size_t row_size = batch.kind == NetworkKind::kDesign ? nodes : edges;
  batch.start_rows = reader.if_given(data, "start_rows", {rows, row_size});
  if (reader.is_single(x, "x", 3)) {
    batch.results = read_network_results<float>(reader, found, batch, flows);
  } else {
    batch.results = read_network_results<double>(reader, found, batch, flows);
  }
  return batch;
}

}  // namespace jaxmwu
