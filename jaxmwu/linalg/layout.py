"""Tables that turn a sparse product into gathers, built on the host for a known pattern.

Rows are sorted into a few buckets by length and padded within each. A long row is cut into
pieces, which a further stage adds up, so one dense row costs only its own nonzeros and no
sum has more than `LONGEST_PIECE` terms.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from jaxmwu.linalg.host import aligned
from jaxmwu.linalg.lanes import struct

LONGEST_PIECE = 128
_MOST_BUCKETS = 5
# Each bucket is one more kernel to compile and launch; it must save this share of the slots.
_BUCKET_SHARE = 0.08
_BUCKET_SLOTS = 1500


@struct
class Bucket:
    """Rows of similar length. Both tables are `[groups, slots in a group, rows]`."""

    source: Any  # which element of the input each slot reads
    entry: Any  # which stored value multiplies it; -1 in padding. Without values, true or false
    used_groups: Any = None  # where only known at run time


@struct
class Stage:
    """Buckets whose results are joined and, with `order`, put back in row order."""

    buckets: tuple[Bucket, ...]
    order: Any = None


Layout = tuple[Stage, ...]


def group_shape(length: int) -> tuple[int, int]:
    """Groups, and slots in a group, that hold `length` slots. Over 8 slots compile slowly."""
    groups = max(1, -(-length // 8))
    return groups, max(1, -(-length // groups))


def build_layout(rows: np.ndarray, cols: np.ndarray, num_rows: int, ones: bool = False) -> Layout:
    """The stages that sum `value[k] * x[cols[k]]` into row `rows[k]`. With `ones`, values are 1."""
    order = _sorted_by_row(rows, num_rows)
    source, entry = cols[order], None if ones else order
    del order
    lengths = np.bincount(rows, minlength=num_rows)
    stages = []
    while lengths.max(initial=0) > LONGEST_PIECE:
        pieces = -(-lengths // LONGEST_PIECE)
        owner = np.repeat(np.arange(num_rows), pieces)
        rank = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
        even, extra = np.divmod(lengths[owner], pieces[owner])
        stage = _bucketed(even + (rank < extra), source, entry)
        stages.append(Stage(stage.buckets))
        # The next stage reads the pieces where they lie, so they need no reordering.
        source = np.arange(len(owner), dtype=np.int32) if stage.order is None else stage.order
        entry, lengths = None if ones else np.zeros(len(owner), np.int32), pieces
    return (*stages, _bucketed(lengths, source, entry))


def _sorted_by_row(rows: np.ndarray, num_rows: int) -> np.ndarray:
    """A stable argsort in linear time, by SciPy's counting sort."""
    from scipy import sparse

    count = np.arange(len(rows) + 1, dtype=np.int32)
    marks = sparse.csc_array((np.ones(len(rows), bool), rows, count), (num_rows, len(rows)))
    return marks.tocsr().indices.astype(np.int32, copy=False)


def _bucketed(lengths: np.ndarray, source: np.ndarray, entry: np.ndarray | None) -> Stage:
    starts = (np.cumsum(lengths) - lengths).astype(np.int32)
    limits = _bucket_limits(lengths)
    bucket_of_row = np.searchsorted(limits, lengths)
    members = [np.flatnonzero(bucket_of_row == bucket) for bucket in range(len(limits))]
    buckets = []
    for limit, rows in zip(limits, members, strict=True):
        groups, width = group_shape(limit)
        filled = aligned((groups, width, len(rows)), bool)
        np.less(np.arange(groups * width).reshape(groups, width, 1), lengths[rows], out=filled)
        entries = filled if entry is None else _read(entry, starts[rows], filled, -1)
        buckets.append(Bucket(_read(source, starts[rows], filled, 0), entries))
    if len(buckets) == 1:
        return Stage(tuple(buckets))
    order = np.empty(len(lengths), np.int32)
    order[np.concatenate(members)] = np.arange(len(lengths))
    return Stage(tuple(buckets), order)


def _read(array: np.ndarray, starts: np.ndarray, filled: np.ndarray, empty: int) -> np.ndarray:
    """The runs of `array` from `starts`, slot by slot, so that no temporary is large."""
    table = aligned(filled.shape, np.int32)
    for slot, place in enumerate(np.ndindex(filled.shape[:2])):
        read = array.take(starts + slot, mode="clip") if len(array) else empty
        table[place] = np.where(filled[place], read, empty)
    return table


def _bucket_limits(lengths: np.ndarray) -> list[int]:
    """The longest row of each bucket, by dynamic programming over the distinct lengths."""
    counts = np.bincount(lengths, minlength=1)
    distinct = np.flatnonzero(counts)
    if len(distinct) <= 1:
        return [int(lengths.max(initial=0))]
    below = np.concatenate([[0], np.cumsum(counts[distinct])])
    padded = np.array([math.prod(group_shape(length)) for length in distinct.tolist()])
    # slots[i, j]: the size of one bucket for the distinct lengths i to j
    slots = (below[None, 1:] - below[:-1, None]) * padded[None, :].astype(float)
    slots[np.tril_indices(len(distinct), -1)] = np.inf
    overhead = _BUCKET_SHARE * lengths.sum() + _BUCKET_SLOTS
    reordering = 2 * len(lengths)
    cost, limits = slots[0], [[int(length)] for length in distinct]
    best_cost, best = cost[-1], limits[-1]
    for _ in range(_MOST_BUCKETS - 1):
        options = cost[:-1, None] + slots[1:] + overhead
        cost = options.min(0)
        limits = [[*limits[i], int(distinct[j])] for j, i in enumerate(options.argmin(0))]
        if cost[-1] + reordering < best_cost:
            best_cost, best = cost[-1] + reordering, limits[-1]
    return best
