"""Searches for false bounds and Farkas certificates, in exact arithmetic."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxmwu as mwu
from jaxmwu.front_ends.adapter import solve_named
from jaxmwu.front_ends.single_entries import SingleEntries
from jaxmwu.problems.named import NamedLP, general_lp
from tests.support import exact_referee as referee
from tests.support.exact_referee import Exact, dot, exact
from tests.support.ill_conditioned import Data, general_lps, network_data, nonnegative_lps

_NODES, _SOURCES, _SINKS = 5, [0, 1, 1], [3, 4, 2]
_ENDS = np.array([[0, 1, 2, 3, 4, 0, 2, 3, 1], [1, 2, 3, 4, 0, 2, 1, 1, 4]])


class Case(NamedTuple):
    """A batch, and what one member's answer proves of its minimum, with costs and without.

    Both get the member's index and its solution. The minimum of a maximisation is its negative.
    """

    problem: Any
    bound: Callable[[int, Any], Exact]
    farkas: Callable[[int, Any], Exact] = lambda *_: referee.NOTHING


@dataclass(frozen=True)
class Way:
    kind: str
    method: str
    jit: bool = False
    most_steps: int = 3000
    traced: bool = False  # inside a caller's program, where the kernels get rounded data


def _lp_bound(lps: Data, c: np.ndarray, y: Callable[[Any], Any], member: int, found: Any) -> Exact:
    A, row_low, row_high, _, low, high = (exact(part[member]) for part in lps)
    return referee.lp_bound(A, row_low, row_high, exact(c[member]), low, high, exact(y(found)))


def _lp_case(problem: Any, lps: Data, y: Callable[[Any], Any]) -> Case:
    return Case(problem, partial(_lp_bound, lps, lps.c, y), partial(_lp_bound, lps, 0 * lps.c, y))


def _program(random: np.random.Generator, count: int) -> Case:
    lps, sign = general_lps(random, count), random.choice([1, -1])
    problem = mwu.LinearProgram(*lps[:3], sign * lps.c, lps.low, lps.high, maximize=sign < 0)
    return _lp_case(problem, lps, lambda found: sign * found.y)


def _nonnegative(kind: str, random: np.random.Generator, count: int, signed: bool) -> Case:
    A, least, most, c, low, high = nonnegative_lps(random, count)
    c = c if signed else np.abs(c)
    upper = None if kind.endswith("unbounded") else high
    high = np.full_like(high, np.inf) if upper is None else high
    if kind.startswith("packing"):
        lps = Data(A, most - np.inf, most, -c, low, high)
        return _lp_case(mwu.Packing(A, most, c, upper), lps, lambda found: -found.y)
    if kind.startswith("covering"):
        lps = Data(A, least, least + np.inf, c, low, high)
        return _lp_case(mwu.Covering(A, least, c, upper), lps, lambda found: found.y)
    sign, signs = -1 if kind == "mixed max" else 1, np.repeat([-1, 1], A.shape[1])
    limits = np.c_[most - np.inf, least], np.c_[most, least + np.inf]
    lps = Data(np.concatenate([A, A], 1), *limits, sign * c, low, high)
    problem = mwu.Mixed(A, most, A, least, None if kind == "stretch" else c, high, sign < 0)
    case = _lp_case(problem, lps, lambda found: signs * found.y)

    def stretch(member: int, found: Any) -> Exact:
        spent = dot(exact(most[member]), exact(found.y[: A.shape[1]]))
        return max(case.farkas(member, found) / spent + 1, 0) if spent else 0

    return case._replace(bound=stretch) if kind == "stretch" else case


def _flow(kind: str, random: np.random.Generator, count: int, signed: bool) -> Case:
    graph, ends = mwu.Graph(_ENDS[0], _ENDS[1], _NODES), _ENDS.T.tolist()
    data = network_data(random, count, _ENDS)
    capacity, cost = data["capacity"], data["cost"] if signed else np.abs(data["cost"])
    has_one_pair = kind == "max flow" or (kind == "min cost" and random.random() < 0.5)
    pairs = (_SOURCES[:1], _SINKS[:1]) if has_one_pair else (_SOURCES, _SINKS)
    demand = random.choice([0.1, 1, 1, 1e-4], (count, len(pairs[0])))

    def priced(member: int, found: Any) -> tuple[Exact, Any]:
        arcs = [(*pair, price) for pair, price in zip(ends, exact(found.y), strict=True)]
        return dot(exact(capacity[member]), exact(found.y)), referee.path_prices(
            _NODES, arcs, *pairs
        )

    def least_cost(costs: np.ndarray, member: int, found: Any) -> Exact:
        given = [exact(part[member]) for part in (capacity, demand, costs)]
        return referee.min_cost_bound(_NODES, ends, pairs, given, exact(found.y))

    def most_factor(member: int, found: Any) -> Exact:
        rent, prices = priced(member, found)
        paid = dot(exact(demand[member]), prices)
        return -rent / paid if paid else referee.NOTHING

    def most_flow(limits: np.ndarray, member: int, found: Any) -> Exact:
        rent, prices = priced(member, found)
        return -rent - dot(exact(limits[member]), (max(1 - price, 0) for price in prices))

    if kind == "min cost":
        problem = mwu.MinCostFlow(graph, capacity, *pairs, demand, cost)
        return Case(problem, partial(least_cost, cost), partial(least_cost, 0 * cost))
    if kind == "concurrent flow":
        return Case(mwu.ConcurrentFlow(graph, capacity, *pairs, demand), most_factor)
    if kind == "max flow":
        return Case(mwu.MaxFlow(graph, capacity, *pairs), partial(most_flow, demand + np.inf))
    return Case(mwu.MulticommodityFlow(graph, capacity, *pairs, demand), partial(most_flow, demand))


def _design(random: np.random.Generator, count: int) -> Case:
    """What is built nearly meets the requirements, so that the bound's terms cancel."""
    data, shape = network_data(random, count, _ENDS), (count, _ENDS.shape[1])
    cost, upper = np.abs(data["cost"]) + 0.1, data["capacity"]
    large = random.choice([0, 0.1, 2000, 1e6], (count, 1))
    built, need = (
        large * random.choice([0, 1, 1, 1], shape),
        3 * large + random.choice([0.3, 1], (count, 3)),
    )
    graph = mwu.Graph(_ENDS[0], _ENDS[1], _NODES, directed=False)

    def proved(cost: np.ndarray, member: int, found: Any) -> Exact:
        cuts, y = found.cuts[found.y != 0], exact(found.y[found.y != 0])
        usage = exact(1 * (cuts[:, _ENDS[0]] != cuts[:, _ENDS[1]]))
        needs = exact((need[member] * (cuts[:, _SOURCES] != cuts[:, _SINKS])).max(1))
        least = [n - dot(row, exact(built[member])) for n, row in zip(needs, usage, strict=True)]
        bounds = exact(0 * cost[member]), exact(upper[member])
        return referee.lp_bound(usage, least, [math.inf] * len(y), exact(cost[member]), *bounds, y)

    problem = mwu.NetworkDesign(graph, cost, _SOURCES, _SINKS, need, upper, built)
    return Case(problem, partial(proved, cost), partial(proved, 0 * cost))


