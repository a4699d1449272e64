"""Calls the kernels of the local search that makes an integer design cheaper."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxmwu.engine.batching import flatten_batch
from jaxmwu.kernels.loading import kernels
from jaxmwu.kernels.networks import with_data
from jaxmwu.problems.design import NetworkDesign


def _as_row(indices: np.ndarray) -> np.ndarray:
    return indices.astype(np.int32)[None]


def pruned(problem: NetworkDesign, bought: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Remove the redundant copies, trying the edges in that order."""
    module: Any = kernels()
    data = with_data(flatten_batch(problem, (), None))
    return np.array(module.pruned(data, bought.tolist(), _as_row(order)))


def tree_lengths(distance: np.ndarray, chosen: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """Measure the spanning tree on the chosen nodes, with each changed one added or dropped."""
    module: Any = kernels()
    return np.array(module.tree_lengths(distance[None], _as_row(chosen), _as_row(changed)))
