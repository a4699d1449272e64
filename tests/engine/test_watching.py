"""Progress, Ctrl-C, and solves that pause between slices."""

import json
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import jaxmwu as mwu
from jaxmwu.engine import loop
from jaxmwu.engine.watching import Watch, watched
from tests.support.executors import compilations
from tests.support.referee import assert_brackets, random_graph, set_cover

PROBLEM = mwu.Covering(*set_cover(0, 30, 100, (400,)))


def test_progress_is_shown(capsys):
    mwu.solve([mwu.Covering(*set_cover(seed)) for seed in (0, 1)], progress=True)
    shown = capsys.readouterr().err
    assert "10/10" in shown and "worst gap" in shown


@pytest.mark.parametrize("jit", [False, True])
def test_counts_grow_and_pauses_change_no_answer(jit, monkeypatch):
    whole, seen = mwu.solve(PROBLEM, max_steps=150, jit=jit), []
    monkeypatch.setattr(loop, "_SLICE", 1)
    with watched(Watch(lambda done, worst: seen.append((done, worst)))):
        paused = mwu.solve(PROBLEM, max_steps=150, jit=jit)
    np.testing.assert_array_equal(paused.x, whole.x)
    assert len({done for done, _ in seen}) > 3 and seen[0][1] > 1e-3
    assert max(seen)[0] == 400


def test_a_hurried_solve_still_certifies_every_member():
    watch = Watch(lambda *_: setattr(watch, "stop_requested", True))
    with watched(watch):
        solution = mwu.solve(PROBLEM, 1e-5, jit=False)
    assert (
        0 in solution.steps.tolist() and solution.steps.max() > 0 and mwu.verify(PROBLEM, solution)
    )


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("as_list", [False, True])
def test_ctrl_c_ends_a_compiled_solve_that_would_never_end(as_list):
    problem = mwu.Covering(*set_cover(0, batch=(40,)))
    if as_list:
        problem = [mwu.MulticommodityFlow(random_graph(k), 1.0, [0, 1], [4, 5]) for k in range(4)]
    endless = {"method": mwu.MWU(1e-4, "dual"), "max_steps": 2e9, "jit": True}
    ctrl_c = threading.Timer(0, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    once = threading.Lock()
    with (
        watched(Watch(lambda *_: once.acquire(False) and ctrl_c.start())),
        pytest.raises(KeyboardInterrupt),
    ):
        mwu.solve(problem, **endless)
    for thread in threading.enumerate():
        if thread.name.startswith("jaxmwu"):
            thread.join(60)
            assert not thread.is_alive()


def test_the_command_line_prints_the_best_answer_so_far(root):
    code = (
        "import os, signal, sys; from jaxmwu.cli.main import main; "
        "from jaxmwu.engine import loop; loop._SLICE = 1; "
        "loop.report = lambda *_: os.kill(os.getpid(), signal.SIGINT) "
        "if signal.getsignal(signal.SIGINT) is not signal.default_int_handler else None; "
        "sys.exit(main(sys.argv[1:]))"
    )
    options = ["--method", "nesterov", "--eps", "1e-5", "--json", "--no-cache"]
    command = [sys.executable, "-c", code, "solve", "tests/samples/cover_by_rows.txt", *options]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)
    result = json.loads(done.stdout)
    assert done.returncode == 130 and result["status"] == "STEP_LIMIT"
    assert result["bound"] <= 6 <= result["objective"]


def test_an_accelerator_s_batch_shrinks_as_members_finish(accelerator_forms, monkeypatch):
    widths, original = [], loop._drive
    monkeypatch.setattr(
        loop, "_drive", lambda *given: widths.append(len(given[3].running)) or original(*given)
    )
    problem = mwu.Covering(*set_cover(0, 30, 100, (256,)))
    assert_brackets(problem, mwu.solve(problem, jit=True))
    assert widths == [256, 64, 16]
    monkeypatch.setattr(loop, "_SLICE", 1)  # a slice's result then starts another, in each width
    assert compilations(mwu.solve, problem, jit=True) == 3
