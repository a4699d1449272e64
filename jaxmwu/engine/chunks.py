"""A batch in chunks of one shape: padding them for a program, and cutting their results back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmwu.engine.batching import count_members, flatten_batch
from jaxmwu.engine.form import Arrays, Form
from jaxmwu.engine.loop import Method
from jaxmwu.engine.padding import cut, pad
from jaxmwu.engine.place import Place
from jaxmwu.engine.program import Members, Plan
from jaxmwu.engine.progress import Limits
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.solution import Solution


@dataclass(frozen=True)
class Request:
    """A flat batch, and how to solve it."""

    form_type: Callable[[Any, Fit], Form]
    problem: Any
    limits: Limits
    start: Arrays | None
    methods: tuple[Method, ...]
    history: bool
    chunk_size: int | None
    name: object = field(default_factory=object)  # under which its progress is noted
    choice: Any = "coordinate"  # the method's name or its options, as the user gave it
    is_translated: bool = False  # whether it stands for a packing, covering or mixed LP
    factor_budget: Any = None  # if the interior point's kernel is to solve it

    @property
    def arrays(self) -> Any:
        return self.problem, self.limits, self.start

    def cast(self) -> Request:
        """In the precision of the solve. Only the kernels read data in whichever they are."""
        members = (count_members(self.arrays),)
        return replace(self, problem=flatten_batch(self.problem, members, self.limits.eps.dtype))

    def on_host(self) -> Request:
        return self.with_arrays(jax.tree.map(np.asarray, self.arrays))

    def with_arrays(self, arrays: Any) -> Request:
        problem, limits, start = arrays
        return replace(self, problem=problem, limits=limits, start=start)

    def plan(self, form: Form) -> Plan:
        unbounded = tuple(name for name, given in form.fields.items() if given.unbounded)
        signed = tuple(name for name, given in form.fields.items() if given.signed)
        masks = tuple((name, given.mask) for name, given in form.fields.items() if given.mask)
        return Plan(self.methods, self.history, unbounded, signed, masks)

    def members(self, form: Form) -> Members:
        return Members(
            {name: given.values for name, given in form.fields.items()}, self.limits, self.start
        )

    def most_at_once(self, form: Form, place: Place) -> int:
        """On one device. A CPU takes what stays in its cache."""
        needed = form.footprint.floats * self.limits.eps.dtype.itemsize
        most = self.chunk_size or max(1, place.memory // needed)
        return min(most, form.footprint.lanes) if place.for_cpu else most


def even_size(members: int, most: int, shares: int) -> int:
    """Of the fewest chunks of at most `most` members, that some devices or threads share evenly."""
    return -(-members // (shares * -(-members // (most * shares))))


def chunk_of(members: Members, start: int, stop: int, size: int) -> Members:
    """After its members come copies of the last one, which are not solved."""
    index = np.arange(start, start + size)

    def part(leaf: Array) -> Array:
        if len(leaf) == 1:
            return leaf
        return leaf[start:stop] if stop == start + size else leaf[np.minimum(index, stop - 1)]

    chunk = jax.tree.map(part, members)
    eps, max_steps = chunk.limits
    max_steps = max_steps * (index < stop) - (index >= stop).astype(np.int32)
    return chunk._replace(limits=Limits(eps + np.zeros(size, eps.dtype), max_steps))


def padded_members(form: Form, members: Members) -> Members:
    data = {
        name: pad(members.data[name], given.axes, given.fill) for name, given in form.fields.items()
    }
    start = members.start and {
        name: pad(part, form.answer[name]) for name, part in members.start.items()
    }
    return Members(data, members.limits, start)


def cut_solution(form: Form, solution: Solution, members: int) -> Solution:
    if len(solution.status) > members:
        solution = jax.tree.map(lambda leaf: leaf[:members], solution)
    arrays = {"x": solution.x, "y": solution.y, **solution.details}
    arrays = {name: cut(part, form.answer.get(name, ())) for name, part in arrays.items()}
    return replace(solution, x=arrays.pop("x"), y=arrays.pop("y"), details=arrays)
