"""The ways to run one solve, for the tests that cross them with every problem and method."""

import functools
from contextlib import contextmanager

import jax
import pytest

import jaxmwu as mwu
from jaxmwu.engine import running
from jaxmwu.engine.place import ON_NUMPY
from jaxmwu.linalg.arrays import on_numpy

# "padded" gives NumPy what a size class's program gets, which spares compiling each pair twice.
EXECUTORS = ["numpy", "padded", "compiled"]


@contextmanager
def classes_on_numpy():
    original = running._solve_batches

    @on_numpy()
    def solve_batches(batches, _):
        padded = [running._Batch(each.request, ON_NUMPY, each.form.fit) for each in batches]
        return original(padded, ON_NUMPY)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(running, "_solve_batches", solve_batches)
        yield


@functools.cache
def solver(executor, eps, method):
    """A function of a problem with one batch axis on every field, and of a step limit."""

    def direct(problem, steps=None):
        with classes_on_numpy():
            return mwu.solve(problem, eps, method, steps, jit=executor == "padded")

    if executor != "compiled":
        return direct
    mapped = jax.jit(jax.vmap(lambda p, steps: mwu.solve(p, eps, method, steps), (0, None)))
    return lambda problem, steps=None: mapped(problem, steps)


_compilations = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: event.endswith("backend_compile_duration") and _compilations.append(1)
)


def compilations(function, *arguments, **options):
    before = len(_compilations)
    function(*arguments, **options)
    return len(_compilations) - before
