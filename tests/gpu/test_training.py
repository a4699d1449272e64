"""The layer, the projection and the losses on the device, against the CPU kernels."""

import jax
import numpy as np
import pytest
from scipy import sparse

import jaxmwu as mwu
from tests.support.referee import marginals, set_cover

ROWS = np.float32(marginals(3))
GRAPH = mwu.Graph([0, 1, 2, 1, 0, 0, 2, 3, 3], [1, 2, 1, 3, 3, 2, 3, 1, 2], 4)
COVER = sparse.coo_array(np.float32(set_cover(0, 5, 9)[0].toarray()))
SCORES, PULL = np.float32(np.random.default_rng(0).uniform(1, 2, (2, 6, 9)))
OPERATIONS = {
    "cover": lambda lib, s, b: lib.layer(lib.Covering(COVER, b, s), 0.1),
    "transport": lambda lib, s, b: lib.layer(lib.Mixed(ROWS, b, ROWS, b, s), 0.1),
    "any LP": lambda lib, s, b: lib.layer(lib.LinearProgram(ROWS, b, b, s), 0.1),
    "flow": lambda lib, s, b: lib.layer(lib.MinCostFlow(GRAPH, 2.0, 0, 3, b, s), 0.1),
    "project": lambda lib, s, b: lib.project(lib.LinearProgram(ROWS, b, b, 0.0), s),
    "value": lambda lib, s, b: lib.value(lib.Covering(COVER, b, s), 1e-4)[..., None],
    "spo_plus": lambda lib, s, b: lib.spo_plus(
        lib.MinCostFlow(GRAPH, np.inf, 0, 3, 1.0, PULL[0]), 2 - s, eps=1e-4
    )[..., None],
}


def in_jax(name, device, wrap=jax.jit):
    def loss(scores, limit):
        result = OPERATIONS[name](mwu, scores, limit)
        return (result * PULL).sum(), result

    return wrap(jax.grad(loss, (0, 1), has_aux=True))(
        *jax.device_put((SCORES, np.float32(1)), device)
    )


def assert_agree(found, name):
    expected = jax.tree.leaves(in_jax(name, jax.devices("cpu")[0]))
    for ours, right in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, right, atol=0.02 * np.abs(right).max() + 1e-3)


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize("wrap", [jax.jit, lambda function: function], ids=["jit", "direct"])
def test_in_jax(device, name, wrap):
    found = jax.tree.leaves(in_jax(name, device, wrap))
    assert all(array.devices() == {device} for array in found)
    assert_agree(found, name)


@pytest.fixture
def torch(device):
    torch = pytest.importorskip("torch")
    if device.platform == "gpu" and not torch.cuda.is_available():
        pytest.skip("this build of PyTorch has no CUDA")
    return torch


@pytest.fixture
def where(device):
    return "cpu" if device.platform == "cpu" else "cuda"


@pytest.mark.parametrize("name", OPERATIONS)
def test_in_pytorch_on_a_slice_that_is_not_aligned(torch, where, name):
    import jaxmwu.torch as lib

    whole = torch.tensor(np.r_[SCORES[:1], SCORES], device=where, requires_grad=True)
    limit = torch.ones((), device=where, requires_grad=True)
    assert whole[1:].data_ptr() % 16
    result = OPERATIONS[name](lib, whole[1:], limit)
    (result * torch.tensor(PULL, device=where)).sum().backward()
    assert result.device.type == where
    slope = torch.zeros(()) if limit.grad is None else limit.grad
    assert_agree([each.detach().cpu() for each in (whole.grad[1:], slope, result)], name)


def test_pinned_and_mixed_tensors_and_the_perturbed_loss(torch, where):
    import jaxmwu.torch as lib

    scores = torch.rand(8192, 9, generator=torch.Generator().manual_seed(0))
    scores = (scores if where == "cpu" else scores.pin_memory()).requires_grad_()
    x = lib.layer(lib.Packing(torch.ones(1, 9), 3.0, scores, 1.0))
    x[:, 0].sum().backward()
    assert x.is_cpu and scores.grad.is_cpu and scores.grad.any()
    few = scores[:4].detach().to(where).requires_grad_()
    problem = lib.Packing(torch.ones(1, 9), 3.0, few, 1.0)  # with its matrix on the host
    solution = lib.solve(problem)
    assert solution.x.device.type == where and mwu.verify(problem, solution)
    lib.fenchel_young(problem.replace(c=few.detach()), -1 - few, sigma=0.01).sum().backward()
    np.testing.assert_allclose(few.grad.cpu(), solution.x.cpu(), atol=0.05)
