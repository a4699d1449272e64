"""Solves lists of problems. Those with one structure form a batch, as do padded small LPs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxmwu.engine.batching import working_dtype
from jaxmwu.engine.running import beside
from jaxmwu.problems.base import Problem
from jaxmwu.problems.inputs import as_array, is_traced
from jaxmwu.problems.linear import LinearProblem, sides
from jaxmwu.problems.matrix import SparseMatrix, host_matrix
from jaxmwu.problems.solution import Solution

# Larger problems gain nothing from company, and keep their own fast layout.
_MAX_PADDED_ENTRIES = 1 << 16
_MIN_SIZE = 16
# Fewer problems than this are not worth programs of their own.
_MIN_APART = 4


def for_each_problem(name: str, value: object, problems: Sequence[Problem]) -> Callable[[Any], Any]:
    """Make a lookup of an option by list position. It has one value, or one for each problem."""
    array = None if value is None else as_array("solve", name, value)
    if array is None or array.ndim == 0:
        return lambda _: value
    if len(array) == len(problems):
        return lambda places: array[np.asarray(places)]
    if all(problem.batch_shape for problem in problems) or array.size == 1:
        return lambda _: array.reshape(()) if array.size == 1 else array  # one for each member
    raise ValueError(
        f"solve: {name} has shape {array.shape}, but a list of {len(problems)} problems needs one "
        "number, or one for each problem."
    )


def starts_for(problems: Sequence[Problem], warm_starts: object) -> Sequence[Solution | None]:
    if warm_starts is None:
        return [None] * len(problems)
    if not isinstance(warm_starts, list | tuple) or len(warm_starts) != len(problems):
        raise ValueError(f"solve: warm_start must be a list of {len(problems)} solutions.")
    return warm_starts


def solve_in_groups(
    solve: Callable[[Problem, Solution | None, int | list[int]], Solution],
    solve_apart: Callable[[list[int]], list[Solution]],
    problems: Sequence[Problem],
    starts: Sequence[Solution | None],
    done: dict[int, Solution],
) -> list[Solution]:
    """Solve a list in batches. `solve` is told the list positions of each batch's members.

    `solve_apart` gets the places of the single problems that have a structure of their own.
    Those that are `done` are left alone.
    """
    solutions, groups = dict(done), defaultdict(list)
    for index, (problem, start) in enumerate(zip(problems, starts, strict=True)):
        if index not in done:
            groups[(_group_of(problem) if start is None else None) or index].append(index)
    apart = [
        group[0] for key, group in groups.items() if isinstance(key, tuple) and len(group) == 1
    ]
    if len(apart) >= _MIN_APART:
        solutions |= zip(apart, solve_apart(apart), strict=True)
    for indices in (group for group in groups.values() if group[0] not in solutions):
        members: list[Any] = [problems[index] for index in indices]
        if len(members) == 1:
            solutions[indices[0]] = solve(members[0], starts[indices[0]], indices[0])
            continue
        paddable = _is_paddable(members[0])
        stacked = _stack([_padded(member) for member in members] if paddable else members)
        batch = jax.device_get(solve(stacked, None, indices))
        for place, (index, member) in enumerate(zip(indices, members, strict=True)):
            answer = jax.tree.map(lambda leaf, place=place: leaf[place], batch)
            solutions[index] = beside(_trimmed(answer, member) if paddable else answer, members)
    return [solutions[index] for index in range(len(problems))]


def _size_class(size: int) -> int:
    return max(_MIN_SIZE, 1 << (size - 1).bit_length())


def _is_paddable(problem: Problem) -> bool:
    return isinstance(problem, LinearProblem) and all(
        matrix is None or np.prod(matrix.shape) <= _MAX_PADDED_ENTRIES
        for matrix in sides(problem)[::2]
    )


def _group_of(problem: Problem) -> tuple[Any, ...] | None:
    """Make a key that is equal for problems that can be solved together; None for a lone one."""
    if problem.batch_shape or is_traced(problem):
        return None
    if _is_paddable(problem):
        sizes = [tuple(map(_size_class, field.shape)) for field in problem._fields().values()]
        kind = type(problem), tuple(problem._fields()), getattr(problem, "maximize", None)
        return (*kind, *sizes, working_dtype(problem))
    leaves, structure = jax.tree.flatten(problem)
    return (structure, *((leaf.shape, leaf.dtype) for leaf in leaves))


def _padded(problem: Problem) -> Problem:
    """Pad an LP to its size class with zero rows and columns, which change nothing."""

    def pad(field: Any) -> np.ndarray:
        if isinstance(field, SparseMatrix):
            field = host_matrix(field).toarray().astype(field.dtype)
        return np.pad(field, [(0, _size_class(size) - size) for size in field.shape])

    return problem._with(**{name: pad(field) for name, field in problem._fields().items()})


def _stack(problems: Sequence[Problem]) -> Problem:
    def stack(*leaves: Any) -> Any:
        same = all(np.array_equal(leaves[0], leaf) for leaf in leaves[1:])
        return np.stack(leaves) if leaves[0].ndim < 2 or not same else leaves[0]

    return jax.tree.map(stack, *problems)


def _trimmed(solution: Solution, problem: LinearProblem) -> Solution:
    kept, offset = [], 0
    for matrix in sides(problem)[::2]:
        if matrix is not None:
            rows, cols = matrix.shape
            kept.append(offset + np.arange(rows))
            offset += _size_class(rows)
    return replace(solution, x=solution.x[:cols], y=solution.y[np.concatenate(kept)])
