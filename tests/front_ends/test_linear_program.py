"""A `LinearProgram` in gradients, losses, PyTorch, files and configs."""

import csv
import json

import jax
import numpy as np
import pytest

import jaxmwu as mwu
from jaxmwu.cli.main import main
from tests.support.general_lps import signed
from tests.support.referee import optima

OVERTIME = """Maximize
 5 chairs + 4 tables - 3 extra + 10
st
 hours: 2 chairs + tables - extra <= 8
 wood: chairs + 2 tables <= 9
 books: profit - 5 chairs - 4 tables = 0
Bounds
 chairs <= 6
 profit free
End
"""


@pytest.mark.parametrize("maximize", [False, True])
def test_the_value_s_gradient_in_every_field_matches_highs_differences(float64, maximize):
    problem, random = signed(batch=())._with(maximize=maximize), np.random.default_rng(1)
    gradient = jax.grad(mwu.value)(problem, 1e-9)
    for names in (["A"], ["c"], ["lower"], ["upper"], ["row_lower", "row_upper"]):
        change = 1e-6 * random.normal(size=getattr(problem, names[0]).shape)
        moved = problem._with(**{name: getattr(problem, name) + change for name in names})
        predicted = sum((getattr(gradient, name) * change).sum() for name in names)
        assert predicted == pytest.approx(optima(moved) - optima(problem), rel=1e-2, abs=1e-10)


def test_the_losses_agree_with_their_definitions_in_jax_and_pytorch():
    problem = signed()
    predicted = np.float32(problem.c + np.random.default_rng(1).normal(size=problem.c.shape))
    best, decided = (
        np.asarray(mwu.solve(problem._with(c=c), 1e-5).x) for c in (problem.c, predicted)
    )
    regret = (problem.c * decided).sum(-1) - optima(problem)
    scores = 2 * predicted - problem.c
    spo_plus = (scores * best).sum(-1) - optima(problem._with(c=scores))
    np.testing.assert_allclose(mwu.regret(problem, predicted, eps=1e-5), regret, atol=1e-2)
    loss, slope = jax.value_and_grad(lambda c: mwu.spo_plus(problem, c, eps=1e-5).sum())(predicted)
    assert float(loss) == pytest.approx(spo_plus.sum(), rel=1e-3)

    torch, mwt = pytest.importorskip("torch"), pytest.importorskip("jaxmwu.torch")
    posed = mwt.LinearProgram(
        *(torch.tensor(np.float32(leaf)) for leaf in jax.tree.leaves(problem))
    )
    tensor = torch.tensor(predicted, requires_grad=True)
    mwt.spo_plus(posed, tensor, eps=1e-5).sum().backward()
    np.testing.assert_allclose(tensor.grad, slope, atol=1e-2)
    np.testing.assert_allclose(mwt.value(posed), optima(problem), rtol=2e-3)
    assert mwt.solve(posed).dual_residual.shape == (5,)


def test_a_saved_solution_opens_whole(tmp_path):
    solution = jax.device_get(mwu.solve(problem := signed(), max_steps=[0, 5, 999, 999, 999]))
    mwu.save_solution(tmp_path / "saved.json", solution)
    loaded = mwu.load_solution(tmp_path / "saved.json")
    jax.tree.map(np.testing.assert_array_equal, loaded, solution)
    assert mwu.verify(problem, loaded)


def test_a_file_is_read_solved_and_verified(tmp_path, capsys):
    path, saved = tmp_path / "overtime.lp", tmp_path / "saved.json"
    path.write_text(OVERTIME)
    with pytest.warns(UserWarning, match=r"objective \+ 10"):
        problem = mwu.read(path)
    assert isinstance(problem, mwu.LinearProgram) and optima(problem) == pytest.approx(25)
    assert main(["solve", str(path), "--json", "--no-cache", "-o", str(saved)]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(35, rel=1e-3)
    assert main(["verify", str(path), str(saved)]) == 0
    assert mwu.verify(problem, mwu.load_solution(saved))
    mwu.save_solution(saved, mwu.solve(problem))
    assert main(["verify", str(path), str(saved)]) == 0
    assert main(["solve", str(path), "--no-cache", "--max-steps", "0", "-o", str(saved)]) == 1
    assert "Allow more steps" in capsys.readouterr().out
    assert main(["verify", str(path), str(saved)]) == 0


def test_a_config_runs_a_file_and_a_family_beside_highs(tmp_path):
    (tmp_path / "overtime.lp").write_text(OVERTIME)
    (tmp_path / "run.toml").write_text("""data_dir = "."
compile_cache = false
save_solutions = true
rivals = { solvers = ["highs-simplex"] }
instances = [
  { files = "overtime.lp", batch_size = 4, perturb = { field = "row_upper", low = 1, high = 1.1 } },
  { files = "overtime.lp" },
  { generator = { kind = "blending", rows = 2, cols = 6 }, batch_size = 4 },
]""")
    assert main(["run", str(tmp_path / "run.toml"), "--output", str(tmp_path / "out")]) == 0
    rows = list(csv.DictReader((tmp_path / "out/results.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == 9 and all(
        row["status"] == "SOLVED" and row["verified"] == "True" for row in rows
    )
    assert float(rows[4]["objective"]) == pytest.approx(35, rel=1e-3)
