import csv
import json
import shutil
import subprocess
import sys
import time

import pytest

from jaxmwu.bench.config import Config
from jaxmwu.bench.instances import list_cases
from jaxmwu.bench.settings import load_settings
from tests.support.files import SAMPLES, SAVED_AS, run
from tests.support.referee import optima

CONFIG = """
description = "<script>alert(1)</script>"
data_dir = "."
save_solutions = true
compile_cache = false
[sweep]
eps = [1e-1, 1e-2, 1e-3]
batch_size = 3
[rivals]
solvers = ["highs-simplex", "highs-ipm"]
[[instances]]
name = "=cmd|<b>$x^$"
files = "*.mps"
perturb = { field = "c" }
"""


@pytest.fixture
def config(tmp_path):
    shutil.copy(SAMPLES / "cover.mps", tmp_path / "good.mps")
    (tmp_path / "study.toml").write_text(CONFIG)
    return tmp_path / "study.toml"


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_run_folder_with_one_failing_instance(capsys, config, tmp_path):
    (tmp_path / "bad.mps").write_text("ROWS\n")
    output = tmp_path / "out"
    status, out, _ = run(capsys, "run", config, "-o", output)
    rows = rows_of(output / "results.csv")
    assert status == 1 and "report.html" in out
    assert [row["status"] for row in rows] == ["ERROR"] * 3 + ["SOLVED"] * 9
    assert "ENDATA" in rows[0]["error"] and rows[0]["instance"].startswith("'=cmd")
    assert all(
        row["verified"] == "True" and (output / row["solution"]).exists() for row in rows[3:]
    )
    rival = float(rows_of(output / "rivals.csv")[-1]["first_objective"])
    assert float(rows[-3]["bound"]) <= rival <= float(rows[-3]["objective"])
    assert float(rows_of(output / "batches.csv")[0]["speedup_highs"]) > 0
    manifest, page = (
        json.loads((output / "run.json").read_text()),
        (output / "report.html").read_text(),
    )
    assert (
        manifest["version"] == 1
        and manifest["config"]["repeats"] == 1
        and manifest["environment"]["jax"]
    )
    assert "<script" not in page and "<b>" not in page and "http" not in page.split("base64")[0]
    assert page.count("data:image/png") == 4

    before = (output / "results.csv").read_bytes()
    status, _, err = run(capsys, "run", config, "-o", output, "--set", "sweep.eps=0.5")
    assert status == 2 and "another config" in err and "sweep" in err
    (tmp_path / "good.mps").write_text((tmp_path / "good.mps").read_text().replace("2.5", "2.6"))
    assert "input files" in run(capsys, "run", config, "-o", output)[2]
    assert "holds other files" in run(capsys, "run", config, "-o", tmp_path)[2]
    assert (output / "results.csv").read_bytes() == before


def test_an_infinite_bound_is_a_number_in_the_table(capsys, tmp_path):
    lp = "Minimize\n cost: - x - y\nSubject To\n row: x - y <= 1\nEnd\n"
    (tmp_path / "unbounded.lp").write_text(lp)
    config = tmp_path / "study.toml"
    config.write_text('data_dir = "."\ncompile_cache = false\n[[instances]]\nfiles = "*.lp"\n')
    run(capsys, "run", config, "-o", tmp_path / "out", "--set", "convergence=false")
    (row,) = rows_of(tmp_path / "out" / "results.csv")
    assert row["status"] == "UNBOUNDED" and row["objective"] == row["bound"] == "-inf"


def test_a_killed_run_resumes_without_losing_or_repeating_work(capsys, config, tmp_path):
    output = tmp_path / "out"
    arguments = [config, "-o", output, "--set", "convergence=false", "--set", "seeds=[0, 1]"]
    with subprocess.Popen([sys.executable, "-m", "jaxmwu", "run", *map(str, arguments)]) as child:
        while len(list(output.glob("jobs/*.json"))) < 3 and child.poll() is None:
            time.sleep(0.01)
        assert "another run" in run(capsys, "run", *arguments)[2]
        child.kill()
    finished = {path: path.stat().st_mtime_ns for path in output.glob("jobs/*.json")}
    assert 3 <= len(finished) < 10
    assert run(capsys, "run", *arguments)[0] == 0
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in finished.items())
    done = [(row["seed"], row["eps"], row["member"]) for row in rows_of(output / "results.csv")]
    assert len(done) == len(set(done)) == 18 and not list(output.rglob(".partial-*"))


def test_a_dry_run_lists_the_work_with_overrides(capsys, config, tmp_path):
    overrides = "--set", "sweep.method=[mwu,nesterov]", "--set", "instances.0.name=mine"
    status, out, _ = run(capsys, "run", config, "--dry-run", "-o", tmp_path / "out", *overrides)
    assert status == 0 and out.count("instance=mine") == 8 and out.count("method=mwu") == 3
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "batch_size",
            "batchsize",
            "line 8: sweep.batchsize: there is no such key. Did you mean 'batch_size'",
        ),
        ("field =", "feld =", "Did you mean 'field'"),
        ("= 3", "= -3", "greater than 0"),
        ("= true", "= ", "not valid TOML"),
        ('"*.mps"', '"*.lp"\nsource = "the OR-Library"', "come from the OR-Library"),
    ],
)
def test_mistakes_in_a_config(capsys, config, old, new, message):
    config.write_text(CONFIG.replace(old, new))
    status, _, err = run(capsys, "run", config)
    assert status == 2 and message in err and "Traceback" not in err


def test_a_config_however_it_was_saved(config):
    clean = load_settings(Config, config)
    for save in (*SAVED_AS.values(), lambda text: f"# Größe\n{text}".encode("cp1252")):
        config.write_bytes(save(CONFIG.replace("[sweep]\neps", "[Sweep]\nEPS")))
        assert load_settings(Config, config) == clean


def test_generators_are_seeded_and_links_fail_both_ways(tmp_path):
    kinds = [
        {"kind": kind, "rows": 5, "cols": 20, "nodes": 8}
        for kind in ("set_cover", "dense_packing", "dominating_set")
    ]
    network = {"generator": {"kind": "network", "nodes": 8}, "link_failures": 2}
    table = {
        "instances": [*({"generator": kind} for kind in kinds), network],
        "sweep": {"batch_size": 4},
    }
    cases = list_cases(Config.model_validate(table), tmp_path)
    for case in cases:
        assert (optima(case.model().problem) == optima(case.model().problem)).all()
        assert len(set(optima(case.model().problem))) > 1
    assert (cases[-1].model().problem.capacity == 0).sum(1).tolist() == [4] * 4


def test_every_shipped_run_config_is_valid(root):
    paths = sorted((root / "configs").glob("*.toml"))
    assert len(paths) > 5 and all(load_settings(Config, path).description for path in paths)


def test_a_run_folder_of_format_version_1_opens_whole(capsys, tmp_path):
    output = shutil.copytree(SAMPLES / "run_v1", tmp_path / "run")
    status, _, err = run(capsys, "run", output / "config.toml", "-o", output)
    assert status == 0 and "8 of 8 jobs are done" in err
    assert len(rows_of(output / "results.csv")) == 256 and (output / "report.html").exists()
