// The pattern of the KKT matrix's LDL' factor, which all members with one matrix pattern share.
#pragma once

#include "interior/ordering.h"

namespace jaxmwu::interior {

// What a factorisation may take. Both count numbers for one member.
struct Budget {
  double entries, flops;
};

// Nodes are known by their position in the order. The last ones form a dense block.
class Symbolic {
 public:
  // A product of two entries in one column of the factor.
  struct Update {
    Index column, place;
  };

  Index cols, nodes, sparse_nodes = 0;
  std::vector<Index> order;
  bool has_rows_first = false;
  double entries = 0, flops = 0;
  // The sparse columns: their rows, and from which place on those are in the dense block.
  std::vector<std::size_t> begin, dense_begin;
  std::vector<Index> row;
  // For each sparse row, the earlier columns that have an entry in it.
  std::vector<std::size_t> updates_begin;
  std::vector<Update> updates;
  // Sparse columns that are nearly full within the dense block, so that they update it in blocks.
  std::vector<Index> panel;
  // The others update it entry by entry, several at once where their rows in it are the same.
  std::vector<std::array<Index, 4>> alike;
  std::vector<Index> alone;
  // Where each stored entry of the matrix lies: in `row`, or after that in the dense block.
  std::vector<std::size_t> place_of_entry;

  // Eliminates the columns first, or the rows if that is cheaper. None if it exceeds the budget.
  // `is_equality` marks the rows that are one in any member.
  static std::optional<Symbolic> of(const Pattern& pattern, const std::vector<char>& is_equality,
                                    Budget budget, Poller& poller) {
    const KktGraph graph(pattern);
    const bool is_tall = std::ranges::count(is_equality, 0) > graph.cols;
    std::optional<Symbolic> best;
    for (const bool rows_first : {true, false}) {
      if (rows_first && !is_tall) continue;
      Symbolic tried(graph);
      if (!tried.count(graph, leading_nodes(graph, is_equality, rows_first), budget, poller))
        continue;
      budget.flops = tried.flops;
      tried.has_rows_first = rows_first;
      best = std::move(tried);
    }
    if (best) best->fill(graph, poller);
    return best;
  }

  Index dense_nodes() const { return nodes - sparse_nodes; }
  std::span<const Index> rows_in_block(Index column) const {
    return std::span(row).subspan(dense_begin[column], begin[column + 1] - dense_begin[column]);
  }

 private:
  // A line is dense if it has this many times the mean number of entries, and at least this many.
  static constexpr double kDenseLine = 10, kMinDenseLine = 40;
  // How full a column must be to join the dense block, and the panel.
  static constexpr double kDenseShare = 0.6, kPanelShare = 0.5;
  static constexpr Index kMinPanelRows = 6;
  static constexpr double kDenseCost = 0.4;  // of a product in a block, over a sparse one

  std::vector<Index> position_, parent_, counts_;

  explicit Symbolic(const KktGraph& graph) : cols(graph.cols), nodes(graph.nodes) {}

  // An equality has no diagonal of its own to pivot on, and a dense line would fill the rest.
  static std::vector<char> leading_nodes(const KktGraph& graph,
                                         const std::vector<char>& is_equality, bool rows_first) {
    const Index first = rows_first ? graph.cols : 0, end = rows_first ? graph.nodes : graph.cols;
    double total = 0;
    for (Index node = first; node < end; ++node) total += graph.degree(node);
    const double most = std::max(kMinDenseLine, kDenseLine * total / (end - first));
    std::vector<char> leading(graph.nodes);
    for (Index node = first; node < end; ++node) {
      leading[node] = graph.degree(node) <= most && !(rows_first && is_equality[node - first]);
    }
    return leading;
  }

  // Calls `visit(column)` for the entries of a row before `end`, along the elimination tree.
  template <class Visit>
  void for_each_in_row(const KktGraph& graph, Index at, Index end, std::vector<Index>& seen,
                       Visit visit) {
    graph.for_each_neighbour(order[at], [&](Index neighbour) {
      for (Index column = position_[neighbour]; column < end && seen[column] != at;
           column = parent_[column]) {
        parent_[column] = std::min(parent_[column], at);
        seen[column] = at;
        visit(column);
      }
    });
  }

