"""The kernels as part of a process: bad calls, memory, signals, threads and forks."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxmwu as mwu
from jaxmwu.bench.config import Generator
from jaxmwu.bench.generators import generate
from jaxmwu.cli.main import main
from jaxmwu.engine.watching import Watch, watched
from jaxmwu.kernels import loading
from jaxmwu.kernels.calling import solution_like
from jaxmwu.kernels.linear import kernel_call
from jaxmwu.solving import _Options, _request
from tests.support.referee import assert_brackets, set_cover

PROBLEM = mwu.Covering(*set_cover(0))


def long_work():
    """A fraction of a second, or far longer under the sanitisers, and many looks at the watch."""
    A, b, costs = set_cover(0, 300, 1500, (), 0.05)
    return mwu.Covering(A, b, np.broadcast_to(costs, (3000, 1500)))


def call(change_data=lambda data: data, change_found=lambda data: data):
    request = _request(PROBLEM, 1e-3, "auto", None, None, _Options(True, None, "auto", None))[0]
    found = change_found(solution_like(request, np.zeros))
    name, data, _ = kernel_call(request, found)
    loading.kernels().solve([(name, change_data(data), found)], 2, False, lambda *_: False)
    return found


def with_cover(**changes):
    return lambda data: data._replace(
        cover=data.cover._replace(
            **{n: change(getattr(data.cover, n)) for n, change in changes.items()}
        )
    )


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


WRONG = [
    lambda data: data._replace(c=data.c[:, 1:]),
    lambda data: data._replace(c=data.c[:2]),
    lambda data: data._replace(c=data.c.astype(np.float16)),
    lambda data: data._replace(c=misaligned(data.c)),
    lambda data: data._replace(c=data.c.tolist()),
    lambda data: data._replace(c=None),
    lambda data: data._replace(cover=None),
    lambda data: data._replace(upper=np.ones((1, 2))),
    lambda data: data._replace(max_steps=data.eps),
    lambda data: data._replace(start_x=data.c),
    with_cover(rows=lambda rows: rows[:, 1:]),
    with_cover(cols=lambda cols: cols.astype(np.int64)),
    with_cover(limits=lambda limits: limits[:, 1:]),
    with_cover(rows=lambda _: None),
]


@pytest.mark.parametrize("change", WRONG, ids=range(len(WRONG)))
def test_the_bindings_refuse_what_does_not_fit(change, build):
    with pytest.raises(ValueError, match="jaxmwu's kernel"):
        call(change)


@pytest.mark.parametrize("name", ["x", "y", "gap", "steps"])
def test_results_must_be_large_enough(name):
    with pytest.raises(ValueError, match="jaxmwu's kernel"):
        call(change_found=lambda data: replace(data, **{name: getattr(data, name)[..., :1]}))


@pytest.mark.parametrize("place", [-1, 12, 2**31 - 1, -(2**31)])
def test_a_place_out_of_range_is_unused(place, build):
    found = call(with_cover(rows=lambda rows: np.where(rows == 3, np.int32(place), rows)))
    assert (found.status < 0).all() and (call().status == 0).all()  # nothing covers row 3


def test_data_may_lie_anywhere_in_memory(build):
    A, b, costs = set_cover(0)
    backwards = PROBLEM._with(A=A.toarray()[::-1, ::-1].T.copy().T[::-1, ::-1], c=costs[::-1])
    assert_brackets(backwards, mwu.solve(backwards))
    narrow = mwu.Covering(
        A.toarray().astype(np.float16), b.astype(">f8"), costs.astype(np.longdouble)
    )
    assert_brackets(PROBLEM, mwu.solve(narrow))


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("work", ["batch", "list", "concurrent", "design", "any signs"])
def test_ctrl_c_ends_the_solve_at_the_next_look(work):
    problem, looks = long_work(), []
    if work in ("concurrent", "design"):
        settings = Generator(kind="network", nodes=30, problem=work)
        problem = generate(settings, (3000,), np.random.default_rng(0))
    if work == "any signs":
        settings = Generator(kind="production", rows=10, cols=24)
        problem = generate(settings, (3000,), np.random.default_rng(0))

    def look(done, _):
        looks.append(done)
        threading.Thread(target=os.kill, args=(os.getpid(), signal.SIGINT)).start()

    with watched(Watch(look)), pytest.raises(KeyboardInterrupt):
        mwu.solve([problem] * 2 if work == "list" else problem, 1e-5)
    assert len(looks) == 1 and looks[0] < 3000


def test_a_stopped_solve_still_certifies_every_member():
    watch = Watch(lambda *_: setattr(watch, "stop_requested", True))
    problem = long_work()
    problem = problem._with(c=problem.c[:600])
    with watched(watch):
        solution = mwu.solve(problem, 1e-5)
    assert solution.steps.min() == 0 < solution.steps.max() and mwu.verify(problem, solution)


def test_progress_is_shown(capsys):
    mwu.solve([PROBLEM, mwu.Packing([[1, 0]], 1, 1)], progress=True)
    assert "6/6" in capsys.readouterr().err


def test_several_threads_may_solve_at_once():
    problems = [mwu.Covering(*set_cover(seed, batch=(20,))) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        for problem, found in zip(problems, pool.map(mwu.solve, problems), strict=True):
            np.testing.assert_array_equal(found.x, mwu.solve(problem).x)


def run(root, code):
    start = "import os, numpy as np, jaxmwu as mwu\nfrom tests.support.referee import set_cover\n"
    command = [sys.executable, "-c", start + code]
    return subprocess.run(
        command, cwd=root, capture_output=True, text=True, timeout=200, check=True
    )


@pytest.mark.own_process
def test_a_forked_process_solves(root):
    code = """
