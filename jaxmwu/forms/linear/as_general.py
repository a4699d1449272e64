"""Writes a flat batch of packing, covering or mixed LPs as a `LinearProgram`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmwu.problems.inputs import namespace
from jaxmwu.problems.linear import LinearProblem, sides
from jaxmwu.problems.matrix import Matrix, SparseMatrix
from jaxmwu.problems.program import LinearProgram


class AsGeneral(NamedTuple):
    """A general LP with the packing rows first. Without costs, a last variable scales them."""

    general: LinearProgram
    cols: int
    signs: np.ndarray  # from the problem's duals to the general LP's
    is_range: Any  # the packing rows that stand for the covering row of their index too, or None

    def start(self, x: Any, y: Any) -> dict[str, Any]:
        """Translate a point and duals of the problem to the general LP."""
        xp, y = namespace(x, y), y * self.signs.astype(y.dtype)
        if self.is_range is not None:
            of_pack, of_cover = xp.split(y, 2, 1)
            moved = xp.where(self.is_range, of_cover, 0)
            y = _joined(xp, [of_pack + moved, of_cover - moved], 1)
        return {"x": xp.pad(x, ((0, 0), (0, self.general.A.shape[-1] - self.cols))), "y": y}

    def back(self, x: Any, y: Any) -> dict[str, Any]:
        """Translate a point and duals of the general LP to the problem."""
        xp = namespace(x, y)
        if self.is_range is not None:
            of_pack, of_cover = xp.split(y, 2, 1)
            y = _joined(xp, [of_pack, xp.where(self.is_range, of_pack, of_cover)], 1)
        return {"x": x[:, : self.cols], "y": xp.maximum(y * self.signs.astype(y.dtype), 0)}


def as_general(problem: LinearProblem, dtype: np.dtype) -> AsGeneral:
    """Build the general LP. `dtype` is the solve's, which decides what costs are masks."""
    problem = problem._unmasked(dtype)
    pack, capacity, cover, demand = sides(problem)
    xp, cols = namespace(*jax.tree.leaves(problem)), problem._answer_shapes()[0][0]
    blocks, lows, highs, signs = [], [], [], []
    if pack is not None:
        blocks, lows, highs = [(pack, 0, 0)], [xp.full_like(capacity[:1], -np.inf)], [capacity]
        signs = [-1.0] * pack.shape[1]
    if cover is not None:
        blocks.append((cover, len(signs), 0))
        lows, highs = [*lows, demand], [*highs, xp.full_like(demand[:1], np.inf)]
        signs += [1.0] * cover.shape[1]
    one = xp.ones((1, 1), lows[0].dtype)
    c, upper = problem.c, np.inf * one.repeat(cols, 1) if problem.upper is None else problem.upper
    # An equality that is written as two rows would leave no interior.
    is_range = None if c is None or len(blocks) < 2 else _same_rows(pack, cover)
    if is_range is not None:
        lows = [xp.where(is_range, demand, -np.inf), xp.where(is_range, -np.inf, demand)]
    if c is None:
        is_limited = capacity < np.inf
        blocks.append((xp.where(is_limited, -capacity, 0)[..., None], 0, cols))
        highs[0] = xp.where(is_limited, 0, capacity)
        c = _joined(xp, [0 * one.repeat(cols, 1), one], 1)
        upper = _joined(xp, [upper, np.inf * one], 1)
    general = object.__new__(LinearProgram)._with(
        A=_assembled(xp, blocks, (len(signs), c.shape[1])),
        row_lower=_joined(xp, lows, 1), row_upper=_joined(xp, highs, 1), c=c,
        lower=xp.zeros_like(c[:1]), upper=upper, maximize=problem.maximize,
    )  # fmt: skip
    return AsGeneral(general, cols, np.array(signs) * (-1 if problem.maximize else 1), is_range)


def _same_rows(pack: Any, cover: Any) -> Any:
    """Mark the rows that are the same in both. None if their shapes or patterns differ."""
    if isinstance(pack, SparseMatrix) and isinstance(cover, SparseMatrix):
        is_alike = pack.pattern is not None and pack.pattern == cover.pattern
        if not is_alike or pack.size != cover.size:
            return None
        return namespace(pack.data, cover.data).equal(pack.data, cover.data).all(1)[:, None]
    are_dense = not isinstance(pack, SparseMatrix) and not isinstance(cover, SparseMatrix)
    return (pack == cover).all(2) if are_dense and pack.shape[1:] == cover.shape[1:] else None


def _joined(xp: Any, parts: Sequence[Any], axis: int) -> Any:
    """Concatenate arrays of which some are shared by all members."""
    members = max(map(len, parts))
    return xp.concatenate(
        [xp.broadcast_to(part, (members, *part.shape[1:])) for part in parts], axis
    )


def _assembled(xp: Any, blocks: Sequence[tuple[Any, int, int]], size: tuple[int, int]) -> Matrix:
    """Assemble a matrix from blocks at (row, column) offsets. It is dense if they all are."""
    if len(blocks) == 1:
        return blocks[0][0]
    if not any(isinstance(block, SparseMatrix) for block, _, _ in blocks):
        stacked = _joined(xp, [block for block, _, col in blocks if col == 0], 1)
        beside = [
            xp.pad(block, ((0, 0), (0, size[0] - block.shape[1]), (0, 0)))
            for block, _, col in blocks
            if col
        ]
        return _joined(xp, [stacked, *beside], 2) if beside else stacked
    values, places = [], []
    for block, *corner in blocks:
        is_sparse, shape = isinstance(block, SparseMatrix), np.array(block.shape[1:])
        inside = block.indices if is_sparse else np.indices(block.shape[1:]).reshape(2, -1).T
        inside = inside if inside.ndim == 3 else inside[None]
        is_used: Any = (inside >= 0) & (inside < shape)
        is_used = is_used.all(2)[..., None]
        places.append(xp.where(is_used, inside + np.array(corner), max(size)).astype(np.int32))
        values.append(block.data if is_sparse else block.reshape(len(block), -1))
    return SparseMatrix(_joined(xp, values, 1), _joined(xp, places, 1), None, size)
