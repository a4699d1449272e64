"""What training code does to the PyTorch front end."""

import runpy
import warnings

import jax
import numpy as np
import pytest

import jaxmwu as mwu
from tests.support.executors import compilations

torch = pytest.importorskip("torch")
mwu_torch = pytest.importorskip("jaxmwu.torch")


def drawn(*shape, seed=0, dtype=torch.float64):
    return torch.tensor(np.random.default_rng(seed).uniform(0.5, 1.5, shape), dtype=dtype)


def choose(scores, limit=1.0, temperature=0.5):
    A = drawn(2, scores.shape[-1], dtype=scores.dtype)
    return mwu_torch.layer(mwu_torch.Packing(A, limit, scores, 1.0), temperature)


def worth(scores, limit=1.0):
    A = drawn(2, scores.shape[-1], dtype=scores.dtype)
    return mwu_torch.value(mwu_torch.Packing(A, limit, scores, 1.0), 1e-5)


def loss(scores, limit=1.0):
    A, truth = drawn(2, scores.shape[-1], dtype=scores.dtype), torch.arange(scores.shape[-1])
    return mwu_torch.spo_plus(mwu_torch.Packing(A, limit, truth, 1.0), scores, eps=1e-5)


@pytest.mark.parametrize(
    ("function", "kernels", "most"),
    [(choose, "auto", 1), (worth, "auto", 1), (loss, "auto", 1), (choose, "none", 2)],
)
def test_a_ragged_epoch_and_its_evaluation_compile_once(function, kernels, most, monkeypatch):
    monkeypatch.setenv("JAXMWU_KERNELS", kernels)
    data, scale = drawn(70, 11, dtype=torch.float32), torch.ones(11, requires_grad=True)
    limit, slopes = torch.ones(2, requires_grad=function is not loss), []

    def epoch():
        for sizes in ([32, 4, 31, 1, 2], [70]):
            scale.grad = limit.grad = None
            for batch in data.split(sizes):
                function(batch * scale, limit).square().sum().backward()
            slopes.append(torch.cat([each.grad for each in (scale, limit) if each.requires_grad]))
        with torch.no_grad():
            assert [len(function(batch, limit)) for batch in data.split(50)] == [50, 20]

    assert compilations(epoch) <= most
    np.testing.assert_allclose(*slopes, rtol=2e-3, atol=2e-3)


def test_a_size_that_stays_gets_its_own_program():
    from jaxmwu.torch.chunks import in_chunks

    sizes = []
    for members in [8, 3, 20, *[2] * 34, 500]:
        (double,) = in_chunks(
            lambda parts: sizes.append(len(parts[0])) or [2 * parts[0]],
            "test",
            [drawn(members)],
            (0,),
        )
        assert torch.equal(double, 2 * drawn(members))
    assert set(sizes[:-3]) == {8} and sizes[-3:] == [2, 2, 500]


