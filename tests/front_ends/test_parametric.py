"""`Parametric`, against CVXPY's own solves."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmwu as mwu
from jaxmwu.cvxpy import Parametric


def battery(hours=5):
    price, size, loss = cp.Parameter(hours, "price"), cp.Parameter(nonneg=True), cp.Parameter()
    charge, discharge = cp.Variable(hours, nonneg=True), cp.Variable(hours, bounds=[0, 0.7])
    level = cp.Variable(hours + 1)
    rows = [
        level[1:] == level[:-1] + loss * charge - discharge,
        level[0] == 0.1,
        charge <= 0.9,
        2 * level >= 0,
        level <= size,
    ]
    objective = cp.Maximize(price @ (discharge - charge) - 0.01 * cp.norm1(level - 0.3) + 5 - size)
    random = np.random.default_rng(0)
    values = random.uniform(1, 3, (3, hours)), random.uniform(1, 1.3, 3), 0.93
    return cp.Problem(objective, rows), [price, size, loss], [charge, level], values


def with_matrices():
    cost, use = cp.Parameter((2, 3)), cp.Parameter((2, 2), symmetric=True)
    plan, square = cp.Variable((2, 3), nonneg=True), cp.Variable((2, 2), symmetric=True)
    rows = [use @ plan >= np.arange(1, 7).reshape(2, 3), square >= plan[:, :2], cp.max(plan) <= 9]
    objective = cp.Minimize(cp.sum(cp.multiply(cost, plan)) + 0.1 * cp.sum(square))
    random = np.random.default_rng(0)
    uses = np.array([[2, 0.5], [0.5, 3]]) * random.uniform(1, 2, (3, 1, 1))
    return (
        cp.Problem(objective, rows),
        [cost, use],
        [plan, square],
        (random.uniform(1, 2, (3, 2, 3)), uses),
    )


def only_bounds():
    x, cost = cp.Variable(2), cp.Parameter(2)
    values = (np.array([[1.0, -1], [-2, 3], [1, 1]]),)
    return cp.Problem(cp.Minimize(cost @ x), [x >= -1, 3 * x <= 6]), [cost], [x], values


@pytest.mark.parametrize("pose", [battery, with_matrices, only_bounds])
def test_a_batch_agrees_with_cvxpy_s_loop(pose):
    problem, parameters, variables, values = pose()
    model = Parametric(problem, parameters, variables)
    result, smooth = model.solve(*values, eps=1e-8), model.layer(*values, temperature=1e-6)
    assert all(isinstance(part, np.ndarray) for part in jax.tree.leaves((result, smooth)))
    assert (result.status == mwu.Status.SOLVED).all() and (result.gap <= 1e-8).all()
    for member in range(3):
        for parameter, value in zip(parameters, values, strict=True):
            parameter.value = np.broadcast_to(value, (3, *parameter.shape))[member]
        assert result.objective[member] == pytest.approx(problem.solve(solver="CLARABEL"), 1e-6)
        for variable, exact, near in zip(variables, result.values, smooth, strict=True):
            np.testing.assert_allclose(
                [exact[member], near[member]], [variable.value] * 2, atol=2e-3
            )
        # Duals need not be unique, but with CVXPY's signs their Lagrangian has the same optimum.
        sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
        pairs = list(zip(problem.constraints, result.duals, strict=True))
        terms = sum(cp.sum(cp.multiply(dual[member], row.expr)) for row, dual in pairs)
        box = [cp.abs(variable) <= 20 for variable in problem.variables()]
        relaxed = cp.Problem(cp.Minimize(sense * problem.objective.expr + terms), box)
        assert sense * relaxed.solve(solver="HIGHS") == pytest.approx(
            result.objective[member], 1e-5
        )


def test_jax_and_pytorch_gradients_match_finite_differences(float64):
    *posed, values = battery()
    model, pull = Parametric(*posed), np.random.default_rng(1).normal(size=(3, 5))
    loss = lambda *given: (model.layer(*given, temperature=0.1)[0] * pull).sum()  # noqa: E731
    slopes = jax.jit(jax.grad(loss, (0, 1, 2)))(*map(jnp.asarray, values))
    for place, slope in enumerate(slopes):
        move = np.random.default_rng(place).normal(size=slope.shape)
        ends = [
            loss(*values[:place], values[place] + h * move, *values[place + 1 :])
            for h in (1e-5, -1e-5)
        ]
        assert float((slope * move).sum()) == pytest.approx((ends[0] - ends[1]) / 2e-5, 1e-4)
    mapped = jax.jit(jax.vmap(lambda price: model.solve(price, 1.0, 0.9).objective))(values[0])
    np.testing.assert_allclose(mapped, model.solve(values[0], 1.0, 0.9).objective, 1e-4)
    torch = pytest.importorskip("torch")
    tensors = [torch.tensor(np.asarray(value), requires_grad=True) for value in values]
    (model.layer(*tensors, temperature=0.1)[0] * torch.tensor(pull)).sum().backward()
    for tensor, slope in zip(tensors, slopes, strict=True):
        np.testing.assert_allclose(tensor.grad, slope, atol=1e-7)
    result = model.solve(tensors[0].float(), 1.0, np.float64(0.9))
    assert result.duals[0].dtype == torch.float32 and result.values[1].shape == (3, 6)
    np.testing.assert_allclose(result.objective, mapped, 1e-3)


def test_a_model_without_parameters_has_cvxpy_s_duals():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(x[0] + 3 * x[1]), [x[0] + x[1] == 4, x[0] <= 1])
    result = Parametric(problem, [], [x]).solve()
    assert result.objective == pytest.approx(problem.solve(solver="HIGHS"))
    np.testing.assert_allclose(result.duals, [row.dual_value for row in problem.constraints], 1e-4)


def test_each_member_has_its_status():
    x, limit = cp.Variable(), cp.Parameter()
    model = Parametric(cp.Problem(cp.Maximize(x), [x >= 1, x <= limit]), [limit], [x])
    result = model.solve([2, 0, np.inf])
    assert result.status.tolist() == [0, 2, 3] and result.values[0][0] == pytest.approx(2)
    with pytest.warns(UserWarning, match="1 of 2 members failed"):
        assert model.layer([2, 0])[0][1] == 0


def test_errors_name_the_cause():
    x, p, q = cp.Variable(2, "x"), cp.Parameter(2, "p"), cp.Parameter(name="q", nonneg=True)
    whole, box = cp.Variable(integer=True), [x >= 0, x <= q]
    for objective, rows, parameters, fault in (
        (cp.sum_squares(x - p), box, [p, q], "no LP"),
        (p @ x, [*box, cp.norm(x) <= 1], [p, q], "no LP"),
        (p @ x, [*box, cp.abs(x) >= 1], [p, q], "no LP"),
        (p @ x + whole, box, [p, q], "integer variables"),
        (q * (p @ x), box, [p, q], "not DPP"),
        (p @ x, box, [p], "lists q 0 times"),
        (p @ x, box, [p, x], r"parameters\[1\] is x"),
    ):
        with pytest.raises(ValueError, match=fault):
            Parametric(cp.Problem(cp.Minimize(objective), rows), parameters, [x])
    model = Parametric(cp.Problem(cp.Minimize(p @ x), box), [p, q], [x])
    for values, fault in (
        ([[1, 2]], r"1 values for the parameters \(p, q\)"),
        ([[1, 2, 3], 1], r"p has shape \(3,\)"),
        ([[1, np.nan], 1], r"p\[1\] is nan"),
        ([[1, 2], -1], "q is -1"),
        ([np.ones((3, 2)), np.ones(2)], "do not broadcast"),
    ):
        with pytest.raises(ValueError, match=fault):
            model.solve(*values)
    assert np.isnan(model.layer([1, np.nan], 1, on_failure="nan")[0]).all()
