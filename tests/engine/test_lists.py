"""Lists in which every problem has a pattern or a graph of its own."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import jaxmwu as mwu
from jaxmwu.linalg.pattern import Pattern
from tests.support.executors import compilations
from tests.support.referee import assert_brackets, random_graph


def cover(seed, rows, cols):
    random = np.random.default_rng(seed)
    places = np.repeat(np.arange(rows), 8), random.integers(cols, size=8 * rows)
    A = sparse.csr_array((np.ones(8 * rows), places), (rows, cols))
    return mwu.Covering(A, 1.0, random.uniform(1, 9, cols))


def covers(first):
    return [cover(first + k, 200 + first + k, 400 + 3 * k) for k in range(5)]


def flows(first):
    graphs = [random_graph(first + k, 13 + k % 4, 12) for k in range(5)]
    return [mwu.ConcurrentFlow(graph, 1.0, [0, 1, 2], [4, 5, 9], [1, 2, 1]) for graph in graphs]


@pytest.mark.parametrize("drawn", [covers, flows])
def test_a_second_list_compiles_nothing_and_members_stop_on_their_own(drawn):
    assert 0 < compilations(mwu.solve, drawn(0), jit=True) <= 8  # one program's stages
    problems, eps, steps = drawn(10), [1e-3, 0.5, 1e-3, 1e-4, 1e-3], [9999, 9999, 0, 9999, 9999]
    assert compilations(mwu.solve, problems, eps, max_steps=steps, jit=True) == 0
    solutions = mwu.solve(problems, eps, max_steps=steps, jit=True)
    for problem, solution, own_eps, limit in zip(problems, solutions, eps, steps, strict=True):
        assert solution.x.shape == problem._answer_shapes()[0] and solution.steps <= limit
        assert solution.eps == np.float32(own_eps)
        assert_brackets(problem, solution, solved=limit > 0)


def test_a_small_list_runs_on_numpy():
    assert compilations(mwu.solve, covers(0)) == 0


def test_a_large_member_does_not_enlarge_the_others():
    def peak(problems):
        mwu.solve(problems, max_steps=0, jit=True)
        Pattern.tables.cache_clear()
        tracemalloc.start()
        mwu.solve(problems, max_steps=0, jit=True)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    small, large = covers(0), cover(0, 20_000, 20_000)
    many = [cover(k, 200, 400 + k) for k in range(40)]
    assert peak([*many, large]) < 1.5 * (peak(many) + peak([*small, large]))


def test_sizes_across_the_edge_of_a_class_share_a_program():
    problems = [cover(k, 244 + 6 * k, 490 + 12 * k) for k in range(5)]
    assert 0 < compilations(mwu.solve, problems, jit=True) <= 8
