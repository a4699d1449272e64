"""Calls the kernel that finds integer solutions of packing and covering LPs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxmwu.engine.watching import current_watch
from jaxmwu.kernels.linear import RowBlock, row_blocks
from jaxmwu.kernels.loading import kernels
from jaxmwu.problems.linear import Covering, Packing


class RoundingData(NamedTuple):
    """The input of the rounding kernel. `x` and `y` solve the relaxation."""

    pack: RowBlock | None
    cover: RowBlock | None
    c: np.ndarray
    upper: np.ndarray | None
    maximize: bool
    x: np.ndarray
    y: np.ndarray
    rounds: np.ndarray
    seed: int


def integer_points(
    problem: Packing | Covering, x: np.ndarray, y: np.ndarray, rounds: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Search each member of a flat batch for its `rounds`. Gives the points, and which have one."""
    module: Any = kernels()
    state = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    lp = *row_blocks(problem), problem.c, problem.upper, problem.maximize
    found = np.zeros(x.shape), np.zeros(len(x), bool)
    call = "rounding", RoundingData(*lp, x, y, rounds, state), found
    module.solve([call], current_watch().threads(), False, lambda *_: False)
    return found
