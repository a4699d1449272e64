"""Varies the members of a batch at random."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from jaxmwu.bench.config import Instances, Perturbation
from jaxmwu.io.model import Model
from jaxmwu.io.names import numbered_if_repeated
from jaxmwu.problems.flows import FlowProblem
from jaxmwu.problems.graph import Graph
from jaxmwu.problems.linear import Mixed
from jaxmwu.problems.matrix import host_matrix
from jaxmwu.problems.program import LinearProgram


def members_at(problem: Any, indices: np.ndarray) -> Any:
    """Take members of a batch with one axis. Shared fields stay shared."""

    def taken(name: str, field: Any) -> Any:
        if field.ndim == problem._numeric[name]:
            return field
        if not hasattr(field, "pattern"):
            return np.asarray(field)[indices % len(field)]
        parts = {"data": (field.data, 1), "places": (field.places, 2)}
        batched = {key: part for key, (part, axes) in parts.items() if np.ndim(part) > axes}
        return replace(field, **{key: part[indices % len(part)] for key, part in batched.items()})

    return problem._with(**{name: taken(name, field) for name, field in problem._fields().items()})


def varied(
    model: Model, settings: Instances, size: int | None, random: np.random.Generator
) -> Model:
    """Repeat a file's members up to the batch size, and perturb each copy."""
    problem: Any = model.problem
    batch, names = problem.batch_shape if size is None else (size,), model.members
    if problem.batch_shape not in ((), batch):
        repeated = np.arange(batch[0]) % problem.batch_shape[0]
        problem, names = members_at(problem, repeated), names and [names[at] for at in repeated]
    if settings.perturb is not None:
        problem = _perturbed(problem, settings.perturb, batch, random)
    if isinstance(count := settings.link_failures, int) and count:
        graph = require_flow(problem).graph
        failed, lost = _failed(graph, count, batch, random)
        problem = problem._with(capacity=np.where(failed, 0, problem.capacity))
        names = (
            [f"{links}, {name}" for links, name in zip(lost, names, strict=True)] if names else lost
        )
    if batch and not problem.batch_shape:
        fields = problem._fields()
        name = next(name for name in ("c", "cost", "capacity", "b_pack") if name in fields)
        problem = problem._with(
            **{name: np.broadcast_to(fields[name], (*batch, len(fields[name])))}
        )
    return replace(model, problem=problem, members=names and numbered_if_repeated(names))


def require_flow(problem: object) -> FlowProblem:
    if not isinstance(problem, FlowProblem):
        raise ValueError("link_failures needs a flow problem.")
    return problem


def field_named(problem: Any, name: str) -> str:
    """Resolve `rhs` and `b`, each of which stands for the other where a problem has only that."""
    if name in ("rhs", "b"):
        return (
            "b"
            if "b" in problem._numeric
            else "rhs"
            if isinstance(problem, LinearProgram)
            else name
        )
    return name


def _perturbed(problem: Any, draws: Perturbation, batch: Any, random: np.random.Generator) -> Any:
    name, fields = field_named(problem, draws.field), problem._fields()

    def factors(size: int) -> np.ndarray:
        return random.uniform(draws.low, draws.high, (*batch, size))

    if name == "rhs" and isinstance(problem, LinearProgram):
        both = factors(problem.A.shape[-2])
        return problem._with(row_lower=problem.row_lower * both, row_upper=problem.row_upper * both)
    if name == "rhs" and isinstance(problem, Mixed):
        (_,), (rows,) = problem._answer_shapes()
        packs, covers = np.split(
            factors(rows)[..., _first_equal_row(problem)], [problem.A_pack.shape[-2]], -1
        )
        return problem._with(b_pack=problem.b_pack * packs, b_cover=problem.b_cover * covers)
    if name not in fields:
        raise ValueError(
            f"perturb.field is {name!r}, but this problem has only {', '.join(fields)}."
        )
    return problem._with(**{name: fields[name] * factors(fields[name].shape[-1])})


def _first_equal_row(problem: Mixed) -> np.ndarray:
    """Give both rows of an equality one number, judged by the first member's matrices."""
    first = members_at(problem, np.zeros((), int))
    rows = sparse.vstack(
        [sparse.csr_array(host_matrix(A)) for A in (first.A_pack, first.A_cover)]
    ).tolil()
    seen: dict[tuple[float, ...], int] = {}
    keys = zip(rows.rows, rows.data, strict=True)
    return np.array(
        [seen.setdefault((*cols, *values), row) for row, (cols, values) in enumerate(keys)]
    )


def _failed(
    graph: Graph, count: int, batch: Any, random: np.random.Generator
) -> tuple[np.ndarray, list[str]]:
    """Fail all edges between random pairs of neighbours. Gives their mask, and members' names."""
    ends, link = np.unique(np.sort([graph.tails, graph.heads], axis=0), axis=1, return_inverse=True)
    is_down = random.random((*batch, ends.shape[1])).argsort(-1) < count
    names = [
        " and ".join("--".join(map(str, map(graph.node_name, pair))) for pair in ends.T[mask])
        + " down"
        for mask in np.atleast_2d(is_down)
    ]
    return is_down[..., link.reshape(-1)], names
