"""Problems that share no structure: LPs with patterns of their own, or flows on many graphs.

Those of one size class share a program. An accelerator runs it on all of them at once, with their
blueprints stacked. A CPU gains nothing from that, so each core runs it on one after another.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxmwu.engine import executors
from jaxmwu.engine.chunks import cut_solution, note_finished, on_threads, padded_members
from jaxmwu.engine.form import Blueprint
from jaxmwu.engine.placement import Jit, Request, on_host, solve_on_numpy
from jaxmwu.engine.program import Members, Plan, solve_members
from jaxmwu.engine.watching import current_watch
from jaxmwu.linalg.arrays import on_accelerator
from jaxmwu.linalg.host import cores
from jaxmwu.linalg.sizes import Fit, size_class
from jaxmwu.problems.solution import Solution


def solve_unlike(requests: Sequence[Request], jit: Jit) -> list[Solution]:
    """Each request has one member, and so has each solution, which is on the host."""
    requests, watch = [on_host(request) for request in requests], current_watch()
    forms = [request.form_type(request.problem, Fit.WIDE_CLASS) for request in requests]
    # The list is one piece of work, though its members may differ in class.
    key = "list", *{type(request.problem) for request in requests}
    if jit == "auto":
        expected = sum(form.footprint.work for form in forms)
        solutions = executors.LEDGER.try_on_numpy(
            key, expected, lambda meter: [solve_on_numpy(request, meter) for request in requests]
        )
        if solutions is not None:
            return solutions
    executors.LEDGER.note(key, math.inf)

    def prepared(index: int) -> tuple[Plan, Blueprint, Members]:
        request, form = requests[index], forms[index]
        return request.plan(form), form.blueprint(), padded_members(form, request.members(form))

    def finished(index: int, solution: Solution) -> Solution:
        note_finished(watch, requests[index].name, solution)
        return cut_solution(forms[index], solution, 1)

    def alone(index: int) -> Solution:
        return finished(index, jax.tree.map(np.asarray, executors.traced(*prepared(index))))

    if not on_accelerator():
        return on_threads(alone, range(len(requests)), cores(), watch)
    groups: dict[Hashable, dict[int, Any]] = defaultdict(dict)
    for index, work in enumerate(map(prepared, range(len(requests)))):
        leaves, structure = jax.tree.flatten(work)
        groups[structure, *((leaf.shape, leaf.dtype) for leaf in leaves)][index] = work
    found: dict[int, Solution] = {}
    for group in groups.values():
        indices = list(group)
        most = requests[indices[0]].most_at_once(forms[indices[0]])
        for own in (indices[first : first + most] for first in range(0, len(indices), most)):
            works = [group[index] for index in np.resize(own, min(size_class(len(own), 1), most))]
            stacked = jax.device_get(
                _side_by_side(*jax.tree.map(lambda *leaves: np.stack(leaves), *works))
            )
            found |= {index: jax.tree.map(itemgetter(k), stacked) for k, index in enumerate(own)}
    return [finished(index, found[index]) for index in range(len(requests))]


_side_by_side = jax.jit(jax.vmap(solve_members))
