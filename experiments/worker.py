"""Solves in a process of its own, for the pickled `Call` and gaps that it reads."""

from __future__ import annotations

import pickle
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class Call(NamedTuple):
    kind: str  # the name of a problem class
    graph: tuple[Any, ...] | None  # the arguments of `Graph`
    arguments: dict[str, Any]
    style: str  # "first", "direct", "jit", "jit_vmap", "grad", "round" or "rounding"


def peak_bytes() -> int:
    """Linux only. `getrusage` would count the memory of the process that started this one."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def prepared(call: Call) -> tuple[Callable[[], Any], Callable[..., Any]]:
    """Functions that build the problem, and that solve it to some eps."""
    import jax

    import jaxmwu as mwu

    graph = () if call.graph is None else (mwu.Graph(*call.graph),)

    def build(**changed: Any) -> Any:
        return getattr(mwu, call.kind)(*graph, **call.arguments | changed)

    if call.style in ("round", "rounding"):
        return build, lambda eps: mwu.round_design(build(), eps).relaxation
    if call.style == "jit_vmap":
        mapped = jax.jit(jax.vmap(lambda c, eps: mwu.solve(build(c=c), eps), (0, None)))
        return build, lambda eps: mapped(call.arguments["c"], eps)
    if call.style == "grad":
        value_and_x = jax.value_and_grad(lambda c, eps: mwu.value(build(c=c), eps).sum())
        return build, lambda eps: value_and_x(call.arguments["c"], eps)
    if call.style == "jit":
        program = jax.jit(mwu.solve).lower(build(), 1e-3).compile()
        return build, lambda eps: program(build(), eps)
    return build, lambda eps: mwu.solve(build(), eps)


def main() -> None:
    started = time.perf_counter()
    import jax.numpy

    figures: dict[str, Any] = {"import_seconds": time.perf_counter() - started, "compilations": 0}

    def count(event: str, duration_secs: float, **_: Any) -> None:
        figures["compilations"] += event.endswith("backend_compile_duration")

    jax.monitoring.register_event_duration_secs_listener(count)
    call, solve = Call(*pickle.load(sys.stdin.buffer)), None
    if call.style not in ("first", "round"):  # only these count the imports and JAX's start
        import jaxmwu

        _ = jaxmwu.solve, jaxmwu.value, jaxmwu.round_design, jax.device_put(0)
    while (eps := pickle.load(sys.stdin.buffer)) is not None:
        started = time.perf_counter()
        if solve is None:
            build, solve = prepared(call)
        solution = jax.block_until_ready(solve(eps))
        figures["seconds"] = time.perf_counter() - started
        if call.style == "grad":
            solution = jaxmwu.solve(build(), eps)
        figures["steps"] = jax.device_get(solution.steps).mean()
        figures["objective"] = jax.device_get(solution.objective).mean()
        if "peak_bytes" not in figures:
            figures["peak_bytes"] = peak_bytes()
        if figures.get("checked") != eps:
            assert jax.device_get(solution.status).max() == 0
            assert sys.modules["jaxmwu"].verify(build(), solution).ok
            figures["checked"] = eps
        pickle.dump(figures, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
