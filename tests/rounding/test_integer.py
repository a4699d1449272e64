import json

import numpy as np
import pytest

import jaxmwu as mwu
from jaxmwu.cli.main import main
from tests.support.files import SAMPLES
from tests.support.referee import integer_optimum, matvec, members, random_lp, set_cover

pytestmark = pytest.mark.usefixtures("either_way")


@pytest.mark.parametrize("kind", ["packing", "packing bounded", "covering", "covering bounded"])
def test_points_are_feasible_and_near_highs_s(kind):
    problem = random_lp(kind, 0, batch=(12,), zeros=0.1)
    flipped = np.where(np.arange(9) == 4, -problem.c, problem.c) if "bounded" in kind else problem.c
    problem = problem._with(
        b=3 * problem.b, c=flipped, upper=None if problem.upper is None else 4 * problem.upper
    )
    rounded, sign = mwu.round_solution(problem), -1 if problem.maximize else 1
    best = np.array([integer_optimum(member, member.A) for member in members(problem)])
    solved = rounded.solved
    assert (
        solved.tolist() == np.isfinite(best).tolist()
        and solved.any()
        and not rounded.x[~solved].any()
    )
    assert (sign * (matvec(problem.A, rounded.x) - problem.b) >= -1e-8)[solved].all()
    assert problem.upper is None or (rounded.x <= problem.upper).all()
    assert (sign * (best - rounded.bound) >= -1e-6)[solved].all()
    assert np.abs(rounded.objective - best)[solved].sum() <= 0.03 * np.abs(best[solved]).sum()


def test_a_set_cover_is_seeded_and_near_its_optimum():
    A, b, costs = set_cover(0, 60, 300, (2,), 0.05)
    problem = mwu.Covering(A, b, costs)
    first, second = (mwu.round_solution(problem, seed=3) for _ in range(2))
    np.testing.assert_array_equal(first.x, second.x)
    best = [integer_optimum(member, A) for member in members(problem)]
    assert (A @ first.x.T >= 1).all() and (first.objective <= 1.02 * np.array(best)).all()


def test_a_member_without_a_whole_point_is_reported():
    problem = mwu.Covering([[1.0, 1.0]], [[2.0], [3.0]], 1.0, upper=1.5)
    assert mwu.round_solution(problem).status.tolist() == [mwu.Status.SOLVED, mwu.Status.INFEASIBLE]


def test_the_command_line_rounds_in_the_file_s_terms(capsys, tmp_path):
    assert main(["solve", str(SAMPLES / "triple.hgr"), "--round", "--json", "--no-cache"]) == 0
    assert json.loads(capsys.readouterr().out)["whole"]["objective"] == 2
    saved = tmp_path / "whole.json"
    assert (
        main(["solve", str(SAMPLES / "cover.mps"), "--round", "--no-cache", "-o", str(saved)]) == 0
    )
    assert "22.5" in capsys.readouterr().out
    content, check = (
        json.loads(saved.read_text()),
        ["verify", str(SAMPLES / "cover.mps"), str(saved)],
    )
    assert content["extras"]["whole"]["x"] == [1, 3, 1] and main(check) == 0
    content["extras"]["whole"]["x"] = [1, 1, 1]
    saved.write_text(json.dumps(content))
    assert main(check) == 1 and "the integer solution" in capsys.readouterr().out
