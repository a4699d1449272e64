"""Compiles a CVXPY model to affine maps from its parameters to a `LinearProgram`'s fields."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from scipy import sparse

from jaxmwu.cvxpy.solver import Solver
from jaxmwu.linalg.pattern import Pattern
from jaxmwu.problems.affine import Affine

_NOT_DPP = (
    "is not DPP: in {}, parameters enter other than affinely. "
    "Make a product or a quotient of parameters a parameter of its own"
)


class Field(NamedTuple):
    """One field of the LP: a constant, or a sum of maps of some parameters' flattened values."""

    constant: np.ndarray
    maps: dict[int, Affine]  # by the parameter's place. The first adds the constant.

    def at(self, values: Sequence[Any]) -> Any:
        parts = [affine(values[place]) for place, affine in self.maps.items()]
        return sum(parts[1:], parts[0]) if parts else self.constant


class Compiled(NamedTuple):
    """A model as an LP that is minimised, and the ways back from its answer."""

    fields: dict[str, Field]  # `A` holds the values of `pattern`
    pattern: Pattern
    values: list[Affine]  # of each variable, from `x`
    duals: list[Affine]  # of each constraint, from `y` and the reduced costs' two parts


class _Capture(Solver):
    """Stops the chain at the parametrised cone program, which needs no parameter's value."""

    def apply(self, problem: Any) -> Any:
        if not problem.formatted:  # CVXPY 1.9 leaves this to the solver; it negates the equalities
            problem = self.format_constraints(problem, self.EXP_CONE_ORDER)
        return {"program": problem}, {}


def compiled(
    problem: cvxpy.Problem, parameters: Sequence[Any], variables: Sequence[Any]
) -> Compiled:
    program, chain = _cone_program(problem)
    rows, cols = program.constr_size, program.x.size
    sizes = [parameter.size for parameter in parameters]
    from_values = _parameter_selection(program, chain, parameters)
    # Each row of these is one datum, as coefficients of all values and then of 1.
    costs = sparse.csr_array(program.q) @ from_values
    tensor = sparse.coo_array(program.A if rows else (0, from_values.shape[0]))
    places, slot = np.unique(tensor.row[tensor.data != 0], return_inverse=True)
    kept = tensor.data[tensor.data != 0], (slot, tensor.col[tensor.data != 0])
    data = sparse.csr_array(kept, (len(places), tensor.shape[1])) @ from_values
    col, row = np.divmod(places, max(rows, 1))
    limits = -_selection(row[col == cols], rows).T @ data[col == cols]
    row, col, data = row[col < cols], col[col < cols], data[col < cols]
    is_equality = np.repeat(
        [isinstance(each, cvxpy.Zero) for each in program.constraints],
        [each.size for each in program.constraints],
    ).astype(bool)

    bounds = _bound_entries(row, col, data, is_equality)
    slopes = data[bounds][:, [-1]].toarray().ravel()
    others = np.setdiff1d(np.arange(rows), row[bounds])
    has_constant = bool(costs[[cols]].count_nonzero())
    width, height = cols + has_constant, max(len(others), 1)

    def field(coefficients: Any, offset: Any = 0.0) -> Field:
        return _field(sparse.csr_array(coefficients), sizes, offset)

    fields = {"c": field(costs[:width])}
    to_bounds = []
    for name, side, none in (("lower", slopes > 0, -np.inf), ("upper", slopes < 0, np.inf)):
        scaled = sparse.diags_array(1 / slopes[side]) @ _selection(row[bounds][side], rows)
        to_bounds.append(_selection(col[bounds][side], width).T @ scaled)
        offset = np.where(np.isin(np.arange(width), col[bounds][side]), 0, none)
        offset[cols:] = 1  # the constant term is the cost of a fixed variable
        fields[name] = field(to_bounds[-1] @ limits, offset)
    to_rows = sparse.vstack(
        [_selection(others, rows), sparse.csr_array((height - len(others), rows))]
    )
    is_fixed = to_rows @ is_equality.astype(float) > 0
    fields["row_lower"] = field(to_rows @ limits)
    fields["row_upper"] = field(_only(is_fixed) @ to_rows @ limits, np.where(is_fixed, 0, np.inf))
    is_left = ~np.isin(row, row[bounds])
    fields["A"] = field(data[is_left])
    pattern = Pattern(np.searchsorted(others, row[is_left]), col[is_left], (height, width))
    to_duals = sparse.csr_array(sparse.vstack([to_rows, *to_bounds]).T)
    return Compiled(
        fields,
        pattern,
        [Affine(_variable_selection(program, chain, each, width)) for each in variables],
        [Affine(_rows_of(program, chain, each) @ to_duals) for each in problem.constraints],
    )