_LINEAR = "packing", "packing unbounded", "covering", "covering unbounded"
_MIXED = "mixed min", "mixed max", "stretch"
_FLOWS = "max flow", "total flow", "concurrent flow"
WAYS = (
    Way("program", "coordinate", most_steps=20_000),
    Way("program", "primal_dual", most_steps=12_000),
    Way("program", "primal_dual", jit=True, most_steps=12_000),
    Way("program", "coordinate", most_steps=20_000, traced=True),
    Way("linprog", "auto", most_steps=5000),
    *(
        Way(kind, method, most_steps=1000)
        for kind in _LINEAR + _MIXED
        for method in ("coordinate", "primal_dual", "mwu", "nesterov")
    ),
    *(Way(kind, "primal_dual", jit=True, most_steps=1000) for kind in ("covering", "mixed min")),
    *(
        Way(kind, method, most_steps=8)
        for kind in (*_FLOWS, "min cost", "design")
        for method in ("coordinate", "primal_dual")
    ),
    Way("min cost", "coordinate", most_steps=8, traced=True),
    Way("min cost", "primal_dual", jit=True, most_steps=8),
    *(Way(kind, method, most_steps=8) for kind in _FLOWS for method in ("mwu", "nesterov")),
    Way("concurrent flow", "mwu_mincost", most_steps=8),
    Way("design", "mwu", most_steps=8),
    *(Way("program", method, most_steps=2000) for method in ("auto", "interior_point", "simplex")),
    Way("program", "interior_point", jit=True, most_steps=100),
    Way("program", "auto", most_steps=2000, traced=True),
    Way("linprog", "primal_dual", most_steps=5000),
    *(
        Way(kind, method, most_steps=100)
        for kind in _LINEAR + _MIXED
        for method in ("interior_point", "simplex")
    ),
)


