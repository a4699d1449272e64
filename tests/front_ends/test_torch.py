import jax
import numpy as np
import pytest

import jaxmwu as mwu
from tests.support.executors import compilations

torch = pytest.importorskip("torch")
mwu_torch = pytest.importorskip("jaxmwu.torch")


def tensors(dtype):
    random = np.random.default_rng(0)
    arrays = random.uniform(0.2, 1, (2, 3)), random.uniform(1, 2, 2), random.uniform(1, 2, (2, 3))
    return [torch.tensor(array, dtype=dtype, requires_grad=True) for array in arrays]


@pytest.mark.parametrize("name", ["layer", "value"])
def test_gradcheck_in_float64(name):
    def function(A, b, c):
        problem = mwu_torch.Covering(A.to_sparse() if name == "value" else A, b, c, 9.0)
        return mwu_torch.layer(problem, 0.2) if name == "layer" else mwu_torch.value(problem, 1e-11)

    assert torch.autograd.gradcheck(function, tensors(torch.float64), eps=1e-5, atol=1e-4)


@pytest.mark.parametrize("name", ["layer", "value"])
def test_a_constant_that_changes_before_the_backward_pass_is_an_error(name):
    A, b, c = tensors(torch.float32)
    A = A.detach()
    result = getattr(mwu_torch, name)(mwu_torch.Packing(A, b, c)).sum()
    A *= 2
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        result.backward()


def test_gradients_equal_jax_s_and_a_training_loop_compiles_once():
    A, b, c = tensors(torch.float32)
    given = [field.detach().numpy().copy() for field in (A, b, c)]
    expected = jax.grad(lambda data: (mwu.layer(mwu.Packing(*data), 0.1) ** 2).sum())(given)
    optimiser, losses = torch.optim.SGD([c], 0.05), []

    def step():
        optimiser.zero_grad()
        x, info = mwu_torch.layer(mwu_torch.Packing(A, b, c), 0.1, return_info=True)
        assert x.dtype == torch.float32 and info.solved.all()
        losses.append((x**2).sum())
        losses[-1].backward()
        optimiser.step()

    step()
    for tensor, slope in zip((A, b, c), expected, strict=True):
        np.testing.assert_allclose(tensor.grad, slope, rtol=1e-4, atol=1e-5)
    assert [compilations(step) for _ in range(3)] == [0, 0, 0] and losses[-1] < losses[0]


def test_losses_and_solutions_of_a_sparse_batch_without_gradients():
    A, b, c = tensors(torch.float32)
    each = torch.stack([A, A * torch.eye(2, 3)]).to_sparse()
    problem = mwu_torch.Packing(each, b, c, 1.0)
    plain = mwu.Packing(*(field.detach().to_dense().numpy() for field in (each, b, c)), 1.0)
    with torch.no_grad():
        solution = mwu_torch.solve(problem)
        assert solution.solved.all() and not solution.x.requires_grad
        assert (mwu_torch.solve(problem, warm_start=solution).steps == 0).all()
        np.testing.assert_allclose(mwu_torch.regret(problem, -c), solution.objective, rtol=2e-3)
    assert mwu.verify(plain, solution) and mwu.verify([problem], [solution])
    predicted = (-c).detach().requires_grad_()
    with pytest.warns(UserWarning, match="no gradient in A and b"):
        mwu_torch.spo_plus(problem, predicted).sum().backward()
    np.testing.assert_allclose(predicted.grad, -2 * solution.x, atol=0.05)


def test_memory_is_shared_and_bad_data_are_named():
    tensor = torch.ones(64)
    assert mwu_torch._to_jax(tensor).unsafe_buffer_pointer() == tensor.data_ptr()
    with pytest.raises(ValueError, match=r"Packing: A\[0, 0\] is -1"):
        mwu_torch.Packing(-torch.eye(2), 1.0, 1.0)