@pytest.mark.parametrize("kind", ["Packing", "Mixed"])
def test_gradcheck_and_gradgradcheck(kind):
    def function(A, b, c, temperature):
        rows = (A, b) if kind == "Packing" else (A, 2 * b, A.flip(1), b)
        return mwu_torch.layer(getattr(mwu_torch, kind)(*rows, c, 2.0), temperature)

    inputs = [
        part.requires_grad_() for part in (drawn(2, 3), drawn(2), drawn(2, 3, seed=1), drawn())
    ]
    assert torch.autograd.gradcheck(function, inputs, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(function, inputs)


def test_the_transformations_of_torch_func_agree_with_autograd():
    scores, limit = drawn(3, 4, seed=3), drawn(2, seed=4)
    jacobians = [torch.autograd.functional.jacobian(choose, (row, limit)) for row in scores]
    for transform in (torch.func.jacrev, torch.func.jacfwd):
        found = torch.func.vmap(transform(choose, (0, 1)), (1, None))(scores.T, limit)
        for part, right in zip(found, zip(*jacobians, strict=True), strict=True):
            np.testing.assert_allclose(part, torch.stack(right), atol=1e-8)
    first = torch.func.grad(lambda row: choose(row, limit)[0])
    move = drawn(4, seed=5)
    expected = (first(scores[0] + 1e-5 * move) - first(scores[0] - 1e-5 * move)) / 2e-5
    for hessian in (
        torch.func.hessian,
        lambda f: lambda x: torch.autograd.functional.hessian(f, x),
    ):
        found = hessian(lambda row: choose(row, limit)[0])(scores[0]) @ move
        assert expected.abs().max() > 0.01
        np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("function", [choose, worth, loss])
def test_vmap_adds_members_and_keeps_gradients(function):
    scores, limits = drawn(2, 3, 4, seed=3).requires_grad_(), drawn(2, seed=4)
    mapped = torch.func.vmap(function)(scores, limits)
    direct = function(scores, limits[:, None, None].expand(2, 1, 2))
    slopes = [torch.autograd.grad(result.square().sum(), scores)[0] for result in (mapped, direct)]
    each = torch.func.vmap(torch.func.grad(lambda *row: function(*row).square().sum()))
    np.testing.assert_allclose(mapped.detach(), direct.detach(), atol=1e-4)
    for slope in (slopes[0], each(scores.detach(), limits)):
        np.testing.assert_allclose(slope, slopes[1], atol=1e-3)


def test_a_sparse_matrix_a_graph_and_solve_inside_torch_func():
    A, scores = drawn(2, 4).to_sparse(), drawn(3, 4, seed=3)
    sparse = torch.func.grad(lambda c: mwu_torch.layer(mwu_torch.Packing(A, 1.0, c, 1.0), 0.5)[0])
    dense = torch.func.grad(lambda c: choose(c)[0])
    np.testing.assert_allclose(*(torch.func.vmap(f)(scores) for f in (sparse, dense)), atol=1e-8)
    found = torch.func.vmap(lambda c: mwu_torch.solve(mwu_torch.Packing(A, 1.0, c, 1.0)).objective)
    np.testing.assert_allclose(found(scores), worth(scores), rtol=2e-3)
    graph, source = mwu.Graph([0, 1, 0], [1, 2, 2], 3), torch.tensor([0])
    load = torch.func.grad(
        lambda c: mwu_torch.value(mwu_torch.MinCostFlow(graph, 9.0, source, 2, 2.0, c))
    )
    costs = torch.tensor([[1.0, 1, 3], [1, torch.inf, 3]])
    np.testing.assert_allclose(torch.func.vmap(load)(costs), [[2, 2, 0], [0, 0, 2]], atol=1e-2)
    with pytest.raises(ValueError, match="must be a number"):
        torch.func.vmap(choose)(torch.tensor([[1.0, 2], [1, torch.nan]]))


@pytest.mark.parametrize("function", [choose, loss])
def test_a_model_under_torch_compile(function):
    weights, features = drawn(5, 4).requires_grad_(), drawn(3, 5, seed=1)

    def model(weights):
        return function((features @ weights).relu()).square().sum()

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Dynamo")
        results = [run(weights) for run in (model, torch.compile(model, backend="aot_eager"))]
    slopes = [torch.autograd.grad(result, weights)[0] for result in results]
    assert slopes[0].any() and torch.allclose(*results) and torch.allclose(*slopes)


def test_lists_of_tensors_keep_their_gradients():
    first = torch.tensor(2.0, requires_grad=True)
    problem = mwu_torch.Packing([[first / 2, 0], [0, 1]], [first**2, 3], (first, 1.0))
    mwu_torch.value(problem).backward()  # 2 first^2 + 3
    assert first.grad == pytest.approx(8, rel=1e-2)
    with pytest.raises(ValueError, match="A is not a rectangular array"):
        mwu_torch.Packing([[first, 0], [1]], 1.0, 1.0)


def test_no_derivative_is_silently_zero():
    scores, limit = drawn(4, seed=3), drawn(2, seed=4)
    for temperature in (0.0, torch.zeros((), requires_grad=True)):
        with pytest.raises(ValueError, match="temperature must be positive"):
            choose(scores.clone().requires_grad_(), temperature=temperature)
    with pytest.raises(ValueError, match="second derivative in b and c"):
        torch.autograd.functional.hessian(worth, (scores, limit))
    hessian = torch.autograd.functional.hessian(lambda c: worth(c**2), scores)
    x = mwu_torch.solve(mwu_torch.Packing(drawn(2, 4), 1.0, scores**2, 1.0), 1e-5).x
    np.testing.assert_allclose(hessian, torch.diag(2 * x), atol=1e-4)
    with pytest.raises(ValueError, match="spo_plus gives no gradient in b"):
        loss(scores, limit.requires_grad_()).backward()
    with pytest.warns(UserWarning, match="gradient in predicted is zero"):
        mwu_torch.regret(
            mwu_torch.Packing(drawn(2, 4), 1.0, 1.0), scores.requires_grad_()
        ).backward()


def test_warm_starts_half_precision_and_masks():
    scores = torch.tensor([[3, 2, 1, -torch.inf], [1, -1e4, 2, 3]], dtype=torch.bfloat16)
    problem = mwu_torch.Packing(torch.ones(1, 4), 1.0, scores.requires_grad_(), 1.0)
    x, cold = mwu_torch.layer(problem, 0.5, return_info=True)
    again, warm = mwu_torch.layer(problem, 0.5, warm_start=cold, return_info=True)
    assert (warm.steps < cold.steps).all() and torch.allclose(x, again, atol=1e-4)
    (again * torch.arange(4)).sum().backward()
    assert torch.equal(scores.grad == 0, scores < 0) and torch.equal(x == 0, scores < 0)
    start = mwu_torch.solve(problem, history=True)
    assert mwu_torch.value(problem, warm_start=start).tolist() == pytest.approx([3, 3], rel=2e-3)


def test_verify_and_round_solution_take_tensors():
    A = torch.tensor([[1.0, 1, 0], [0, 1, 1], [1, 0, 1]], dtype=torch.float64).to_sparse()
    problem = mwu_torch.Covering(A, 1.0, torch.tensor([2.0, 3, 4], requires_grad=True))
    solution = mwu_torch.solve(problem, 1e-9)
    assert mwu.verify(problem, solution)
    assert not mwu.verify(mwu_torch.Covering(A, 2.0, problem.c), solution)
    rounded = mwu.round_solution(problem, 1e-9)
    assert torch.equal(rounded.x, torch.tensor([1, 1, 0])) and rounded.solved
    assert rounded.objective == 5 and mwu.verify(problem, rounded.relaxation)


def of_any_lp(scores, limit=1.0, **options):
    lp = mwu_torch.LinearProgram(drawn(2, scores.shape[-1], dtype=scores.dtype), -1, limit, scores)
    return mwu_torch.layer(lp, 0.3, **options)


def projected(point, limit=1.0, **options):
    lp = mwu_torch.Packing(drawn(2, point.shape[-1], dtype=point.dtype), limit, 0.0)
    return mwu_torch.project(lp, point, **options)


def routed(cost, limit=1.0, **options):
    graph = mwu.Graph([0, 1, 0, 0], [1, 2, 2, 2], 3, directed=False)
    return mwu_torch.layer(
        mwu_torch.MinCostFlow(graph, 2.0, [0, 1], 2, limit, cost), 0.3, **options
    )


@pytest.mark.parametrize("function", [of_any_lp, projected, routed])
def test_the_central_path_s_gradients_by_both_ways_and_twice(function):
    scores, limit = drawn(2, 4, seed=3).requires_grad_(), drawn(2, seed=4).requires_grad_()
    assert compilations(lambda: torch.autograd.gradcheck(function, [scores])) == 0
    assert torch.autograd.gradcheck(
        function, [scores, limit], check_forward_ad=function is of_any_lp
    )
    if function is of_any_lp:
        assert torch.autograd.gradgradcheck(function, [scores, limit])
        each = torch.func.vmap(torch.func.grad(lambda row: function(row)[0]))(scores.detach())
        np.testing.assert_allclose(
            each, torch.autograd.grad(function(scores)[:, 0].sum(), scores)[0], atol=1e-9
        )


def test_an_input_that_was_made_of_another_counts_once():
    scores = drawn(4, seed=3).requires_grad_()
    assert torch.autograd.gradcheck(lambda c: choose(c, c[:2] * 2), [scores])


@pytest.mark.parametrize("function", [of_any_lp, projected])
def test_an_overflow_in_half_precision_reaches_the_gradient(function):
    scores = torch.tensor(
        [[1, 2, 3, -torch.inf], [1, 2, 3, 4]], dtype=torch.half, requires_grad=True
    )
    x = function(scores, on_failure="nan")
    x[:, 0].sum().backward()
    assert x[0].isnan().all() and x[1].isfinite().all()
    assert scores.grad[0].isnan().all() and scores.grad[1].isfinite().all()
    with pytest.raises(ValueError, match=r"\[0, 3\] is -inf"):
        function(scores)
    limits = torch.tensor([[1.0], [-2]]).expand(2, 2)
    if function is of_any_lp:
        for run in (function, torch.func.vmap(function)):
            with pytest.warns(UserWarning, match="1 of 2 members failed: 1 infeasible"):
                assert not run(drawn(2, 4), limits)[1].any()


def test_fenchel_young_follows_its_generator():
    choice = mwu_torch.LinearProgram([[1.0, 1]], 1, 1, [2.0, 1])
    predicted = torch.tensor([0.0, 1], requires_grad=True)
    first, second = (
        mwu_torch.fenchel_young(choice, predicted, torch.Generator().manual_seed(0), samples=4000)
        for _ in range(2)
    )
    first.backward()
    assert first == second and first.item() == pytest.approx(1.2, 0.05)
    np.testing.assert_allclose(predicted.grad, [-0.76, 0.76], atol=0.03)


@pytest.mark.parametrize(
    ("kind", "rest"),
    [
        ("MaxFlow", (0, 2)),
        ("MulticommodityFlow", ([0, 1], 2, [0.5, 9])),
        ("ConcurrentFlow", ([0, 1], 2, 1.0)),
        ("NetworkDesign", (0, [1, 2], 2.0)),
        ("SpreadingMetric", (torch.tensor([-1.0, 0, 1, 3]),)),
    ],
)
def test_every_network_problem_has_a_solution_and_a_value(kind, rest):
    graph, data = (
        mwu.Graph([0, 1, 0], [1, 2, 2], 3, False),
        torch.tensor([[1.0, 5, 2], [3, 1, 2.5]]),
    )
    problem = getattr(mwu_torch, kind)(graph, data.requires_grad_(), *rest)
    solution, value = mwu_torch.solve(problem), mwu_torch.value(problem, 1e-4)
    assert solution.solved.all() and mwu.verify(problem, solution)
    value.sum().backward()
    rest = [part.numpy() if isinstance(part, torch.Tensor) else part for part in rest]
    in_jax = jax.grad(lambda data: mwu.value(getattr(mwu, kind)(graph, data, *rest), 1e-4).sum())
    np.testing.assert_allclose(data.grad, in_jax(data.detach().numpy()), atol=1e-3)
    assert data.grad.any(1).all()


def test_path_routing_on_tensors():
    routing = mwu_torch.PathRouting(mwu.Graph([0, 1, 0], [1, 2, 2], 3), [0], [2], 2)
    capacity = torch.tensor([[1.0, 5, 2], [1, 5, 0]], requires_grad=True)
    x = mwu_torch.layer(routing.problem(capacity, 9.0))
    np.testing.assert_allclose(routing.load(x).detach(), [[1, 1, 2], [1, 1, 0]], atol=0.01)
    routing.served(x).sum().backward()
    np.testing.assert_allclose(capacity.grad, [[1, 0, 1]] * 2, atol=0.1)


def test_the_example_learns_all_five_tasks_in_all_three_ways(root):
    example = runpy.run_path(str(root / "examples/decision_tasks.py"))
    for build in example["TASKS"]:
        task = build(random := np.random.default_rng(0))
        data = example["draw"](task, random, 64)
        untrained = example["train"](task, lambda guess, *_: 0 * guess.sum(), data, 0.0, 1)[1]
        for method, settings in example["losses"](task).items():
            trained = example["train"](task, settings[-1], data, 0.1, 5)[1]
            assert trained < 0.8 * untrained, (build.__name__, method)
