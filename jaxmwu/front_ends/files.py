"""Solving the LP of a file in the file's own terms, and the way there from the problem read."""

from __future__ import annotations

from dataclasses import replace

import jax
import numpy as np

from jaxmwu.checks.flows import dijkstra, potentials, reduced_lengths
from jaxmwu.engine.place import Jit
from jaxmwu.engine.watching import current_watch
from jaxmwu.front_ends.floors import warm_start
from jaxmwu.front_ends.general import minimise
from jaxmwu.front_ends.judging import Best, plain_ray
from jaxmwu.front_ends.polish import polished
from jaxmwu.front_ends.search import LEAST_IN_FLOAT64
from jaxmwu.io.model import Model
from jaxmwu.io.positive import recognise
from jaxmwu.papers.options import MethodChoice
from jaxmwu.problems.flows import MinCostFlow
from jaxmwu.problems.general import Answer, GeneralLP
from jaxmwu.problems.program import LinearProgram
from jaxmwu.problems.solution import Solution, Status
from jaxmwu.solving import solve

_TIGHTENING = 1e-3


def solve_file(
    model: Model, eps: float, method: MethodChoice, max_steps: int | None, jit: Jit
) -> tuple[Answer, Solution | None]:
    """The answer to `model.written`; for a network, also the flow that it came from."""
    lp = _as_minimum(model)
    if not isinstance(model.problem, MinCostFlow):
        return _in_own_sense(model, minimise(lp, eps, method, max_steps, jit=jit)), None
    best, inner_eps = Best(lp, np.array([eps])), eps
    while True:
        left = None if max_steps is None else max_steps - int(best.steps[0])
        # Lower bounds and full arcs are sent beforehand, which can cancel any number of digits.
        with jax.enable_x64(True):
            flow = jax.device_get(solve(model.problem, inner_eps, method, left, jit=jit))
        _offer(best, model, flow, polish=True)
        at_limit = flow.status != Status.SOLVED or inner_eps <= LEAST_IN_FLOAT64
        if at_limit or not best.is_open[0] or current_watch().is_stopped:
            return _in_own_sense(model, best.answer()), flow
        inner_eps = max(_TIGHTENING * inner_eps, LEAST_IN_FLOAT64)


def as_read(model: Model, answer: Answer, eps: float, method: MethodChoice) -> Solution:
    """The answer as a solution of the problem that `read` gives."""
    if isinstance(model.problem, LinearProgram):
        return _of_program(model, answer, eps)
    assert model.written is not None
    duals = -answer.duals if model.written.maximize else answer.duals
    start = warm_start(recognise(model.written), answer.x, duals)
    steps = 0 if current_watch().is_stopped else answer.steps
    solution = jax.device_get(solve(model.problem, eps, method, steps, start, jit=False))
    marks = {"by_simplex": answer.by_simplex} if answer.by_simplex else {}
    return replace(solution, details=solution.details | marks)


def _of_program(model: Model, answer: Answer, eps: float) -> Solution:
    """The figures of an LP as written are never smaller than a `LinearProgram`'s own."""
    is_proved = np.isfinite(answer.bound) or answer.status > Status.STEP_LIMIT
    return Solution(
        answer.x, answer.duals if answer.duals.size else np.zeros(1),
        answer.objective - model.offset, answer.bound - model.offset, answer.gap, answer.status,
        answer.steps, answer.violation, np.float64(eps),
        details={
            "dual_residual": np.float64(0 if is_proved else np.inf), "ray": answer.ray,
            "by_simplex": answer.by_simplex,
        },
    )  # fmt: skip


def judged(model: Model, solution: Solution) -> Answer:
    """What one solution of the problem that `read` gives is worth for the file."""
    best = Best(_as_minimum(model), np.array([solution.eps], np.float64))
    _offer(best, model, solution, polish=False)
    return _in_own_sense(model, best.answer())


def claims_of(model: Model, solution: Solution) -> Answer:
    """Such a solution in the file's terms, unjudged. Its gap does not carry over."""
    assert model.written is not None
    x, duals = _written_point(model, solution)
    objective, bound = (
        model.sign * np.asarray(part, np.float64) + model.offset
        for part in (solution.objective, solution.bound)
    )
    duals, ray = -duals if model.written.maximize else duals, plain_ray(_as_minimum(model))[0]
    unknown = np.array(np.nan)
    return Answer(
        solution.status, x, duals, ray, objective, bound, unknown, unknown, solution.steps,
        np.asarray(solution.by_simplex),
    )  # fmt: skip


def _as_minimum(model: Model) -> GeneralLP:
    lp = model.written
    assert lp is not None
    if lp.maximize:
        lp = replace(lp, cost=-lp.cost, offset=-lp.offset, maximize=False)
    return lp.take(np.newaxis)


def _in_own_sense(model: Model, answers: Answer) -> Answer:
    answer = Answer(*(part[0] for part in answers))
    if model.written is None or not model.written.maximize:
        return answer
    return answer._replace(
        duals=0 - answer.duals, objective=0 - answer.objective, bound=0 - answer.bound
    )


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _offer(best: Best, model: Model, solution: Solution, polish: bool) -> None:
    x, duals = (part[np.newaxis] for part in _written_point(model, solution))
    only = np.zeros(1, int)
    best.steps += solution.steps
    best.offer(only, x, duals)
    if solution.status == Status.INFEASIBLE:
        best.offer_farkas(only, duals)
    elif polish and best.is_open[0]:
        best.offer(only, *polished(best.lp, x, duals, best.lp.low))


def _written_point(model: Model, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """With the duals of the LP as it is minimised."""
    assert model.written is not None
    x, y = model.file_x(solution.x), np.asarray(solution.y, np.float64)
    if not isinstance(model.problem, MinCostFlow):
        return x, recognise(model.written).duals_of(y)
    distances = _potentials(model.problem, y, solution.status == Status.INFEASIBLE)
    arcs, nodes = model.written.cost.size, model.written.row_low.size
    return x[0, :arcs], -distances[:nodes]


def _potentials(problem: MinCostFlow, prices: np.ndarray, infeasible: bool) -> np.ndarray:
    """Distances from the one source. Nodes that it cannot reach lie at the greatest of them."""
    lengths = np.maximum(prices, 0) + (0 if infeasible else problem.cost)
    lengths = np.where(problem.capacity > 0, lengths, np.inf)
    shift, _ = potentials(problem.graph, lengths, upward=True)
    lengths = np.maximum(reduced_lengths(problem.graph, lengths, shift), 0)
    distance = dijkstra(problem.graph, lengths, problem.pairs.roots)[0]
    cut_off = np.isinf(distance)
    if infeasible and cut_off[problem.sinks[problem.demand > 0]].any():
        return 1.0 * cut_off
    return np.minimum(distance, distance[~cut_off].max()) + shift
