"""Several CPU devices, and two real processes on loopback."""

import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

import jaxmwu as mwu
from tests.support.referee import set_cover

PROBLEM = "mwu.Covering(*set_cover(0, batch=(7,)))"
START = """
import json, sys, jax, numpy as np
jax.config.update("jax_num_cpu_devices", {devices})
{connect}
import jaxmwu as mwu
from tests.support.referee import set_cover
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
from jaxmwu.engine import driver
programs, call = [], driver.Driver.call
def noting(self, function, *given):
    assert self.mesh.size == 3
    programs.append(jax.jit(driver.on_each_device(function, self.mesh)).lower(*given).as_text())
    return call(self, function, *given)
driver.Driver.call = noting
mwu.solve(problem, jit=True)
assert programs and not any(name in "".join(programs) for name in ("all_reduce", "all_gather"))
driver.Driver.call = call
traced = jax.jit(lambda given: mwu.solve(given, devices=jax.devices()))(problem)
assert mwu.verify(problem, traced).ok and traced.solved.all()
interior = mwu.solve(problem, 1e-4, "interior_point", devices=jax.devices())
assert mwu.verify(problem, interior).ok and interior.solved.all() and interior.steps.max() < 30
"""
ELSEWHERE = {
    "data on the second device": """
second = jax.devices()[1]
for options in ({}, {"jit": False}, {"method": "mwu"}):
    data = jax.device_put(np.float32(set_cover(0)[2]), second)
    problem = mwu.Covering(*set_cover(0)[:2], data)
    listed = mwu.solve([problem._with(c=data[0])] * 2, **options)
    for found in (mwu.solve(problem, **options), *listed):
        assert found.x.devices() == found.status.devices() == {second}
""",
    "data on an accelerator": """
from jaxmwu.engine import driver
from jaxmwu.linalg import host
host.is_cpu, second = lambda _: False, jax.devices()[1]
A, b, costs = set_cover(0, batch=(70,))
data = jax.device_put([np.float32(field) for field in (A.toarray(), b, costs)], second)
# JAX lets the host read a CPU's arrays under any guard, so those reads are watched here.
read, call = [], driver.Driver.call
def watching(convert):
    def watched(array, *others, **options):
        read.extend([array.size] if isinstance(array, jax.Array) else [])
        return convert(array, *others, **options)
    return watched
def on_the_second(self, function, *given):
    result = call(self, function, *given)
    assert all(leaf.devices() == {second} for leaf in jax.tree.leaves(result))
    return result
np.asarray, np.array, driver.Driver.call = watching(np.asarray), watching(np.array), on_the_second
with jax.transfer_guard_device_to_host("disallow"), jax.default_device(second):
    with jax.transfer_guard_device_to_device("disallow"):
        found = [mwu.solve(mwu.Covering(*data), chunk_size=size) for size in (None, 40)]
assert max(read) == 1
for solution in found:
    assert solution.x.devices() == {second} and solution.solved.all()
    assert mwu.verify(mwu.Covering(A, b, costs), solution)
""",
    "Ctrl-C": """
import os, signal
from jaxmwu.engine.watching import Watch, watched
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with watched(Watch(lambda *_: os.kill(os.getpid(), signal.SIGINT))):
        mwu.solve(mwu.Covering(*set_cover(0)), 1e-3, mwu.MWU(1e-4, "dual"), 2e9, jit=True)
    sys.exit(1)
except KeyboardInterrupt:
    pass
""",
    "a fork": """
import os
problem = mwu.Covering(*set_cover(0, batch=(3000,)))
mwu.solve(problem, max_steps=0, jit=False)
if os.fork():
    sys.exit(os.wait()[1] != 0)
solved = mwu.solve(problem).solved.all()
for compiling in (lambda: mwu.solve(problem, jit=True), lambda: mwu.layer(problem)):
    try:
        compiling()
        os._exit(1)
    except RuntimeError as error:
        solved &= "spawn" in str(error)
os._exit(not solved)
""",
    "tensors of PyTorch": """
import torch, jaxmwu.torch as on_tensors
problem = on_tensors.Packing(torch.eye(4), 1.0, torch.ones(8, 4))
assert torch.allclose(on_tensors.solve(problem, jit=True).objective, torch.tensor(4.0), rtol=1e-3)
""",
}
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


@pytest.mark.slow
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


@pytest.mark.parametrize("case", ELSEWHERE)
def test_two_devices_with(case, root):
    if "PyTorch" in case:
        pytest.importorskip("torch")
    start = START[: START.index("problem =")].format(devices=2, connect="")
    child = launch(root, start + ELSEWHERE[case])
    try:
        assert child.wait(90) == 0
    finally:
        child.kill()
