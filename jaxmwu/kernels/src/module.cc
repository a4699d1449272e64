// The door from Python. Every size is checked here, and every place when the matrix is read.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/vector.h>

#include <stdexcept>
#include <string>
#include <vector>

#include "job.h"

namespace nb = nanobind;

namespace jaxmwu {
namespace {

constexpr std::size_t kMostSize = std::numeric_limits<std::int32_t>::max();
constexpr std::size_t kAnySize = std::numeric_limits<std::size_t>::max();

// Reads the named tuples of `arrays.py`, and keeps their arrays alive.
class Reader {
 public:
  Batch batch(nb::handle posed, nb::handle found) {
    const nb::object x = found.attr("x");
    const auto shape = hold<nb::ro>(x, "x", 2);
    members_ = shape.shape(0);
    require(members_ > 0 && shape.shape(1) > 0 && shape.shape(1) <= kMostSize,
            "x has a wrong size");
    const auto cols = static_cast<Index>(shape.shape(1));
    const Side pack = side(posed.attr("pack"), cols), cover = side(posed.attr("cover"), cols);
    const std::size_t rows = std::size_t{pack.rows} + cover.rows;
    require(rows > 0 && rows <= kMostSize, "the number of rows is out of range");
    require(entries(pack, cols) + entries(cover, cols) <= 2 * kMostSize, "the matrix is too large");
    Batch batch{members_,
                cols,
                pack,
                cover,
                if_given(posed.attr("c"), "c", cols),
                if_given(posed.attr("upper"), "upper", cols),
                nb::cast<bool>(posed.attr("maximize")),
                numbers(posed.attr("eps"), "eps", {}),
                view<const std::int32_t>(posed.attr("max_steps"), "max_steps", {}),
                {},
                {}};
    require(batch.cost || (pack.rows && cover.rows), "c is needed without both kinds of row");
    if (const auto start_x = if_given(posed.attr("start_x"), "start_x", cols)) {
      batch.start = Start{*start_x, numbers(posed.attr("start_y"), "start_y", {rows})};
    }
    if (shape.dtype() == nb::dtype<float>()) {
      batch.results = results<float>(found, rows, cols);
    } else {
      batch.results = results<double>(found, rows, cols);
    }
    return batch;
  }

 private:
  using Sizes = std::initializer_list<std::size_t>;

  std::size_t members_ = 0;
  std::vector<nb::ndarray<>> held_;

  static void require(bool condition, const std::string& fault) {
    if (!condition) throw std::invalid_argument("jaxmwu's kernel: " + fault + ".");
  }

  template <class... Access>
  nb::ndarray<nb::device::cpu, Access...> hold(nb::handle array, const char* name,
                                               std::size_t axes) {
    nb::ndarray<nb::device::cpu, Access...> found;
    const bool is_array = nb::try_cast(array, found, false) && found.is_valid();
    if (!is_array || found.ndim() != axes) {
      require(false, std::string(name) + " is not an array of the right type and rank");
    }
    held_.emplace_back(found);
    return found;
  }

  // Inputs may have one member for all.
  template <class Element>
  View<Element> view(nb::handle array, const char* name, Sizes sizes) {
    const auto found = hold<Element>(array, name, 1 + sizes.size());
    bool fits = found.shape(0) == members_ || (std::is_const_v<Element> && found.shape(0) == 1);
    fits &= reinterpret_cast<std::uintptr_t>(found.data()) % alignof(Element) == 0;
    std::array<std::ptrdiff_t, 3> strides{found.shape(0) == 1 ? 0 : found.stride(0)};
    std::size_t axis = 0;
    for (const std::size_t size : sizes) {
      fits &= size == found.shape(++axis) || size == kAnySize;
      strides[axis] = found.stride(axis);
    }
    if (!fits) require(false, std::string(name) + " has a wrong shape or alignment");
    return {found.data(), strides};
  }