  // Orders the nodes and counts the factor's entries, without storing them.
  bool count(const KktGraph& graph, const std::vector<char>& leading, Budget budget,
             Poller& poller) {
    Index leaders = 0;
    double least_flops = 0, least_entries = 0;
    for (Index node = 0; node < nodes; ++node) {
      const double degree = leading[node] ? graph.degree(node) : 0;
      leaders += leading[node] ? 1 : 0;
      least_flops += kDenseCost * degree * degree / 2;
      least_entries = std::max(least_entries, degree * degree / 2);
    }
    if (least_flops > budget.flops || least_entries > budget.entries) return false;
    const double most_entries = std::min(budget.entries, budget.flops);
    order = MinimumDegree(graph, leading, poller).order(most_entries);
    if (order.empty()) return false;
    position_.resize(nodes);
    for (Index at = 0; at < nodes; ++at) position_[order[at]] = at;
    parent_.assign(nodes, nodes);
    counts_.assign(nodes, 0);
    std::vector<Index> seen(nodes, nodes);
    for (Index at = 0; at < nodes; ++at) {
      std::size_t found = 0;
      for_each_in_row(graph, at, at, seen, [&](Index column) {
        ++counts_[column];
        ++found;
      });
      entries += static_cast<double>(found);
      if (entries > most_entries) return false;
      poller.after(found);
    }
    sparse_nodes = nodes;
    while (sparse_nodes > leaders &&
           counts_[sparse_nodes - 1] >= kDenseShare * (nodes - sparse_nodes)) {
      --sparse_nodes;
    }
    const double block = dense_nodes();
    entries = block * block;
    flops = kDenseCost * block * block * block / 6;
    for (Index at = 0; at < sparse_nodes; ++at) {
      const double count = counts_[at];
      entries += 2 * count;  // with its copy in the panel, or its indices
      flops += std::min(count * count, kDenseCost * block * block + count * count / 4) / 2;
    }
    return entries <= budget.entries && flops <= budget.flops;
  }

  void fill(const KktGraph& graph, Poller& poller) {
    begin.assign(sparse_nodes + std::size_t{1}, 0);
    for (Index at = 0; at < sparse_nodes; ++at) begin[at + 1] = begin[at] + counts_[at];
    row.resize(begin.back());
    std::vector<std::size_t> next(begin.begin(), begin.end() - 1);
    std::vector<Index> seen(nodes, nodes);
    updates_begin.assign(1, 0);
    dense_begin.assign(begin.begin() + 1, begin.end());
    for (Index at = 0; at < nodes; ++at) {
      if (at == sparse_nodes) dense_begin = next;
      for_each_in_row(graph, at, std::min(at, sparse_nodes), seen, [&](Index column) {
        const auto place = static_cast<Index>(next[column] - begin[column]);
        if (at < sparse_nodes) updates.push_back({column, place});
        row[next[column]++] = at;
      });
      if (at < sparse_nodes) updates_begin.push_back(updates.size());
      poller.after(graph.degree(order[at]));
    }
    group_columns();
    for (Index col = 0; col < cols; ++col) {
      graph.for_each_neighbour(col, [&](Index node) {
        const auto [earlier, later] = std::minmax(position_[col], position_[node]);
        place_of_entry.push_back(place_of(later, earlier));
      });
    }
  }

  void group_columns() {
    std::vector<Index> others;
    for (Index at = 0; at < sparse_nodes; ++at) {
      const auto count = static_cast<double>(rows_in_block(at).size());
      const bool is_full = dense_nodes() >= kMinPanelRows && count >= kPanelShare * dense_nodes();
      if (count > 0) (is_full ? panel : others).push_back(at);
    }
    std::ranges::stable_sort(others, [&](Index first, Index second) {
      return std::ranges::lexicographical_compare(rows_in_block(first), rows_in_block(second));
    });
    for (std::size_t at = 0; at < others.size();) {
      if (at + 3 < others.size() &&
          std::ranges::equal(rows_in_block(others[at]), rows_in_block(others[at + 3]))) {
        alike.push_back({others[at], others[at + 1], others[at + 2], others[at + 3]});
        at += 4;
      } else {
        alone.push_back(others[at++]);
      }
    }
  }

  std::size_t place_of(Index at, Index column) const {
    if (column >= sparse_nodes) {
      return row.size() + std::size_t{at - sparse_nodes} * dense_nodes() + column - sparse_nodes;
    }
    const auto rows = std::span(row).subspan(begin[column], begin[column + 1] - begin[column]);
    return begin[column] +
           static_cast<std::size_t>(std::ranges::lower_bound(rows, at) - rows.begin());
  }
};

}  // namespace jaxmwu::interior
