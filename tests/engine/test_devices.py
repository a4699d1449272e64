"""Several CPU devices, and two real processes on loopback."""

import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

import jaxmwu as mwu
from tests.referee import set_cover

PROBLEM = "mwu.Covering(*set_cover(0, batch=(7,)))"
START = """
import json, sys, jax, numpy as np
jax.config.update("jax_num_cpu_devices", {devices})
{connect}
import jaxmwu as mwu
from tests.referee import set_cover
problem = {problem}
solution = mwu.solve(problem, jit=True)
assert mwu.verify(problem, solution).ok and jax.device_count() == {total}
"""
CONNECT = """
address = "127.0.0.1:" + sys.argv[1]
jax.distributed.initialize(
    address, 2, int(sys.argv[2]), coordinator_bind_address=address,
    cluster_detection_method="deactivate",
)
"""
SHARDING = """
from jaxmwu.engine import sharding
seen, real = [], sharding.sharded_solve
sharding.sharded_solve = lambda *given: seen.append(given) or real(*given)
even = mwu.solve(mwu.Covering(*set_cover(0, batch=(12,))), jit=True)
assert len(even.x.sharding.device_set) == 3 and even.x.addressable_shards[0].data.shape[0] == 4
program = real.lower(*seen[0]).compile().as_text()
assert not any(name in program for name in ("all-reduce", "all-gather", "all-to-all", "collective"))
"""
END = "print(json.dumps(np.asarray(solution.objective).tolist()))"


def launch(root, code, *arguments):
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(command, cwd=root, env=environment, stdout=subprocess.PIPE, text=True)


def assert_like_one_device(children):
    try:
        outputs = [child.communicate(timeout=300)[0] for child in children]
    finally:
        for child in children:
            child.kill()
    expected = mwu.solve(mwu.Covering(*set_cover(0, batch=(7,)))).objective
    for child, output in zip(children, outputs, strict=True):
        assert child.returncode == 0
        np.testing.assert_allclose(json.loads(output.splitlines()[-1]), expected, rtol=1e-3)


def test_a_batch_that_does_not_divide_evenly_over_three_devices(root):
    start = START.format(devices=3, total=3, connect="", problem=PROBLEM)
    assert_like_one_device([launch(root, start + SHARDING + END)])


@pytest.mark.slow
def test_two_processes(root):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    code = START.format(devices=2, total=4, connect=CONNECT, problem=PROBLEM) + END
    assert_like_one_device([launch(root, code, port, process) for process in (0, 1)])
