// A batch of problems on one graph, and its results. The bindings check every size and every node
// before they build one, so nothing after them does.
#pragma once

#include "common/views.h"

namespace jaxmwu {

enum class NetworkKind { kMaxFlow, kTotalFlow, kConcurrentFlow, kMinCostFlow, kDesign, kSpreading };

struct Network {
  Index nodes;
  bool directed;
  std::vector<Index> tail, head, no_transit;
  std::vector<Index> source, sink;  // of each pair

  Index edges() const { return static_cast<Index>(tail.size()); }
  Index pairs() const { return static_cast<Index>(source.size()); }
};

// All arrive as zeros. Each kind of problem has only some of the details.
template <class Real>
struct NetworkResults : Results<Real> {
  View<Real> served{}, path_price{}, load{}, utilisation{}, budget_price{}, trees{};
  View<bool> cut{}, cuts{};
};

// A design's `upper` is its `capacity`, and its requirements or a metric's spread are `demand`.
struct NetworkBatch : SolveOptions {
  std::size_t members;
  NetworkKind kind;
  Network network;
  std::optional<Numbers> capacity{}, cost{}, budget{}, demand{}, weight{}, built{};
  std::optional<Numbers> start_rows{};  // the cuts or trees that the start's `y` weights
  Index listed_rows = 0;
  std::variant<NetworkResults<float>, NetworkResults<double>> results{};
};

// The margins and ranges that the results' precision allows. All work is in float64.
class Precision {
 public:
  enum class Field { kPlain, kLimit, kSigned };

  double pad;  // covers the rounding of one datum, of one result, and of the sums between them

  explicit Precision(const NetworkBatch& batch)
      : is_single_(std::holds_alternative<NetworkResults<float>>(batch.results)) {
    const double size = std::sqrt(1.0 * batch.network.nodes + batch.network.edges());
    pad = is_single_ ? 1.5 * FloatRange<float>::kUlp : (16 + size) * FloatRange<double>::kUlp;
  }

  // Whether these data may have been rounded to float32 on their way here, as under `jit`.
  bool rounds(const Numbers& numbers) const { return is_single_ && numbers.index() == 0; }

  double most() const { return is_single_ ? 1e15 : 1e70; }
  double largest() const { return is_single_ ? std::numeric_limits<float>::max() : 1e300; }

  // Reads a field, and returns whether it is valid and so small that no product overflows.
  bool read(const std::optional<Numbers>& numbers, std::size_t member, Field field, double absent,
            std::span<double> into) const {
    std::ranges::fill(into, absent);
    if (!numbers) return true;
    read_lanes(*numbers, Members{member}, into);
    const double least = 1 / most(), limit = field == Field::kLimit ? kInf : most();
    bool is_fit = true;
    for (double& value : into) {
      const double size = field == Field::kSigned ? std::abs(value) : value;
      is_fit &= (size == 0) | ((size >= least) & (size <= limit));
      value = value > largest() ? kInf : value;
    }
    return is_fit;
  }

  // Replaces an entry of a warm start by zero if it is out of range or NaN.
  double sane(double value) const { return std::abs(value) < most() * most() ? value : 0; }

 private:
  bool is_single_;
};

}  // namespace jaxmwu
