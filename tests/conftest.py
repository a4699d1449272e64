import os
import signal
import sys
from importlib import metadata, util
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

# Only `tests/gpu` is for another device. Its workers share one GPU's memory.
ON_GPU = os.environ.get("JAXMWU_TEST_DEVICE") == "gpu"
os.environ.setdefault(
    *("XLA_PYTHON_CLIENT_PREALLOCATE", "false") if ON_GPU else ("JAX_PLATFORMS", "cpu")
)
# The tests' problems are tiny, so compiling is nearly all of their time. JAXMWU_TEST_OPTIMISED=1
# keeps XLA's own settings, as the slow tests do.
if not (ON_GPU or os.environ.get("JAXMWU_TEST_OPTIMISED")) and "XLA_FLAGS" not in os.environ:
    flags = "--xla_backend_optimization_level=0"
    if metadata.version("jaxlib").startswith("0.10."):
        flags += " --xla_cpu_use_fusion_emitters=false"
    os.environ["XLA_FLAGS"] = flags
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=15,
    phases=[Phase.generate], suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
# These folders test the tensor methods and their engine, so "auto" must not pick the kernels.
TENSOR_TESTS = "engine", "methods", "papers", "checks"

if build := os.environ.get("JAXMWU_TEST_BUILD"):  # the sanitised one
    for path in Path(build).glob("*.so"):
        spec = util.spec_from_file_location(f"jaxmwu.kernels.{path.name.split('.')[0]}", path)
        sys.modules[spec.name] = util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[spec.name])


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("JAXMWU_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data files are not here; set JAXMWU_DATA")
    return folder


@pytest.fixture(autouse=True)
def kernels_or_not(request, monkeypatch):
    monkeypatch.setenv(
        "JAXMWU_KERNELS", "none" if request.path.parent.name in TENSOR_TESTS else "auto"
    )


@pytest.fixture(params=["auto", "none"])
def either_way(request, monkeypatch, kernels_or_not):
    """On the kernels, and as tensor code."""
    monkeypatch.setenv("JAXMWU_KERNELS", request.param)


@pytest.fixture
def interruptible():
    """A process that was started in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def float64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture
def accelerator_forms(monkeypatch):
    """Take the CPU for an accelerator, and give it an accelerator's code."""
    import jax

    jax.clear_caches()
    monkeypatch.setattr("jaxmwu.linalg.host.is_cpu", lambda _: False)
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda cpu, default: default())
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    yield
    jax.clear_caches()


@pytest.fixture(autouse=True, scope="module")
def forget_compiled_code():
    """Thousands of live kernels would exhaust the process's memory mappings."""
    yield
    import jax

    jax.clear_caches()


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture(autouse=True)
def certificates_keep_their_precision(monkeypatch):
    """NumPy widens to float64 in silence, and margins for float64 are lost in float32 results."""
    from jaxmwu.engine import progress

    def merge(old, new, *rest, merge=progress.merge):
        assert {new.bound.dtype, new.dual["y"].dtype, new.primal["x"].dtype} == {old.bound.dtype}
        return merge(old, new, *rest)

    monkeypatch.setattr(progress, "merge", merge)


@pytest.fixture(autouse=True)
def fresh_ledger():
    """So that no test's executor depends on the tests before it."""
    from jaxmwu.engine.ledger import account_of

    account_of.cache_clear()