problem = mwu.Covering(*set_cover(0, 100, 2000, (64,), 0.05))
before = np.asarray(mwu.solve(problem).x)
if not os.fork():
    os._exit(int((np.asarray(mwu.solve(problem).x) != before).any()))
print(os.wait()[1])
"""
    assert run(root, code).stdout == "0\n"


@pytest.mark.own_process
@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_a_failed_allocation_is_a_memory_error(root):
    code = """
import resource
small = mwu.Covering(*set_cover(0))
mwu.solve(small)
huge = small._with(A=np.broadcast_to(1.0, (32, 2, 3_000_000)), b=np.ones(2), c=np.ones(3_000_000))
huge = huge._with(A=np.broadcast_to(np.ones((32, 1, 1)), huge.A.shape))
used = 4096 * int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (used + 600 * 2**20, resource.RLIM_INFINITY))
try:
    mwu.solve(huge)
except MemoryError as error:
    print(error, bool(mwu.solve(small).solved.all()))
"""
    assert run(root, code).stdout == "std::bad_alloc True\n"


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the processor's flags in /proc")
def test_the_avx2_build_is_loaded_wherever_the_processor_can_run_it():
    can_run = {"avx2", "fma"} <= set(Path("/proc/cpuinfo").read_text().split())
    assert loading.kernels().__name__ == f"jaxmwu.kernels.{'_avx2' if can_run else '_plain'}"


def test_the_version_names_the_kernels(capsys, monkeypatch):
    for choice in ("plain", "none"):
        monkeypatch.setenv("JAXMWU_KERNELS", choice)
        with pytest.raises(SystemExit):
            main(["--version"])
        assert f"CPU kernels: {choice}" in capsys.readouterr().out
    monkeypatch.setenv("JAXMWU_KERNELS", "fast")
    assert main(["--version"]) == 2 and "auto, plain or none" in capsys.readouterr().err


def test_a_problem_over_a_set_lacks_the_method():
    with pytest.raises(ValueError, match="does not solve MinMax"):
        mwu.solve(mwu.MinMax(np.eye(2), mwu.Simplex(2)), method="coordinate")
