// A batch of problems on one graph, and its results. `network_door.h` checks every size and every
// node's number before it builds one, so nothing after it does.
#pragma once

#include <cmath>
#include <span>
#include <vector>

#include "batch.h"

namespace jaxmwu {

inline constexpr Index kNone = std::numeric_limits<Index>::max();
inline constexpr double kEndless = kInfinity<double>;

enum class NetworkKind { kMaxFlow, kTotalFlow, kConcurrentFlow, kMinCostFlow, kDesign, kSpreading };

struct Network {
  Index nodes;
  bool directed;
  std::vector<Index> tail, head, no_transit;
  std::vector<Index> source, sink;  // of each pair

  Index edges() const { return static_cast<Index>(tail.size()); }
  Index pairs() const { return static_cast<Index>(source.size()); }
};

// All arrive as zeros. Each kind of problem has only its own details.
template <class Real>
struct NetworkResults : Results<Real> {
  View<Real> served{}, path_price{}, load{}, utilisation{}, budget_price{}, trees{};
  View<bool> cut{}, cuts{};
};

// A design's `upper` is its `capacity`, and its requirements or a metric's spread are `demand`.
struct NetworkBatch {
  std::size_t members;
  NetworkKind kind;
  Network network;
  std::optional<Numbers> capacity{}, cost{}, budget{}, demand{}, weight{}, built{};
  Numbers eps{};
  View<const std::int32_t> max_steps{};
  std::optional<Start> start{};
  std::optional<Numbers> start_rows{};  // the cuts or trees that the start's `y` weights
  Index listed_rows = 0;
  std::variant<NetworkResults<float>, NetworkResults<double>> results{};
};

// All work is in double. This is what the results' precision allows.
class Precision {
 public:
  enum class Field { kPlain, kLimit, kSigned };

  double pad;  // covers the rounding of one datum, of one result, and of the sums between them

  explicit Precision(const NetworkBatch& batch)
      : is_single_(std::holds_alternative<NetworkResults<float>>(batch.results)) {
    const double size = std::sqrt(1.0 * batch.network.nodes + batch.network.edges());
    pad = is_single_ ? 1.5 * Range<float>::kUlp : (16 + size) * Range<double>::kUlp;
  }

  // Whether these data may have been rounded to float32 on their way here, as under `jit`.
  bool rounds(const Numbers& numbers) const { return is_single_ && numbers.index() == 0; }

  double most() const { return is_single_ ? 1e15 : 1e70; }
  double largest() const { return is_single_ ? std::numeric_limits<float>::max() : 1e300; }

  // Gives whether all entries are valid, and so far within range that no product leaves it.
  bool read(const std::optional<Numbers>& numbers, std::size_t member, Field field, double absent,
            std::span<double> into) const {
    if (!numbers) return std::ranges::fill(into, absent), true;
    std::visit(
        [&](auto view) {
          for (std::size_t place = 0; place < into.size(); ++place)
            into[place] = view(member, place);
        },
        *numbers);
    const double least = 1 / most(), limit = field == Field::kLimit ? kEndless : most();
    bool is_fit = true;
    for (double& own : into) {
      const double size = field == Field::kSigned ? std::abs(own) : own;
      is_fit &= (size == 0) | ((size >= least) & (size <= limit));
      own = own > largest() ? kEndless : own;
    }
    return is_fit;
  }

  // Of a warm start, in which nothing is trusted.
  double sane(double value) const { return std::abs(value) < most() * most() ? value : 0; }

 private:
  bool is_single_;
};

}  // namespace jaxmwu
