import contextlib
import json
import os
import pty
import subprocess
import sys

import jax
import numpy as np
import pytest
from matplotlib.image import imread

import jaxmwu as mwu
from tests.support.files import SAMPLES, VALUES, run


@pytest.mark.parametrize("name", ["cover.mps", "pack.lp", "knapsacks.txt", "supply.min"])
def test_solve_reports_in_the_file_s_terms_and_verify_accepts_what_it_saves(capsys, tmp_path, name):
    saved = tmp_path / "solution.json.gz"
    status, out, _ = run(capsys, "solve", SAMPLES / name, "--json", "-o", saved)
    result = json.loads(out)
    assert status == 0 and set(np.ravel(result["status"])) == {"SOLVED"}
    low, high = np.sort([result["objective"], result["bound"]], axis=0)
    assert np.all((low <= VALUES[name]) & (VALUES[name] <= high))
    status, out, _ = run(capsys, "verify", SAMPLES / name, saved)
    assert status == 0 and "OK" in out
    assert mwu.verify(mwu.read(SAMPLES / name), mwu.load_solution(saved))


def test_a_saved_solution_has_the_file_s_names_and_cannot_be_improved_by_hand(capsys, tmp_path):
    saved = tmp_path / "solution.json"
    assert run(capsys, "solve", SAMPLES / "cover.mps", "-o", saved)[0] == 0
    document = json.loads(saved.read_text())
    values = dict(zip(document["variables"], document["x"], strict=True))
    assert values == pytest.approx({"alpha": 1, "beta": 2.5, "gamma": 1.5}, abs=0.02)
    document["x"][1] = 2.0
    saved.write_text(json.dumps(document))
    status, out, _ = run(capsys, "verify", SAMPLES / "cover.mps", saved)
    assert status == 1 and "row SOUTH is exceeded" in out
    assert run(capsys, "verify", SAMPLES / "pack.lp", saved)[0] != 0
    assert run(capsys, "verify", SAMPLES / "flow.max", saved)[0] == 2


def test_exit_statuses(capsys, tmp_path):
    status, out, _ = run(capsys, "solve", SAMPLES / "cover.mps", "--max-steps", 0)
    assert status == 1 and "STEP_LIMIT" in out
    mistakes = {
        "No such file": [tmp_path / "absent.mps"],
        "--float64": [SAMPLES / "cover.mps", "--eps", "1e-9"],
        "supported methods": [SAMPLES / "cover.mps", "--method", "ellipsoid"],
        "or a network design": [SAMPLES / "flow.max", "--round"],
        "already an input": [SAMPLES / "cover.mps", "-o", SAMPLES / "cover.mps"],
        "cannot be written": [SAMPLES / "cover.mps", "-o", tmp_path / "no" / "x.json"],
    }
    for message, arguments in mistakes.items():
        status, out, err = run(capsys, "solve", *arguments)
        assert (status, out) == (2, "") and message in err


def test_a_network_s_bottlenecks_and_picture(capsys, tmp_path):
    picture = tmp_path / "network.png"
    status, out, _ = run(capsys, "solve", SAMPLES / "triangle.sndlib", "--plot", picture)
    assert status == 0 and "Bonn--Aachen" in out and "Köln--Bonn" not in out
    assert imread(picture).std() > 0.02


def test_round_gives_a_design_that_verify_checks(capsys, tmp_path):
    saved, picture = tmp_path / "design.json", tmp_path / "design.svg"
    arguments = "--round", "--json", "-o", saved, "--plot", picture
    status, out, _ = run(capsys, "solve", SAMPLES / "star.stp", *arguments)
    design = json.loads(out)["design"]
    assert status == 0 and design["objective"] == 9 and len(design["edges"]) == 3
    assert run(capsys, "verify", SAMPLES / "star.stp", saved)[0] == 0 and picture.exists()
    document = json.loads(saved.read_text())
    document["extras"]["design"]["x"][0] = 0
    saved.write_text(json.dumps(document))
    assert "misses a requirement" in run(capsys, "verify", SAMPLES / "star.stp", saved)[1]


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "jaxmwu", "solve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--eps" in done.stdout and " jax\n" not in done.stderr and " numpy\n" not in done.stderr


def test_a_terminal_shows_progress_and_compiled_code_is_kept_in_a_private_folder(tmp_path):
    screen, terminal = pty.openpty()
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "TERM": "xterm"}
    command = [sys.executable, "-m", "jaxmwu", "solve", str(SAMPLES / "pack.lp"), "--json", "--jit"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as child:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert json.loads(child.stdout.read())["status"] == "SOLVED"
    assert b"Solving" in shown
    cache = tmp_path / "jaxmwu"
    assert cache.stat().st_mode & 0o777 == 0o700 and any(cache.glob("*advance*"))


def test_a_solution_of_format_version_1_opens_whole():
    solution = mwu.load_solution(SAMPLES / "solution_v1.json")
    assert mwu.verify(mwu.read(SAMPLES / "supply.min"), solution)
    assert solution.served.tolist() == [5] and solution.cut.dtype == bool


def test_saving_keeps_every_field(tmp_path):
    problem = mwu.Covering(np.ones((1, 2)), [[1.0], [9.0]], [1.0, 2.0], upper=2.0)
    solution = mwu.solve(problem, history=True)
    mwu.save_solution(tmp_path / "both.json", solution)
    loaded = mwu.load_solution(tmp_path / "both.json")
    jax.tree.map(
        lambda a, b: np.testing.assert_array_equal(a, b, strict=True),
        loaded,
        jax.device_get(solution),
    )
    newer = (tmp_path / "both.json").read_text().replace('"version": 2', '"version": 3')
    (tmp_path / "both.json").write_text(newer)
    with pytest.raises(ValueError, match="format version is 3"):
        mwu.load_solution(tmp_path / "both.json")