def _case(way: Way, random: np.random.Generator, count: int) -> Case:
    signed = not way.method.startswith(("mwu", "nesterov"))
    if way.kind in _LINEAR + _MIXED:
        return _nonnegative(way.kind, random, count, signed)
    if way.kind == "design":
        return _design(random, count)
    return (
        _program(random, count) if way.kind == "program" else _flow(way.kind, random, count, signed)
    )


def _false_claims(case: Case, member: int, found: Any, sign: int = 1) -> Iterator[str]:
    if found.status == mwu.Status.INFEASIBLE and not case.farkas(member, found) > 0:
        yield "y is no Farkas certificate"
    if found.status <= mwu.Status.STEP_LIMIT:
        proved, claimed = case.bound(member, found), exact(sign * found.bound)
        if not claimed <= proved:
            yield f"the bound is {float(claimed)!r}, but y proves {float(proved)!r}"


def _by_solve(way: Way, random: np.random.Generator, count: int) -> tuple[Any, list[str]]:
    case, in_float64 = _case(way, random, count), bool(random.random() < 0.5)
    # Few distinct limits, because each one ends a block of steps for all members.
    limits = [0, *np.ceil(way.most_steps ** random.random(2)), way.most_steps, way.most_steps]
    eps = random.choice([1e-2, 1e-4, 1e-9 if in_float64 else 1e-5], count)
    with jax.enable_x64(in_float64):
        solve = partial(mwu.solve, case.problem, eps, way.method, jit=way.jit)
        found = jax.device_get(
            (jax.jit(solve) if way.traced else solve)(random.choice(limits, count))
        )
    faults = [f"verify: {fault}" for fault in mwu.verify(case.problem, found).faults]
    for member in range(count):
        one = jax.tree.map(lambda leaf, member=member: leaf[member], found)
        claims = _false_claims(case, member, one, -1 if case.problem.maximize else 1)
        faults += [f"member {member}: {claim}" for claim in claims]
    return _counted(found.status, found.bound), [f"{found.eps.dtype}, {fault}" for fault in faults]


def _by_front_end(way: Way, random: np.random.Generator, count: int) -> tuple[Any, list[str]]:
    """By what `linprog`, CVXPY and files call, since SciPy's result has no Farkas certificate."""
    drawn = general_lps(random, count - count // 4), nonnegative_lps(random, count // 4)
    lps = Data(*map(np.concatenate, zip(*drawn, strict=True)))
    case, answers, faults = _lp_case(None, lps, lambda found: found.y), [], []
    for member, (A, *vectors) in enumerate(zip(*lps, strict=True)):
        singles = SingleEntries(general_lp(A, *(vector[None] for vector in vectors)), A)
        steps = random.choice([int(way.most_steps ** random.random()), way.most_steps])
        lp = NamedLP(singles.problem, "0123", "012345")
        found = singles.restored(solve_named(lp, random.choice([1e-4, 1e-8]), way.method, steps))
        answers.append(jax.tree.map(lambda part: part[0], found))
        faults += [
            f"member {member}: {claim}" for claim in _false_claims(case, member, answers[-1])
        ]
    return _counted([one.status for one in answers], [one.bound for one in answers]), faults


def _counted(status: Any, bound: Any) -> Counter[str]:
    counts = Counter(mwu.Status(code).name for code in np.ravel(status).tolist())
    counts.update({"members": len(status), "finite bounds": int(np.isfinite(bound).sum())})
    return counts


def search(way: Way, count: int, seed: Any) -> tuple[Counter[str], list[str]]:
    """Solve one batch, and give its counts and its false claims."""
    by = _by_front_end if way.kind == "linprog" else _by_solve
    with warnings.catch_warnings(action="ignore"):
        counts, faults = by(way, np.random.default_rng(seed), count)
    return counts, [f"{way}, seed {seed}, {fault}" for fault in faults]