def _cone_program(problem: cvxpy.Problem) -> tuple[Any, Any]:
    if problem.is_mixed_integer():
        raise ValueError("Parametric: the model has integer variables, so it is no LP.")
    parts = [problem.objective, *problem.constraints]
    for is_dpp, fault in ((False, "is no LP: {} is not convex by CVXPY's rules"), (True, _NOT_DPP)):
        for part in parts:
            if not part.is_dcp(dpp=is_dpp):
                raise ValueError(f"Parametric: the model {fault.format(part)}.")
    if any(leaf.is_complex() for leaf in (*problem.variables(), *problem.parameters())):
        raise ValueError("Parametric: the model has complex variables or parameters.")
    try:
        copy = cvxpy.Problem(problem.objective, problem.constraints)  # with a cache of its own
        # Without parameters, CVXPY would choose a backend that keeps no affine maps.
        backend = None if problem.parameters() else cvxpy.SCIPY_CANON_BACKEND
        data, chain, _ = copy.get_problem_data(_Capture(), enforce_dpp=True, canon_backend=backend)
    except cvxpy.SolverError:
        raise ValueError(
            "Parametric: the model is no LP. Its objective and constraints must be affine or "
            "piecewise linear, without squares, Euclidean norms or other cones."
        ) from None
    return data["program"], chain


def _selection(indices: np.ndarray, size: int) -> sparse.csr_array:
    """Build the matrix that picks these entries of a vector. A negative index picks zero."""
    (used,) = np.nonzero(indices >= 0)
    return sparse.csr_array((np.ones(len(used)), (used, indices[used])), (len(indices), size))


def _only(mask: np.ndarray) -> sparse.csr_array:
    return _selection(np.where(mask, np.arange(len(mask)), -1), len(mask))


def _numbered(shape: tuple[int, ...], first: int, order: Any) -> np.ndarray:
    """Number an array's entries from `first + 1`, so that zero can stand for none."""
    return (first + 1.0 + np.arange(np.prod(shape, dtype=int))).reshape(shape, order=order)


def _indices(numbered: Any, order: Any) -> np.ndarray:
    dense = numbered.toarray() if sparse.issparse(numbered) else np.asarray(numbered)
    return np.rint(dense).astype(int).ravel(order) - 1


def _parameter_selection(program: Any, chain: Any, parameters: Sequence[Any]) -> sparse.csr_array:
    """Map all values, flattened by rows, and then 1, to CVXPY's vector of parameters."""
    starts = np.cumsum([0, *(parameter.size for parameter in parameters)])
    numbers = {p.id: _numbered(p.shape, at, "C") for p, at in zip(parameters, starts, strict=False)}
    for reduction in chain.reductions:
        numbers = reduction.param_forward(numbers)
    indices = np.full(program.total_param_size + 1, starts[-1])
    for parameter in program.parameters:
        first = program.param_id_to_col[parameter.id]
        indices[first : first + parameter.size] = _indices(numbers[parameter.id], "F")
    return _selection(indices, starts[-1] + 1)


def _variable_selection(program: Any, chain: Any, variable: Any, width: int) -> sparse.csr_array:
    numbers = {
        each.id: _numbered(each.shape, program.var_id_to_col[each.id], "F")
        for each in program.variables
    }
    for reduction in reversed(chain.reductions):
        numbers = reduction.var_forward(numbers)
    return _selection(_indices(numbers[variable.id], "C"), width)


def _rows_of(program: Any, chain: Any, constraint: Any) -> sparse.csr_array:
    place = [each.id for each in program.constraints].index(
        chain.compose_constr_id_map().get(constraint.id, constraint.id)
    )
    first = sum(each.size for each in program.constraints[:place])
    return _selection(_indices(_numbered(constraint.shape, first, "F"), "C"), program.constr_size)


def _bound_entries(row: np.ndarray, col: np.ndarray, data: Any, is_equality: np.ndarray) -> Any:
    """Find the inequalities of one constant entry that become bounds: one for each side."""
    slopes, is_constant = data[:, [-1]].toarray().ravel(), np.diff(data[:, :-1].indptr) == 0
    is_alone = np.bincount(row, minlength=len(is_equality))[row] == 1
    (single,) = np.nonzero(is_alone & is_constant & ~is_equality[row] & (slopes != 0))
    return single[np.unique(2 * col[single] + (slopes[single] > 0), return_index=True)[1]]


def _field(coefficients: sparse.csr_array, sizes: list[int], offset: Any) -> Field:
    constant, ends = coefficients[:, [-1]].toarray().ravel() + offset, np.cumsum(sizes)
    maps: dict[int, Affine] = {}
    for place, (size, end) in enumerate(zip(sizes, ends, strict=True)):
        if (block := coefficients[:, end - size : end]).count_nonzero():
            maps[place] = Affine(block, 0.0 if maps else constant)
    return Field(constant, maps)
