"""The kernels inside a caller's JAX program."""

import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export
from jax.experimental.sparse import BCOO

import jaxmwu as mwu
from tests.support.covers import BEST, COSTS, A, B, cheapest
from tests.support.referee import assert_brackets, optima, random_lp


def test_jit_and_vmap_give_the_bits_of_a_direct_call_and_compile_no_loop():
    direct = mwu.solve(mwu.Covering(A, B, COSTS))
    mapped = jax.jit(jax.vmap(jax.vmap(lambda c: mwu.solve(mwu.Covering(A, B, c)))))
    np.testing.assert_array_equal(mapped(COSTS.reshape(2, 3, -1)).x.reshape(6, -1), direct.x)
    np.testing.assert_array_equal(
        jax.jit(lambda: mwu.solve(mwu.Covering(A, B, COSTS)))().y, direct.y
    )
    assert "while" not in mapped.lower(COSTS.reshape(2, 3, -1)).as_text()


@pytest.mark.parametrize("wrap", [jax.jit, lambda function: function])
def test_the_gradient_in_the_costs_is_a_cheapest_cover(wrap):
    x = wrap(jax.grad(lambda c: cheapest(c).sum()))(jnp.asarray(COSTS))
    np.testing.assert_allclose((x * COSTS).sum(1), BEST, rtol=1.1e-4)
    assert (A @ np.asarray(x).T >= 1 - 1e-6).all()


def test_a_scan_carries_warm_starts():
    def step(start, costs):
        solution = mwu.solve(mwu.Covering(A, B, costs), 1e-4, warm_start=start)
        return solution, solution.objective

    objectives = jax.lax.scan(step, mwu.solve(mwu.Covering(A, B, COSTS[0])), COSTS)[1]
    np.testing.assert_allclose(objectives, BEST, rtol=1.1e-4)


def test_traced_patterns_and_limits_and_float64(float64):
    dense = random_lp("covering", 3, batch=(3,))
    matrix = BCOO.fromdense(jnp.asarray(dense.A), n_batch=1)
    solve = jax.jit(
        lambda A, *limits: mwu.solve(
            mwu.Covering(A, dense.b, dense.c), limits[0], "auto", limits[1]
        )
    )
    solution = solve(matrix, 1e-9, 5000)
    assert solution.x.dtype == np.float64
    assert_brackets(mwu.Covering(matrix, dense.b, dense.c), solution, optima(dense))


@pytest.mark.parametrize("kind", ["packing bounded", "covering", "mixed min", "stretch"])
def test_a_bad_member_harms_no_other(kind, build):
    problem = random_lp(kind, 3, (9,))
    leaves, structure = jax.tree.flatten(problem)
    leaves = [leaf.copy() for leaf in leaves]
    leaves[0][1, 0, 0], leaves[1][4, 0], leaves[-1][6, 0] = np.nan, -1, -np.inf
    spoilt, eps = jax.tree.unflatten(structure, leaves), np.r_[np.full(8, 1e-3), np.nan]
    solution, good = jax.jit(mwu.solve)(spoilt, eps), mwu.solve(problem)
    bad = np.isin(np.arange(9), [1, 4, 6, 8])
    np.testing.assert_array_equal(solution.status, np.where(bad, mwu.Status.INVALID, good.status))
    np.testing.assert_allclose(solution.bound[~bad], good.bound[~bad], rtol=2e-3)
    assert mwu.verify(spoilt, solution)


def test_an_exported_program_has_the_tensor_methods_and_no_host_call():
    exported = export.export(jax.jit(cheapest), platforms=["cpu", "cuda"])(COSTS)
    text = exported.mlir_module()
    assert "stablehlo.while" in text and not re.search(r"custom_call @\w*callback", text)
    np.testing.assert_allclose(exported.call(COSTS), BEST, 1.1e-4)


def test_a_program_for_an_accelerator_has_no_host_call():
    text = jax.jit(cheapest).trace(COSTS).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text and "callback" not in text


ELSEWHERE = {
    "shards": """
jax.config.update("jax_num_cpu_devices", 3)
import jax.numpy as jnp, numpy as np, jaxmwu as mwu
from tests.support.covers import BEST, COSTS, cheapest
from jax.sharding import Mesh, NamedSharding, PartitionSpec as P
mesh = Mesh(np.array(jax.devices()), ("members",))
sharded = jax.shard_map(cheapest, mesh=mesh, in_specs=P("members"), out_specs=P("members"))
spread = jax.device_put(COSTS, NamedSharding(mesh, P("members")))
for function in (sharded, jax.jit(sharded), jax.jit(cheapest), cheapest):
    np.testing.assert_allclose(function(spread), BEST, rtol=1.1e-4)
x = jax.jit(jax.grad(lambda c: sharded(c).sum()))(spread)
np.testing.assert_allclose((x * COSTS).sum(1), BEST, rtol=1.1e-4)
assert "while" not in jax.jit(sharded).lower(spread).as_text()
""",
    "one core": """
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import jax.numpy as jnp, numpy as np, jaxmwu as mwu
from tests.support.covers import BEST, COSTS, cheapest
@jax.jit
def step(state):
    state = jnp.tanh(state @ state)
    unbounded = mwu.solve(mwu.Packing([[1.0, 0]], 1, 1 + state[0, :2] ** 2)).status
    return state + cheapest(COSTS + state[:6, :30] ** 2).sum() * unbounded * 1e-9
state = jnp.ones((300, 300))
for _ in range(100):
    state = step(state) + 0.0
assert np.isfinite(state).all()
""",
}


@pytest.mark.own_process
@pytest.mark.parametrize("case", ELSEWHERE)
def test_in_a_process_with(case, root):
    if case == "one core" and not hasattr(os, "sched_setaffinity"):
        pytest.skip("a process cannot be held to one core here")
    code = f"import os, jax\n{ELSEWHERE[case]}"
    done = subprocess.run([sys.executable, "-c", code], cwd=root, timeout=300, check=False)
    assert done.returncode == 0
