"""Runs tensor code on a `LinearProgram` in float64, also where the results are float32."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxmwu.engine.chunks import Request
from jaxmwu.engine.handover import Solver
from jaxmwu.problems.solution import Solution


def in_float64(solve: Solver, requests: Sequence[Request]) -> list[Solution]:
    """Solve one request in float64, and certify its results as they will be rounded."""
    (request,) = requests
    dtype, form_type = request.criteria.eps.dtype, request.form_type
    leaves, rounds = jax.tree.leaves(request.problem), dtype == np.float32
    data_are_rounded = rounds and any(leaf.dtype == np.float32 for leaf in leaves)
    form: Any = partial(form_type, rounds=rounds, data_are_rounded=data_are_rounded)  # type: ignore[call-arg]
    with jax.enable_x64(True), np.errstate(over="ignore"):
        criteria = request.criteria._replace(eps=request.criteria.eps.astype(np.float64))
        start = jax.tree.map(lambda part: part.astype(np.float64), request.start)
        found = solve([replace(request, form_type=form, criteria=criteria, start=start)])
        return jax.tree.map(lambda a: a.astype(dtype) if a.dtype == np.float64 else a, found)
