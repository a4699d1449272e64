"""Times OR-Tools on the pickled flow problem that it reads, from the arrays to the flows.

It needs a process of its own, since its copy of HiGHS clashes with `highspy`.
"""

from __future__ import annotations

import pickle
import sys
import time
from typing import Any

import numpy as np
from ortools.graph.python import max_flow, min_cost_flow

_ENOUGH_SECONDS = 20  # after which a call is not repeated


def maximum(tails: Any, heads: Any, capacity: Any, source: int, sink: int) -> int:
    solver = max_flow.SimpleMaxFlow()
    arcs = solver.add_arcs_with_capacity(tails, heads, capacity)
    assert solver.solve(source, sink) == solver.OPTIMAL
    solver.flows(arcs)
    return solver.optimal_flow()


def cheapest(tails: Any, heads: Any, capacity: Any, cost: Any, supply: Any) -> int:
    solver = min_cost_flow.SimpleMinCostFlow()
    arcs = solver.add_arcs_with_capacity_and_unit_cost(tails, heads, capacity, cost)
    solver.set_nodes_supplies(np.arange(len(supply), dtype=np.int32), supply)
    assert solver.solve() == solver.OPTIMAL
    solver.flows(arcs)
    return solver.optimal_cost()


def main() -> None:
    arguments, repeats = pickle.load(sys.stdin.buffer)
    solve: Any = cheapest if "cost" in arguments else maximum
    seconds: list[float] = []
    while len(seconds) < repeats and sum(seconds) < _ENOUGH_SECONDS:
        started = time.perf_counter()
        optimum = solve(**arguments)
        seconds.append(time.perf_counter() - started)
    pickle.dump((optimum, seconds), sys.stdout.buffer)


if __name__ == "__main__":
    main()
