"""Chunks of a batch: padding them, running them on threads, and cutting their results back."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxmwu.engine.certificate import UNDECIDED
from jaxmwu.engine.form import Form
from jaxmwu.engine.padding import cut, pad
from jaxmwu.engine.program import Members
from jaxmwu.engine.progress import Limits
from jaxmwu.engine.watching import Watch
from jaxmwu.linalg.host import has_float64
from jaxmwu.problems.solution import Solution


def chunk_of(members: Members, start: int, stop: int, size: int) -> Members:
    """After its members come copies of the last one, which are not solved."""
    index = np.arange(start, start + size)

    def part(leaf: Any) -> Any:
        if len(leaf) == 1:
            return leaf
        return leaf[start:stop] if stop == start + size else leaf[np.minimum(index, stop - 1)]

    chunk = jax.tree.map(part, members)
    eps, max_steps = chunk.limits
    max_steps = max_steps * (index < stop) - (index >= stop).astype(np.int32)
    return chunk._replace(limits=Limits(eps + np.zeros(size, eps.dtype), max_steps))


def padded_members(form: Form, members: Members) -> Members:
    data = {name: pad(members.data[name], own.axes, own.fill) for name, own in form.fields.items()}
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


def note_finished(watch: Watch, chunk: Hashable, solution: Solution) -> None:
    if watch.show is not None:
        gap, status = np.asarray(solution.gap), np.asarray(solution.status)
        watch.note(chunk, status.size, float(gap.max(where=status <= UNDECIDED, initial=0)))


def on_threads(
    work: Callable[[Any], Any], items: Sequence[Any], threads: int, watch: Watch
) -> list[Any]:
    """After Ctrl-C or an error, the other threads end with their present stage."""
    if threads == 1:
        return [work(item) for item in items]
    wide = has_float64()

    def in_thread(item: Any) -> Any:
        with jax.enable_x64(wide):  # a thread does not inherit the caller's context
            return work(item)

    pool = ThreadPoolExecutor(threads, "jaxmwu")
    try:
        return list(pool.map(in_thread, items))
    except BaseException:
        watch.abandoned = True
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
