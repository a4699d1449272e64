// A covering LP on the edges of a graph whose rows come from an oracle, and the rows found so far.
#pragma once

#include <memory>
#include <unordered_map>

#include "common/arcs.h"

namespace jaxmwu::designs {

// The edges' amounts, each times the size of its entry, must add up to `need`.
struct Row {
  std::vector<Index> edge;
  std::vector<double> entry;  // empty if all are 1
  std::vector<Index> side;    // of a cut
  double need;
  std::uint64_t kind = 0;  // equal for rows whose weighted mean is a row too

  double entry_at(std::size_t place) const { return entry.empty() ? 1 : entry[place]; }
  double cover(std::span<const double> amounts) const {
    double total = 0;
    for (std::size_t place = 0; place < edge.size(); ++place) {
      total += std::abs(entry_at(place)) * amounts[edge[place]];
    }
    return total;
  }
  // Whatever the order of its edges.
  std::uint64_t hash() const {
    std::uint64_t total = hash_with(0, need);
    for (std::size_t place = 0; place < edge.size(); ++place)
      total += hash_with(edge[place] + 1, entry_at(place));
    return total;
  }
};

// One member's data. Edges that cost nothing are bought in full beforehand, as part of `base`.
class Problem {
 public:
  const NetworkBatch& batch;
  const Network& network;
  const Precision precision;
  const Index edges;

  std::size_t number = 0;
  std::vector<double> cost, upper, built, demand;
  std::vector<double> base, purchasable;

  explicit Problem(const NetworkBatch& batch_)
      : batch(batch_),
        network(batch.network),
        precision(batch),
        edges(network.edges()),
        cost(edges),
        upper(edges),
        built(edges),
        demand(batch.kind == NetworkKind::kDesign ? network.pairs() : network.nodes + 1),
        base(edges),
        purchasable(edges) {}

  // Returns whether the kernel can take it.
  bool load(std::size_t member) {
    using enum Precision::Field;
    number = member;
    if (!(precision.read(batch.cost, member, kPlain, 0, cost) &&
          precision.read(batch.capacity, member, kLimit, kInf, upper) &&
          precision.read(batch.built, member, kLimit, 0, built) &&
          precision.read(batch.demand, member, kPlain, 0, demand))) {
      return false;
    }
    const double plenty = std::ranges::max(demand);
    for (Index edge = 0; edge < edges; ++edge) {
      const bool is_loop = network.tail[edge] == network.head[edge];
      base[edge] = built[edge] + (cost[edge] > 0 || is_loop ? 0 : std::min(upper[edge], plenty));
      purchasable[edge] = cost[edge] > 0 && !is_loop ? upper[edge] : 0;
    }
    return std::ranges::max(built) < kInf;
  }
};

// How accurately an oracle wants the pool's LP solved in each round.
struct Schedule {
  double share_of_gap;      // to which the pool's LP is solved
  int sweeps, more_sweeps;  // that this may take at first, and in each further round
  double of_best;           // the best point's share in the point that the oracle gets
};

class RowPool {
 public:
  struct Listed {
    std::shared_ptr<const Row> row;
    std::uint64_t hash;
    double lacking;                    // beyond the base
    double dual = 0, latest_dual = 0;  // as `PoolLP` leaves them
    int idle_rounds = 0;

    std::uint64_t kind() const { return row->kind ? row->kind : hash; }
  };

  std::vector<Listed> listed;

  explicit RowPool(const Problem& problem) : problem_(problem) {}

  void clear() {
    listed.clear();
    place_of_.clear();
  }

  void add(const Row& row, double dual) {
    const double lacking = row.need - row.cover(problem_.base);
    const std::uint64_t hash = row.hash();
    if (!(lacking > problem_.precision.pad * row.need)) return;
    const auto [found, is_new] = place_of_.emplace(hash, listed.size());
    if (is_new) listed.push_back({std::make_shared<Row>(row), hash, lacking});
    listed[found->second].dual += dual;
    listed[found->second].latest_dual += dual;
  }

  // Forgets the rows that have had no dual for `patience` rounds.
  void age(int patience) {
    for (Listed& entry : listed)
      entry.idle_rounds = entry.dual > 0 || entry.latest_dual > 0 ? 0 : entry.idle_rounds + 1;
    forget([=](const Listed& entry) { return entry.idle_rounds > patience; });
  }

  template <class IsForgotten>
  void forget(IsForgotten is_forgotten) {
    if (!std::erase_if(listed, is_forgotten)) return;
    place_of_.clear();
    for (const Listed& entry : listed) place_of_.emplace(entry.hash, place_of_.size());
  }

 private:
  const Problem& problem_;
  std::unordered_map<std::uint64_t, std::size_t> place_of_;  // of each hash
};

}  // namespace jaxmwu::designs
