"""Times one batch with one setting of the solver."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxmwu.bench.config import Config
from jaxmwu.bench.instances import builder
from jaxmwu.checks.verify import member_of, verify
from jaxmwu.engine.batching import flatten_batch, working_dtype
from jaxmwu.engine.place import Jit
from jaxmwu.front_ends.adapter import solve_named
from jaxmwu.front_ends.files import carried_over
from jaxmwu.io.model import Model
from jaxmwu.io.solutions import in_file_terms, plain, status_names
from jaxmwu.linalg.sizes import Fit
from jaxmwu.method_table import kind_of, step_limit
from jaxmwu.papers.options import MWU, MethodChoice, Nesterov
from jaxmwu.problems.solution import History, Solution, Status
from jaxmwu.solving import solve


class Setting(NamedTuple):  # one combination of a sweep
    method: str
    eps: float
    precision: str
    call: str
    jit: Jit = "auto"

    @property
    def labels(self) -> dict[str, Any]:
        """List the settings that name a job's file. The default `jit` is left out, as stored."""
        return {
            key: value for key, value in self._asdict().items() if (key, value) != ("jit", "auto")
        }


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    result = jax.block_until_ready(function())
    return result, time.perf_counter() - started


@contextmanager
def _compilations() -> Iterator[list[str]]:
    events: list[str] = []

    def listen(event: str, duration_secs: float, **_: object) -> None:
        if "compile" in event:
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def _method(name: str) -> MethodChoice:
    family, _, variant = name.partition(":")
    if not variant:
        return name
    return MWU(stop=variant) if family == "mwu" else Nesterov(constants=variant)


class Bench:
    """Times one batch. Compiled code is kept across settings, so only the first pays for it."""

    def __init__(self, model: Model, config: Config) -> None:
        self.model, self.config = model, config
        self.build, self.arrays = builder(model.problem)
        self.calls: dict[Any, tuple[Callable[..., Solution], float]] = {}
        self.setup_seconds = timed(self._tables)[1]

    def _tables(self) -> Any:
        problem = self.build(**self.arrays)
        flat = flatten_batch(problem, problem.batch_shape, working_dtype(problem))
        return kind_of(problem).form(flat, Fit.CLASS).blueprint()

    def _call(self, method: MethodChoice, style: str, jit: Jit) -> Callable[..., Solution]:
        if style == "direct":
            return lambda eps, steps: solve(self.build(**self.arrays), eps, method, steps, jit=jit)
        numeric = self.model.problem._numeric
        mapped = {
            name: values for name, values in self.arrays.items() if values.ndim > numeric[name]
        }
        if not mapped:
            raise ValueError('call = "jit_vmap" needs a batch.')

        def one(member: dict[str, Any], eps: ArrayLike, steps: Any) -> Solution:
            return solve(self.build(**self.arrays | member), eps, method, steps, jit=jit or "auto")

        compiled = jax.jit(jax.vmap(one, (0, None, None)))
        return lambda eps, steps: compiled(mapped, eps, steps)

    def measure(self, setting: Setting) -> tuple[dict[str, Any], Solution]:
        method, eps = _method(setting.method), setting.eps
        with jax.enable_x64(setting.precision == "float64"):
            steps = step_limit(self.model.problem, method, self.config.max_steps)
            key = setting._replace(eps=0)
            if key not in self.calls:
                self.calls[key] = self._call(method, setting.call, setting.jit), 0.0
            call, compile_seconds = self.calls[key]
            seconds = []
            for _ in range(self.config.repeats):
                with _compilations() as compiled:
                    solution, taken = timed(lambda: call(eps, steps))
                if compiled:
                    first, (solution, taken) = taken, timed(lambda: call(eps, steps))
                    compile_seconds += max(first - taken, 0)
                    self.calls[key] = call, compile_seconds
                seconds.append(taken)
            solution = jax.device_get(solution)
            history = (
                self._history(method, eps, steps, setting.jit) if self.config.convergence else None
            )
        shown = _in_file_terms(self.model, solution)
        members = {
            "status": np.ravel(status_names(shown.status)).tolist(),
            **{
                name: plain(np.ravel(getattr(shown, name)))
                for name in ("objective", "bound", "gap", "steps")
            },
            "by_simplex": plain(np.ravel(solution.by_simplex)),
            "verified": plain(np.ravel(verify(self.model.problem, solution).passed)),
        }
        times = {
            "setup_seconds": self.setup_seconds,
            "compile_seconds": compile_seconds,
            "solve_seconds": float(np.median(seconds)),
        }
        return {
            **times,
            "repeat_seconds": seconds,
            "members": members,
            "history": history,
        }, solution

    def _history(self, method: MethodChoice, eps: float, steps: int, jit: Jit) -> dict[str, Any]:
        """Record the first member's history, in a separate solve that is not timed."""
        shape = self.model.problem.batch_shape
        first = member_of(self.model.problem, shape, (0,) * len(shape))
        history = jax.device_get(solve(first, eps, method, steps, history=True, jit=jit).history)
        assert history is not None
        return plotted_history(history)


def plotted_history(history: History) -> dict[str, Any]:
    """Convert one member's history to JSON, keeping the last record of each step."""
    is_last = np.diff(history.steps, append=-1) != 0
    return {name: plain(part[is_last]) for name, part in history.records.items()}


def _in_file_terms(model: Model, solution: Solution) -> Solution:
    """Certify members on the file's original LP where a shift or a constant voids the gap."""
    shown = in_file_terms(model, solution)
    if model.original is None or (model.shift is None and not model.offset):
        return shown
    starts = (
        jax.tree.map(itemgetter(index), solution) for index in np.ndindex(solution.status.shape)
    )
    answers = [
        solve_named(model.original, one.eps, "coordinate", 0, carried_over(model, one))
        for one in starts
    ]
    names = "status", "objective", "bound", "gap"
    figures = {name: np.array([getattr(one, name) for one in answers]) for name in names}
    has_answer = solution.status <= Status.STEP_LIMIT
    both: Any = {name: np.where(has_answer, figures[name], getattr(shown, name)) for name in names}
    return replace(shown, **both)
