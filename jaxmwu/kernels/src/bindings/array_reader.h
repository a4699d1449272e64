// Turns NumPy arrays into views, and checks the type and the shape of each.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <stdexcept>
#include <string>

#include "common/views.h"

namespace jaxmwu {

namespace nb = nanobind;

inline constexpr std::size_t kMaxSize = std::numeric_limits<std::int32_t>::max();

inline void require(bool condition, std::string_view subject, std::string_view fault = "") {
  if (condition) return;
  throw std::invalid_argument("jaxmwu's kernel: " + std::string(subject) + std::string(fault) +
                              ".");
}

// Keeps the arrays alive. They have `members` first, but an input may have one member for all.
class ArrayReader {
 public:
  using Sizes = std::initializer_list<std::size_t>;

  std::size_t members = 1;

  std::size_t size(nb::handle array, const char* name, std::size_t axes, std::size_t axis) {
    return hold<nb::ro>(array, name, axes).shape(axis);
  }
  bool is_single(nb::handle array, const char* name, std::size_t axes) {
    return hold<nb::ro>(array, name, axes).dtype() == nb::dtype<float>();
  }

  template <class Element>
  View<Element> view(nb::handle array, const char* name, Sizes sizes) {
    const auto found = hold<Element>(array, name, 1 + sizes.size());
    bool fits = found.shape(0) == members || (std::is_const_v<Element> && found.shape(0) == 1);
    fits &= reinterpret_cast<std::uintptr_t>(found.data()) % alignof(Element) == 0;
    std::array<std::ptrdiff_t, 3> strides{found.shape(0) == 1 ? 0 : found.stride(0)};
    std::size_t axis = 0;
    for (const std::size_t expected : sizes) {
      ++axis;
      fits &= expected == found.shape(axis);
      strides[axis] = found.stride(axis);
    }
    require(fits, name, " has a wrong shape or alignment");
    return {found.data(), strides};
  }

  Numbers numbers(nb::handle array, const char* name, Sizes sizes) {
    if (is_single(array, name, 1 + sizes.size())) return view<const float>(array, name, sizes);
    return view<const double>(array, name, sizes);
  }

  std::optional<Numbers> if_given(nb::handle owner, const char* name, Sizes sizes) {
    const nb::object array = owner.attr(name);
    if (array.is_none()) return {};
    return numbers(array, name, sizes);
  }

  // Reads the attribute of that name.
  Numbers field(nb::handle owner, const char* name, Sizes sizes) {
    return numbers(owner.attr(name), name, sizes);
  }

  SolveOptions options(nb::handle data, Sizes of_x, std::size_t rows) {
    SolveOptions found{field(data, "eps", {}),
                       view<const std::int32_t>(data.attr("max_steps"), "max_steps", {})};
    if (const std::optional<Numbers> x = if_given(data, "start_x", of_x)) {
      found.start = Start{*x, field(data, "start_y", {rows})};
    }
    return found;
  }

  template <class Real>
  Results<Real> results(nb::handle found, Sizes of_x, std::size_t rows) {
    const auto reals = [&](nb::handle owner, const char* name, Sizes sizes) {
      return view<Real>(owner.attr(name), name, sizes);
    };
    Results<Real> results{reals(found, "x", of_x),
                          reals(found, "y", {rows}),
                          reals(found, "objective", {}),
                          reals(found, "bound", {}),
                          reals(found, "gap", {}),
                          reals(found, "violation", {}),
                          view<std::int32_t>(found.attr("status"), "status", {}),
                          view<std::int32_t>(found.attr("steps"), "steps", {}),
                          {}};
    if (const nb::object history = found.attr("history"); !history.is_none()) {
      const std::size_t records = size(history.attr("steps"), "history", 2, 1);
      require(records > 0, "the history has no records");
      results.history = {view<std::int32_t>(history.attr("steps"), "history", {records}),
                         reals(history, "objective", {records}), reals(history, "bound", {records}),
                         reals(history, "gap", {records}), records};
    }
    return results;
  }

 private:
  std::vector<nb::ndarray<>> held_;

  template <class... Access>
  nb::ndarray<nb::device::cpu, Access...> hold(nb::handle array, const char* name,
                                               std::size_t axes) {
    nb::ndarray<nb::device::cpu, Access...> found;
    const bool is_array = nb::try_cast(array, found, false) && found.is_valid();
    require(is_array && found.ndim() == axes, name, " is not an array of the right type and rank");
    held_.emplace_back(found);
    return found;
  }
};

}  // namespace jaxmwu