  Numbers numbers(nb::handle array, const char* name, Sizes sizes) {
    if (hold<nb::ro>(array, name, 1 + sizes.size()).dtype() == nb::dtype<float>()) {
      return view<const float>(array, name, sizes);
    }
    return view<const double>(array, name, sizes);
  }

  std::optional<Numbers> if_given(nb::handle array, const char* name, std::size_t size) {
    if (array.is_none()) return {};
    return numbers(array, name, {size});
  }

  Side side(nb::handle given, std::size_t cols) {
    if (given.is_none()) return {};
    const nb::object limits = given.attr("limits"), values = given.attr("values");
    const std::size_t rows = hold<nb::ro>(limits, "limits", 2).shape(1);
    require(rows <= kMostSize, "the number of rows is out of range");
    Side found{static_cast<Index>(rows), {}, numbers(limits, "limits", {rows}), {}};
    if (given.attr("rows").is_none()) {
      found.values = numbers(values, "values", {rows, cols});
      return found;
    }
    const std::size_t count = hold<nb::ro>(values, "values", 2).shape(1);
    require(count <= 2 * kMostSize, "the matrix is too large");
    found.values = numbers(values, "values", {count});
    found.places = Places{view<const std::int32_t>(given.attr("rows"), "rows", {count}),
                          view<const std::int32_t>(given.attr("cols"), "cols", {count}), count};
    return found;
  }

  static std::size_t entries(const Side& side, std::size_t cols) {
    return side.places ? side.places->count : side.rows * cols;
  }

  template <class Real>
  Results<Real> results(nb::handle found, std::size_t rows, std::size_t cols) {
    const auto reals = [&](nb::handle owner, const char* name, Sizes sizes) {
      return view<Real>(owner.attr(name), name, sizes);
    };
    Results<Real> results{reals(found, "x", {cols}),
                          reals(found, "y", {rows}),
                          reals(found, "objective", {}),
                          reals(found, "bound", {}),
                          reals(found, "gap", {}),
                          reals(found, "violation", {}),
                          view<std::int32_t>(found.attr("status"), "status", {}),
                          view<std::int32_t>(found.attr("steps"), "steps", {}),
                          {}};
    if (const nb::object history = found.attr("history"); !history.is_none()) {
      const std::size_t records = hold<nb::ro>(history.attr("steps"), "history", 2).shape(1);
      require(records > 0, "the history has no records");
      results.history = {view<std::int32_t>(history.attr("steps"), "history", {records}),
                         reals(history, "objective", {records}), reals(history, "bound", {records}),
                         records};
    }
    return results;
  }
};

void solve(const std::vector<nb::object>& posed, const std::vector<nb::object>& found,
           std::size_t threads, bool hurried, const nb::callable& watcher) {
  if (posed.size() != found.size()) throw std::invalid_argument("Each batch needs its results.");
  Reader reader;
  std::vector<Batch> batches;
  for (std::size_t index = 0; index < posed.size(); ++index) {
    batches.push_back(reader.batch(posed[index], found[index]));
  }
  Crew crew(
      [&](std::size_t done, double worst) {
        const nb::gil_scoped_acquire locked;
        if (PyErr_CheckSignals() != 0) throw nb::python_error();
        return nb::cast<bool>(watcher(done, worst));
      },
      hurried);
  const nb::gil_scoped_release unlocked;
  Pace own_pace(crew);
  std::vector<std::unique_ptr<Job>> jobs;
  std::size_t groups = 0;
  for (const Batch& batch : batches) {
    const bool is_single = std::holds_alternative<Results<float>>(batch.results);
    jobs.push_back(is_single ? make_job<float>(batch, own_pace)
                             : make_job<double>(batch, own_pace));
    groups += jobs.back()->groups();
  }
  crew.run(std::min(threads, groups), [&] {
    Pace pace(crew);
    for (const auto& job : jobs) job->work(pace);
  });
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
  module.def("has_avx2", &jaxmwu::has_avx2);
}
