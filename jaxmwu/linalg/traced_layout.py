"""Gather tables for a pattern that is only known at run time.

Shapes cannot depend on the pattern here, so rows are cut into pieces of one width, and the
pieces are summed in further stages.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxmwu.linalg.lanes import take
from jaxmwu.linalg.layout import LONGEST_PIECE, Bucket, Layout, Stage, group_shape


def trace_layout(rows: Array, cols: Array, num_rows: int, longest: int, padding: int = 2) -> Layout:
    """Like `build_layout`, for rows of at most `longest` entries. Rows out of range are dropped."""
    entry = jnp.argsort(rows).astype(jnp.int32)
    bounds = _search(take(rows, entry), jnp.arange(num_rows + 1, dtype=rows.dtype), "left")
    return layout_of_runs(bounds[:-1], jnp.diff(bounds), take(cols, entry), entry, longest, padding)


def layout_of_runs(
    starts: Array, lengths: Array, source: Array, entry: Array, longest: int, padding: int
) -> Layout:
    """The stages for rows that are disjoint runs of `source` and `entry`.

    Rows stay whole if a table for the longest holds at most `padding` slots for each entry.
    """
    num_rows, size = len(starts), len(source)
    budget = padding * size
    width = 4 if size < 12 * num_rows else 8 if size < 96 * num_rows else 16
    stages = []
    while longest > 8 and (longest * num_rows > budget or longest > 2 * LONGEST_PIECE):
        pieces = -(-lengths // width)
        size = (size + (width - 1) * num_rows) // width
        owner, rank = spread_runs(pieces, size)
        offset = rank * width
        piece_lengths = jnp.clip(take(lengths, owner) - offset, 0, width)
        bucket = _bucket(take(starts, owner) + offset, piece_lengths, source, entry, width)
        stages.append(Stage((bucket,)))
        starts, lengths, longest = jnp.cumsum(pieces) - pieces, pieces, -(-longest // width)
        source, entry = jnp.arange(size, dtype=jnp.int32), jnp.zeros(size, jnp.int32)
        budget *= 2
    last = _bucket(starts, lengths, source, entry, longest)
    groups, width, _ = last.source.shape
    used = jnp.minimum(-(-jnp.max(lengths) // width), groups) if groups > 1 else None
    return (*stages, Stage((Bucket(last.source, last.entry, used),)))


def spread_runs(lengths: Array, size: int) -> tuple[Array, Array]:
    """For `size` places filled by consecutive runs: each place's run and its rank in the run.

    Places past the last run count on in it, so their rank is at least its length.
    """
    ends = jnp.cumsum(lengths, dtype=jnp.int32)
    place = jnp.arange(size, dtype=jnp.int32)
    owner = jnp.minimum(_search(ends, place, "right"), len(lengths) - 1)
    return owner, place - take(ends - lengths, owner)


def _search(ordered: Array, wanted: Array, side: str) -> Array:
    return jnp.searchsorted(ordered, wanted, side=side).astype(jnp.int32)


def _bucket(starts: Array, lengths: Array, source: Array, entry: Array, longest: int) -> Bucket:
    groups, width = group_shape(longest)
    slot = jnp.arange(groups * width, dtype=jnp.int32).reshape(groups, width, 1)
    filled = slot < lengths
    position = jnp.where(filled, starts + slot, 0)
    return Bucket(
        jnp.where(filled, take(source, position), 0), jnp.where(filled, take(entry, position), -1)
    )
