"""Checks for a new process with two backends: a real GPU, or a second CPU client in its place."""

import jax
import numpy as np
from jax._src import xla_bridge

import jaxmwu as mwu
from tests.support.executors import compilations
from tests.support.referee import random_graph, set_cover

A, B, COSTS = set_cover(0)
COSTS = np.float32(COSTS)


def add_a_stand_in():
    from jaxmwu.linalg import host

    jax.config.update("jax_platforms", None)
    xla_bridge.register_backend_factory("standin", xla_bridge.make_cpu_client, priority=400)
    host.is_cpu = lambda device: device.client is jax.devices("cpu")[0].client
    jax.default_backend = lambda: "gpu"


def host_work_with_numpy_results_starts_no_backend():
    assert mwu.linprog(COSTS, -A, -B).success.all()
    assert mwu.round_solution(mwu.Covering(A, B, COSTS)).solved.all()
    assert mwu.round_design(mwu.NetworkDesign(random_graph(0), 1.0, 0, [3, 4])).solved
    assert not xla_bridge.backends_are_initialized()


def host_data_stay_on_the_kernels():
    cpu, problem = jax.devices("cpu")[0], mwu.Covering(A, B, COSTS)
    routing, results = mwu.PathRouting(random_graph(0), 0, 3), []

    def work():
        results.append(mwu.solve(problem).x)
        results.append(mwu.solve([problem, problem])[1].x)
        results.append(mwu.solve(problem, 0.1, "mwu").x)
        results.extend([mwu.layer(problem), mwu.project(problem, COSTS), mwu.value(problem)])
        results.extend([mwu.spo_plus(problem, COSTS), mwu.layer(routing.problem(1.0, 2.0))])
        results.append(mwu.solve(problem.replace(c=jax.device_put(COSTS, cpu))).x)

    assert compilations(work) == 0
    assert [array.devices() for array in results] == [{cpu}] * len(results)
    assert (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use", 0) == 0


def results_are_where_the_data_or_the_default_device_say():
    cpu, other = jax.devices("cpu")[0], jax.devices()[0]
    for device in (cpu, other):
        problem = mwu.Packing(np.ones((1, 30)), 3.0, jax.device_put(COSTS, device), 1.0)
        for result in (
            mwu.solve(problem, 0.1, jit=True).x,
            mwu.layer(problem),
            mwu.value(problem, 0.1),
        ):
            assert result.devices() == {device}
    with jax.default_device(cpu):
        solution = mwu.solve(problem.replace(c=COSTS), 0.1, jit=True)
    assert solution.solved.all() and solution.x.devices() == {cpu}
    assert mwu.solve(problem.replace(c=COSTS), 0.1, jit=True).x.devices() == {other}


def a_large_batch_goes_to_the_accelerator():
    from jaxmwu import solving

    solving._KERNEL_WORK = 1
    problem = mwu.Packing(np.ones((1, 30)), 3.0, COSTS, 1.0)
    assert mwu.solve(problem, 0.1).x.devices() == {jax.devices()[0]}
    assert mwu.solve(problem, 0.1, "coordinate").x.devices() == {jax.devices("cpu")[0]}


def check_all():
    host_work_with_numpy_results_starts_no_backend()
    host_data_stay_on_the_kernels()
    results_are_where_the_data_or_the_default_device_say()
    a_large_batch_goes_to_the_accelerator()
