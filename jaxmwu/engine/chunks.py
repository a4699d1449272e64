"""Cuts a batch into chunks of one shape, pads them for compiled code, and trims the results."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmwu.engine.batching import count_members, flatten_batch
from jaxmwu.engine.flat_solve import Members, Plan
from jaxmwu.engine.form import Arrays, Form
from jaxmwu.engine.loop import Method
from jaxmwu.engine.padding import cut, pad
from jaxmwu.engine.place import Place
from jaxmwu.engine.progress import Criteria
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.solution import Solution


@dataclass(frozen=True)
class Request:
    """A flat batch, and how to solve it."""

    form_type: Callable[[Any, Fit], Form]
    problem: Any
    criteria: Criteria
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
        return self.problem, self.criteria, self.start

    def cast(self) -> Request:
        """Cast the data to the solve's precision. Only the kernels read either precision."""
        members = (count_members(self.arrays),)
        return replace(self, problem=flatten_batch(self.problem, members, self.criteria.eps.dtype))

    def on_host(self) -> Request:
        return self.with_arrays(jax.tree.map(np.asarray, self.arrays))

    def with_arrays(self, arrays: Any) -> Request:
        problem, criteria, start = arrays
        return replace(self, problem=problem, criteria=criteria, start=start)

    def plan(self, form: Form) -> Plan:
        unbounded = tuple(name for name, given in form.fields.items() if given.unbounded)
        signed = tuple(name for name, given in form.fields.items() if given.signed)
        masks = tuple((name, given.mask) for name, given in form.fields.items() if given.mask)
        return Plan(self.methods, self.history, unbounded, signed, masks)

    def members(self, form: Form) -> Members:
        return Members(
            {name: given.values for name, given in form.fields.items()}, self.criteria, self.start
        )

    def most_at_once(self, form: Form, place: Place) -> int:
        """Count the members that one device takes at once. A CPU takes what fits its cache."""
        needed = form.footprint.floats * self.criteria.eps.dtype.itemsize
        most = self.chunk_size or max(1, place.memory // needed)
        return min(most, form.footprint.lanes) if place.for_cpu else most


def even_size(members: int, most: int, shares: int) -> int:
    """Size the fewest chunks of at most `most` members that devices or threads share evenly."""
    return -(-members // (shares * -(-members // (most * shares))))


def chunk_of(members: Members, start: int, stop: int, size: int) -> Members:
    """Cut out a chunk, and pad it with copies of its last member, which are not solved."""
    index = np.arange(start, start + size)

    def part(leaf: Array) -> Array:
        if len(leaf) == 1:
            return leaf
        return leaf[start:stop] if stop == start + size else leaf[np.minimum(index, stop - 1)]

    chunk = jax.tree.map(part, members)
    eps, max_steps = chunk.criteria
    max_steps = max_steps * (index < stop) - (index >= stop).astype(np.int32)
    return chunk._replace(criteria=Criteria(eps + np.zeros(size, eps.dtype), max_steps))


def padded_members(form: Form, members: Members) -> Members:
    data = {
        name: pad(members.data[name], given.axes, given.fill) for name, given in form.fields.items()
    }
    start = members.start and {
        name: pad(part, form.answer[name]) for name, part in members.start.items()
    }
    return Members(data, members.criteria, start)


def cut_solution(form: Form, solution: Solution, members: int) -> Solution:
    if len(solution.status) > members:
        solution = jax.tree.map(lambda leaf: leaf[:members], solution)
    arrays = {"x": solution.x, "y": solution.y, **solution.details}
    arrays = {name: cut(part, form.answer.get(name, ())) for name, part in arrays.items()}
    return replace(solution, x=arrays.pop("x"), y=arrays.pop("y"), details=arrays)
