"""The kernels on other machines: with a second backend, a CPU quota, or a build that is broken."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import jaxmwu as mwu
from jaxmwu.kernels import loading
from jaxmwu.linalg import host
from tests.support.covers import COSTS, A, B


def python(root, code, **variables):
    given = {name: text for name, text in os.environ.items() if name != "JAX_PLATFORMS"}
    options = {"capture_output": True, "text": True, "env": given | variables, "timeout": 300}
    return subprocess.run([sys.executable, "-c", code], cwd=root, **options)


@pytest.mark.own_process
def test_with_a_second_backend(root):
    done = python(root, "from tests.support.placement import *; add_a_stand_in(); check_all()")
    assert done.returncode == 0, done.stderr[-3000:]


CACHED = """
import jax
from tests.support.covers import COSTS, cheapest
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append("cache_hits" in event))
print(float(jax.jit(lambda c: cheapest(c).sum())(COSTS)), sum(hits))
"""


@pytest.mark.own_process
def test_a_program_that_calls_the_kernels_is_found_in_the_persistent_cache(root, tmp_path):
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PLATFORMS": "cpu"}
    cache["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    first, second = (python(root, CACHED, **cache).stdout.split() for _ in range(2))
    assert first[0] == second[0] and (first[1], second[1]) == ("0", "1")


INTERRUPTED = """
import contextlib, os, signal, jax, numpy as np, jaxmwu as mwu
from jaxmwu.engine.watching import Watch
from tests.support.referee import set_cover
signal.signal(signal.SIGINT, signal.default_int_handler)
looks = []
Watch.note = lambda *_: (looks.append(1), os.kill(os.getpid(), signal.SIGINT))
A, b, costs = set_cover(0, 300, 1500, (), 0.05)
def solve(c):
    c = c + jax.numpy.ones((999, 999)).var() * np.ones((9000, 1))  # so that XLA's thread runs it
    return mwu.solve(mwu.Covering(A, b, c), 1e-5).gap
result = None
try:
    result = jax.jit(solve)(costs)
    result.block_until_ready()
except (KeyboardInterrupt, jax.errors.JaxRuntimeError) as error:
    assert "KeyboardInterrupt" in repr(error)  # XLA wraps it if it ran the call on this thread
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        jax.block_until_ready(result)  # a kernel that still ran would look again
    print(len(looks))
"""


@pytest.mark.own_process
def test_ctrl_c_ends_a_kernel_under_jit(root):
    done = python(root, INTERRUPTED, JAX_PLATFORMS="cpu")
    assert done.stdout == "1\n", done.stderr[-3000:]


def test_variables_cap_the_threads(monkeypatch):
    asked, module = [], loading.kernels()
    spy = type("Spy", (), {"solve": lambda _, *call: (asked.append(call[1]), module.solve(*call))})
    monkeypatch.setattr(loading, "_load", lambda _: (spy(), ""))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(host, "_quota", lambda: 6)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    problem = mwu.Covering(A, B, COSTS)
    for name, text in (
        ("OMP_NUM_THREADS", "x"),
        ("OMP_NUM_THREADS", "4,2"),
        ("JAXMWU_NUM_THREADS", "5"),
    ):
        monkeypatch.setenv(name, text)
        mwu.solve(problem), mwu.layer(problem)
    mwu.solve(problem, threads=3)
    assert asked == [6, 6, 4, 4, 5, 5, 3]
    monkeypatch.setenv("JAXMWU_NUM_THREADS", "0")
    with pytest.raises(ValueError, match="JAXMWU_NUM_THREADS is '0'"):
        mwu.solve(problem)


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/pod/job", {"pod/cpu.max": "250000 100000", "pod/job/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        (
            "4:cpu,cpuacct:/docker/a\n3:memory:/",
            {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            2,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, sys.maxsize),
    ],
)
def test_a_container_s_quota_is_read(tmp_path, groups, files, expected):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert host._quota(tmp_path) == expected


def test_a_build_that_does_not_load_gives_its_own_error(monkeypatch):
    def broken(name):
        raise ImportError("version `GLIBCXX_3.4.30' not found")

    monkeypatch.setattr(loading, "_load", loading._load.__wrapped__)
    monkeypatch.setattr(loading, "importlib", type("Broken", (), {"import_module": broken}))
    with pytest.warns(UserWarning, match="GLIBCXX_3.4.30") as caught:
        assert np.all(mwu.solve(mwu.Covering(A, B, COSTS)).solved)
    assert "compiler" not in str(caught[0].message)


@pytest.mark.own_process
def test_the_gpu_targets_refuse_without_a_gpu(root):
    command = sys.executable, "-m", "tests.gpu.device", "gpu"
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.returncode == 1 and "JAX finds no gpu" in done.stderr


@pytest.mark.own_process
def test_the_notebook_s_cells_run_on_the_cpu(root, tmp_path):
    cells = json.loads((root / "notebooks/gpu.ipynb").read_text())["cells"]
    settings, *rest = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    config = tmp_path / "small.toml"
    config.write_text((root / "configs/gpu.toml").read_text().split("[rivals]")[0] + SMALL)
    small = f"""
DEVICE, FOLDER, INSTALLS, TEST_OPTIONS = "cpu", {str(root)!r}, False, ["-n", "0", "-k", "game"]
CONFIG, OUTPUT = {str(config)!r}, {str(tmp_path / "run")!r}
BENCH_OPTIONS = ["--set", "sweep.batch_size=4", "--set", "sweep.eps=0.1"]
"""
    done = python(tmp_path, "\n".join([settings, small, *rest]))
    assert done.returncode == 0 and "1 passed" in done.stdout, done.stdout[-2000:] + done.stderr
    assert (tmp_path / "run/report.html").exists()


SMALL = """
[[instances]]
generator = { kind = "dense_packing", rows = 3, cols = 5 }
"""
