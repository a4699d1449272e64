"""Answers are judged on the LP that the user wrote, by the `x` and the duals that come back."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxmwu as mwu
from tests.support.differential import compare
from tests.support.drawn_lps import FRONT_ENDS
from tests.support.files import SAMPLES, run

TWO = {"c": [-2, -3], "A_ub": [[1, 4], [5, 1]], "b_ub": [9, 7]}
SUM = {"c": [3, 1, 2], "A_eq": [[1, 1, 1]], "b_eq": [8]}
CASES = {
    "harmful, in no row": {"c": [-4, 6], "A_ub": [[2, 0]], "b_ub": [5], "bounds": (0, 7)},
    "no rows": {"c": [2, -1], "bounds": (1, 5)},
    **{f"from {far:g}": TWO | {"bounds": (far, None)} for far in (-1e6, -1e12, -1e30)},
    **{f"a sum from {far}": SUM | {"bounds": (far, 3)} for far in (-1e6, -1e15, None)},
    "a far bound is reached": SUM | {"bounds": (-1e6, None)},
    "far and infeasible": SUM | {"b_eq": [9.01], "bounds": (-1e9, 3)},
    "unbounded below": SUM | {"bounds": (None, None)},
    "zero": {"c": [0, 7], "A_eq": [[2, 1]], "b_eq": [4], "bounds": [(0, 2), (0, 9)]},
    "zero by cancelling": {"c": [1, -1], "A_eq": [[1, 1]], "b_eq": [6], "bounds": (0, 3)},
    "zero at most": {"c": [-5, 0], "A_ub": [[1, 1], [0, -1]], "b_ub": [3, -3]},
    **{
        f"a row of {limit:g}": TWO | {"A_ub": [[1, 4], [5, 1], [1, 1]], "b_ub": [9, 7, limit]}
        for limit in (1e19, 1e20, 1e100)
    },
    "only a limit of 1e20": {"c": [-1], "bounds": (0, 1e20)},
    "nullable": TWO | {"A_ub": pd.DataFrame({"p": [1, 5], "q": [4.5, 1]}).convert_dtypes()},
    "nullable vectors": TWO | {"b_ub": pd.Series([9, 7], dtype="Int64")},
    "bounds in a column": TWO | {"bounds": [[0], [1.5]]},
    "small units": TWO | {"b_ub": [9e-9, 7e-9], "bounds": (-1, None)},
}


@pytest.fixture(autouse=True)
def never_compiled(monkeypatch):
    monkeypatch.setattr("jaxmwu.engine.ledger.COMPILING_WORK", 1e12)


# One of the MPS files is beyond float32, and takes all of its steps before it goes on in float64.
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "mps")) for name in FRONT_ENDS]
)
def test_random_lps_agree_with_highs(name):
    counts, faults = compare(name, ([0, len(name), k] for k in range(100)), 1e-4)
    assert not faults and not counts["STEP_LIMIT"]
    assert all(counts[kind] for kind in ("SOLVED", "INFEASIBLE", "UNBOUNDED", "zero"))


@pytest.mark.parametrize(
    ("name", "seed"), [("program", [2, 4, 2653]), ("mps", [2, 3, 1733])], ids=["a row", "a bound"]
)
def test_a_point_that_drifts_along_the_optimal_face_is_not_solved_by_rounding(name, seed):
    counts, faults = compare(name, [seed], 1e-4)
    assert counts["SOLVED"] and not faults


def test_a_row_that_is_a_bound_proves_an_optimum_of_zero():
    found = mwu.linprog([3.895127575118245], [[-1.8429977810338256]], [0], bounds=(None, 1e4))
    assert found.success and found.fun == 0 and -1e-12 < found.bound <= 0


@pytest.mark.parametrize("name", CASES)
def test_linprog_s_x_costs_scipy_s_optimum(name):
    lp = CASES[name]
    ours, theirs = mwu.linprog(**lp), optimize.linprog(**lp)
    assert ours.status == theirs.status
    if theirs.success:
        optimum = -8e-9 if name == "small units" else theirs.fun
        assert np.dot(lp["c"], ours.x) == pytest.approx(ours.fun, rel=1e-12, abs=1e-20)
        assert ours.fun == pytest.approx(optimum, rel=1e-4, abs=1e-15)
        assert (ours.slack >= -1e-4 * np.abs(lp.get("b_ub", []), dtype=float)).all()
        assert (np.abs(ours.con) <= 1e-4 * np.abs(lp.get("b_eq", []))).all()
        assert min(*ours.lower.residual, *ours.upper.residual) >= 0


def test_members_of_a_batch_go_on_by_themselves():
    lows = [0, -1e3, -1e9, -1e6, 2.9]
    bounds = [[(low, 3)] * 3 for low in lows]
    found = mwu.linprog(**SUM, bounds=bounds, eps=np.array([1e-3, 1e-4, 1e-8, 1e-4, 1e-4]))
    assert found.status.tolist() == [0, 0, 0, 0, 2]
    assert (np.abs(found.x[:4] @ SUM["c"] / 15 - 1) <= [1e-3, 1e-4, 1e-8, 1e-4]).all()


def test_a_solve_that_is_cut_short_claims_no_success():
    found = mwu.linprog(**TWO, bounds=(-1e9, None), options={"maxiter": 0}, eps=1e-9)
    assert found.nit == 0 and found.bound <= -8 + 1e-12
    assert not found.success or found.x == pytest.approx([1, 2])


def test_a_missing_value_in_a_frame_is_named():
    frame = pd.DataFrame({"p": [1, None], "q": [4.5, 1]}).convert_dtypes()
    with pytest.raises(ValueError, match=r"A\[1, 0\] is nan"):
        mwu.Packing(frame, 1, 1)


HARMFUL = "max 4 u - 6 v st room: 2 u <= 5 bounds u <= 7 v <= 7 end"


@pytest.mark.filterwarnings("ignore")
def test_a_harmful_variable_stays_at_its_lower_bound(capsys, tmp_path):
    path, saved = tmp_path / "harmful.lp", tmp_path / "saved.json"
    path.write_text(HARMFUL)
    assert np.allclose(mwu.solve(mwu.read(path)).x, [2.5, 0], atol=1e-2)
    assert run(capsys, "solve", path, "--round", "-o", saved)[0] == 0
    document = json.loads(saved.read_text())
    assert document["extras"]["whole"] == {"x": [2, 0], "objective": 8}
    assert run(capsys, "verify", path, saved)[0] == 0
    for fault, edit in {
        "the objective is -32": {"x": [document["x"][0], 7]},
        "v is outside its bounds": {"x": [2.5, -1], "objective": 16},
        "row room is exceeded": {"x": [3, 0], "objective": 12},
        "y proves": {"bound": 9},
        "over eps": {"x": [2, 0], "objective": 8, "gap": 0.25},
        "not prove that the LP is infeasible": {"status": "INFEASIBLE"},
        "the ray does not": {"status": "UNBOUNDED"},
        "integer solution, x has another value": {
            "extras": {"whole": {"x": [2, 1], "objective": 8}}
        },
    }.items():
        saved.write_text(json.dumps(document | edit))
        status, out, _ = run(capsys, "verify", path, saved)
        assert status == 1 and fault in out


@pytest.mark.parametrize(("name", "file"), [("cover", "cover.mps"), ("solution", "supply.min")])
def test_a_solution_of_format_version_1_is_checked_on_the_original_lp(capsys, tmp_path, name, file):
    stored, saved = SAMPLES / f"{name}_v1.json", tmp_path / "saved.json"
    assert run(capsys, "verify", SAMPLES / file, stored)[0] == 0
    document = json.loads(stored.read_text())
    saved.write_text(json.dumps(document | {"x": (np.array(document["x"]) * 1.01).tolist()}))
    assert "the objective is" in run(capsys, "verify", SAMPLES / file, saved)[1]


@pytest.mark.filterwarnings("ignore")
def test_a_solution_saved_from_python_is_checked_on_the_original_lp(capsys, tmp_path):
    path, saved = tmp_path / "far.lp", tmp_path / "saved.json"
    for low, status in ((-1, 0), (-1e6, 1)):
        path.write_text(
            f"max u + v st u + 4 v <= 9 \n 5 u + v <= 7 bounds u >= {low} v >= {low} end"
        )
        mwu.save_solution(saved, mwu.solve(mwu.read(path), 1e-4))
        assert run(capsys, "verify", path, saved)[0] == status


@pytest.mark.parametrize("exponent", ["0", "10", "-1"])
def test_a_maximum_that_pulp_4_negated_has_its_own_sign(capsys, tmp_path, exponent):
    number = f"2.000000000000e{exponent}"
    path = tmp_path / "pulp.mps"
    path.write_text(
        f"*SENSE:Maximize\nROWS\n N OBJ\n L r\nCOLUMNS\n u r {number}\n u OBJ -{number}\n"
        f"RHS\n RHS r {number}\nENDATA\n"
    )
    result = json.loads(run(capsys, "solve", path, "--json")[1])
    assert result["objective"] == pytest.approx(float(number), 1e-3) and not result["notes"]


def test_a_run_does_not_call_a_shifted_file_solved_by_the_shifted_gap(capsys, tmp_path):
    (tmp_path / "far.lp").write_text("max u st u + v <= 9 bounds u >= -1e6 v >= 1 end")
    config = tmp_path / "far.toml"
    config.write_text('name = "far"\n[[instances]]\nfiles = "far.lp"\n')
    run(capsys, "run", config, "-o", tmp_path / "run", "--set", f"data_dir={tmp_path}")
    (job,) = (json.loads(path.read_text()) for path in (tmp_path / "run/jobs").iterdir())
    assert "STEP_LIMIT" in json.dumps(job) and "SOLVED" not in json.dumps(job)
