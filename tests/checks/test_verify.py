"""`verify` accepts answers that are worked out by hand, and catches each false claim."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmwu as mwu

PATH = mwu.Graph([0, 1], [1, 2], 3, directed=False)


def answer(x, y, value, **details):
    details = {name: np.array(part) for name, part in details.items()}
    floats = [np.array(part, np.float32) for part in (x, y, value, value, 0)]
    whole = np.array(0, np.int32)
    return mwu.Solution(*floats, whole, whole, floats[-1], np.float32(1e-3), None, details)


def padded(rows):
    return np.pad(np.array(rows, float), [(0, 128 - len(rows))] + [(0, 0)] * (np.ndim(rows) - 1))


FLOW = {"served": [2.0], "load": [2.0, 2], "utilisation": [1, 2 / 3], "cut": [True, False, False]}
CUTS, TREES = padded([[0, 1, 1], [0, 0, 1]]) > 0, padded([[1, 0], [0, 1]])
CASES = {
    "packing": (mwu.Packing([[1, 2]], 4, [3, 2], upper=[1, 9]), answer([1, 1.5], [1], 6)),
    "covering": (mwu.Covering([[1, 2]], 4, [1, 4], upper=[2, 9]), answer([2, 1], [2], 6)),
    "stretch": (mwu.Mixed([[1, 1]], 2, [[1, 2]], 8), answer([0, 4], [0.5, 0.25], 2)),
    "max flow": (mwu.MaxFlow(PATH, [2, 3], 0, 2), answer([2, 2], [1, 0], 2, **FLOW)),
    "concurrent": (
        mwu.ConcurrentFlow(PATH, [2, 3], 0, 2, 4),
        answer([[2, 2]], [1, 0], 0.5, **FLOW),
    ),
    "design": (mwu.NetworkDesign(PATH, [2, 3], 0, 2), answer([1, 1], padded([2, 3]), 5, cuts=CUTS)),
    "spreading": (
        mwu.SpreadingMetric(PATH, [2, 3], [0, 0, 1, 0]),
        answer([1, 1], padded([2, 3]), 5, trees=TREES),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_true_answer_passes_and_each_false_claim_fails(name):
    problem, right = CASES[name]
    assert mwu.verify(problem, right).faults == ()
    better = np.float32(1.01 if problem.maximize else 0.99)
    nudged = 1 + 2e-6 * np.sign(better - 1)
    wrong = [
        replace(right, x=right.x * nudged),
        replace(right, objective=right.objective * better, bound=right.bound * better),
        replace(right, objective=right.objective / better, bound=right.bound / better),
        replace(right, bound=right.bound * better, gap=np.float32(0.01)),
        replace(right, y=right.y * 0),
        replace(right, y=-right.y),
        replace(right, x=right.x * np.nan),
        *(replace(right, status=np.int32(status)) for status in (2, 3, 4, 9)),
    ]
    assert [index for index, one in enumerate(wrong) if mwu.verify(problem, one).ok] == []


def test_a_flow_that_leaks_and_a_solution_of_another_shape():
    problem, right = CASES["concurrent"]
    leaking = replace(right, x=np.array([[2, 1.9]], np.float32))
    assert "not conserved" in mwu.verify(problem, leaking).faults[0]
    with pytest.raises(ValueError, match="another problem"):
        mwu.verify(CASES["packing"][0], right)
