"""The loops of our programs as XLA compiles them for an H100. It needs no GPU."""

from __future__ import annotations

import sys
import time
from functools import partial
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

import jaxmwu as mwu
from experiments.common import start
from experiments.hlo import Program
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import generate
from jaxmwu.bench.settings import Settings

# From NVIDIA's published figures.
_DEVICE = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 80 << 30,
    "memory_bandwidth": 3_350 * 10**9,
    "l2_cache_size": 50 << 20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1 << 10,
    "threads_per_core_limit": 2 << 10,
    "shared_memory_per_block": 48 << 10,
    "shared_memory_per_block_optin": 227 << 10,
    "shared_memory_per_core": 228 << 10,
    **{f"registers_per_{part}_limit": 1 << 16 for part in ("core", "block")},
    **{
        f"block_dim_limit_{axis}": 2**bits - 1
        for axis, bits in zip("xyz", (31, 16, 16), strict=True)
    },
    "cuda_compute_capability": "{major: 9}",
}


class Case(Settings):
    generator: Generator
    members: int
    layer: bool = False
    method: str = "auto"


class Config(Settings):
    """Fail if a loop leaves the device idle, or runs over the members."""

    least_launches: int  # for each wait of the host
    programs: dict[str, Case]


def compiled(case: Case, device: Any) -> Program:
    problem = generate(case.generator, (2,), np.random.default_rng(0))

    def like(leaf: np.ndarray) -> Any:
        shape = (case.members, *leaf.shape[1:]) if leaf.ndim > 1 else leaf.shape
        return jax.ShapeDtypeStruct(
            shape, np.float32, sharding=jax.sharding.SingleDeviceSharding(device)
        )

    gradient = jax.grad(lambda c, problem: mwu.layer(problem._with(c=c)).var())
    function = (
        (lambda problem: gradient(problem.c, problem))
        if case.layer
        else partial(mwu.solve, method=case.method)
    )
    with mock.patch.object(jax, "default_backend", lambda: "gpu"):
        lowered = jax.jit(function).lower(jax.tree.map(like, problem))
    options: dict[str, Any] = {"xla_gpu_autotune_level": 0}
    return Program(lowered.compile(options).as_text() or "")


def main() -> None:
    config, workspace = start(Config)
    facts = " ".join(f"{key}: {value}" for key, value in _DEVICE.items())
    target = (
        f'platform_name: "CUDA" dnn_version_info {{major: 9 minor: 10}} gpu_device_info {{{facts}}}'
    )
    device = topologies.get_topology_desc(
        "h100", "cuda", target_config=target, topology="1x1x1"
    ).devices[0]
    rows, failed = list[Any](), False
    for name, case in config.programs.items():
        started = time.perf_counter()
        program = compiled(case, device)
        seconds, loops = time.perf_counter() - started, list(program.loops())
        fewest = min(loop.cost.launches / loop.cost.waits for loop in loops if loop.cost.waits)
        longest = max(loop.turns or 0 for loop in loops)
        step = max(loops, key=lambda loop: (loop.turns or 0) * loop.moved)
        failed |= fewest < config.least_launches or longest >= case.members
        rows.append(
            {
                "program": name,
                "compile_s": seconds,
                "launches_for_a_wait": fewest,
                "most_turns": longest,
                "kernels_in_a_step": step.cost.launches,
                "step_MB": step.moved / 1e6,
                "least_MB": step.least / 1e6,
            }
        )
    workspace.report("programs", rows)
    sys.exit(failed)


if __name__ == "__main__":
    main()
