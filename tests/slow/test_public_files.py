"""Every public file, with default settings in float32."""

import json

import numpy as np
import pytest

import jaxmwu as mwu
from jaxmwu.cli.main import main
from jaxmwu.io.model import Options
from jaxmwu.io.reading import read_model
from tests.support.hard_layers import nearest, violation
from tests.support.referee import assert_brackets, optima

pytestmark = pytest.mark.slow

PUBLISHED = {
    "orlib-scp/rail507": 172.14556668,
    "mps/stein27.mps.gz": 13,
    "mps/seymour.mps.gz": 403.84647413,
    "mps/mod008.mps.gz": 290.9310727,
    "mps/glass-sc.mps.gz": 14.080295857,
    "mps/ex1010-pi.mps.gz": 220.670087045,
    "mps/ramos3.mps.gz": 145.8,
    "mps/cod105.mps.gz": -18.285714286,
    "mps/manna81.mps.gz": -13297,
    "mps/sorrell8.mps.gz": -1023,
    "dimacs/max_flow.max": 13,
}
WITHIN_TOLERANCE = {
    "mps/p0033.mps.gz": 2520.572,
    "mps/core2536-691.mps.gz": 688.476034042,
    "mps/air03.mps.gz": 338864.25,
    "mps/air05.mps.gz": 25877.609268,
    "dimacs/netgen_8_08a.min": 142274536,
}
SET_COVER = ["41", "42", "51", "61", "a1", "b1", "clr11", "cyc08", "d1", "e1", "nrg1", "nrh1"]
REFEREED = [
    *(f"orlib-scp/scp{name}.txt" for name in SET_COVER),
    "orlib-mknap/mknap1.txt",
    "cats/arbitrary-1000-1000-0000.lp",
    "dimacs/max_flow6.max",
    "dimacs/max_flow7.max",
    "dimacs/Network2.min",
]


def solved(path, **settings):
    model = read_model(path, None, Options())
    solution = mwu.solve(model.problem, **settings)
    print(path.name, solution)
    assert solution.solved.all()
    assert mwu.verify(model.problem, solution)
    return model, solution


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_value_lies_between_objective_and_bound(data, name):
    model, solution = solved(data / name)
    low, high = sorted(model.sign * float(end) for end in (solution.objective, solution.bound))
    assert low <= PUBLISHED[name] <= high


@pytest.mark.parametrize("name", WITHIN_TOLERANCE)
def test_the_bound_does_not_pass_the_published_value(data, name):
    _, solution = solved(data / name)
    assert WITHIN_TOLERANCE[name] * 0.997 <= solution.bound <= WITHIN_TOLERANCE[name]


@pytest.mark.parametrize("name", REFEREED)
def test_files_without_a_published_value_agree_with_highs(data, name):
    model, solution = solved(data / name)
    assert_brackets(model.problem, solution, optima(model.problem, "ipm"))


@pytest.mark.parametrize(("name", "size"), [("cb1", "5.100"), ("cb5", "10.250"), ("cb9", "30.500")])
def test_knapsack_files_give_the_published_table(data, name, size):
    lines = (data / "orlib-mknap/mkcbres.txt").read_text().split("LP optimal")[1].splitlines()
    table = np.array([float(line.split()[1]) for line in lines if line.startswith(f"{size}-")])
    _, solution = solved(data / f"orlib-mknap/mknap{name}.txt")
    assert (solution.objective <= table).all() and (table <= solution.bound).all()


@pytest.mark.parametrize(("method", "eps"), [("mwu", 5e-2), ("nesterov", 1e-2)])
@pytest.mark.parametrize("name", ["scp/scp41", "scp/scpa1", "mknap/mknapcb1"])
def test_the_papers_methods_reach_their_gaps(data, name, method, eps):
    model, solution = solved(data / f"orlib-{name}.txt", method=method, eps=eps)
    assert_brackets(model.problem, solution)


def test_the_relaxation_of_every_mps_file_reaches_1e_4(data, capsys):
    for path in sorted(data.glob("mps/*")):
        assert main(["solve", str(path), "--eps", "1e-4", "--json", "--no-cache"]) == 0
        general, _, _, constant = read_model(path, None, Options()).original
        solution, optimum = mwu.solve(general, 1e-4), optima(general, "ipm")
        assert solution.solved and mwu.verify(general, solution)
        for value in (
            general.c @ solution.x,
            json.loads(capsys.readouterr().out)["objective"] - constant,
        ):
            assert value == pytest.approx(optimum, rel=1e-4)


def test_the_default_solves_all_of_netlib(data):
    for path in sorted((data / "netlib").iterdir()):
        problem = read_model(path, None, Options()).original.problem
        solution = mwu.solve(problem, 1e-7, precision="float64")
        assert solution.solved and mwu.verify(problem, solution).ok, path.name


@pytest.mark.parametrize("name", ["afiro", "kb2", "adlittle", "sc50a", "bandm", "scfxm1", "tuff"])
def test_the_layer_and_the_projection_of_real_lps(data, name, float64):
    lp = mwu.read(next((data / "netlib").glob(f"{name}.*")))
    x, info = mwu.layer(lp, 1e-4, return_info=True)
    assert info.solved and violation(lp, x) < 1e-5
    assert float(lp.c @ x) == pytest.approx(optima(lp), 1e-2)
    point = np.array(x) + np.random.default_rng(0).normal(size=len(x))
    found, expected = mwu.project(lp, point), nearest(lp, point)
    assert violation(lp, found) < 1e-7
    assert np.linalg.norm(found - point) == pytest.approx(np.linalg.norm(expected - point), 1e-4)
