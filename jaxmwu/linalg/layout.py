"""Builds gather tables for sums over each row's entries, with shapes independent of the pattern.

Rows are sorted by length and cut into blocks. A tile holds a few slots of each row of one block,
and a block has as many tiles as its longest row needs. A long row is first cut into pieces, which
a further stage adds up, so one dense row costs only its own entries and no sum has more than
`LONGEST_PIECE` terms. The same code builds the tables on NumPy and inside a program.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Literal, TypeVar

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Int, Shaped

from jaxmwu.linalg.arrays import charge, on_numpy, xp
from jaxmwu.linalg.lanes import Structure, static, struct
from jaxmwu.linalg.ops import by_platform, inverse_order, order_of, search, take
from jaxmwu.linalg.shapes import Indices
from jaxmwu.linalg.sizes import Fit, size_class

LONGEST_PIECE = 128
_MAX_SLOTS = 8  # more compile slowly
_MIN_HEIGHT, _MAX_HEIGHT, _USUAL_BLOCKS = 64, 16_384, 16
# With more rows, empty slots cost more than turns of the loop, so tiles are thinner.
_MANY_ROWS = 32_768


@struct
class Stage(Structure):  # one round of gathering and summing, in tiles
    source: Int[Array, "tiles slots height"]  # which element of the input each slot reads
    tag: Shaped[Array, "tiles slots height *lanes"]  # its entry, -1 in padding; or its weight
    block: Int[Array, " tiles"]
    ends: Int[Array, " blocks"]  # of each block's tiles
    place: Int[Array, " rows"] | None  # of each row among the sorted ones
    depth: int = static()  # no block has more tiles


Layout = tuple[Stage, ...]
Tree = TypeVar("Tree")
# From the places of slots among the runs, and which slots are filled, to their source and tag.
Reader = Callable[[Array, Array], tuple[Array, Array]]
# From the source and the tag of some slots to `[slots, columns]`, which is neutral in padding.
Term = Callable[[Array, Array], Array]
Combine = Literal["sum", "min", "max"]
_PAIRWISE = {"sum": "add", "min": "minimum", "max": "maximum"}


@struct
class Runs(Structure):
    """Entries grouped by row. Those of row `i` lie from `bounds[i]` to `bounds[i + 1]`."""

    bounds: Int[Array, " rows+1"]
    source: Int[Array, " entries"]
    entry: Int[Array, " entries"]  # where each was listed

    @staticmethod
    def of(rows: Any, cols: Any, num_rows: int) -> Runs:
        """Group entries by row. Those whose row is `num_rows` are unused."""
        entry = order_of(rows, num_rows + 1)
        bounds = search(take(rows, entry), xp.arange(-1, num_rows, dtype=xp.int32))
        return Runs(bounds, take(cols, entry).astype(xp.int32, copy=False), entry)

    def layout(self, longest: int, fit: Fit | None = None) -> Layout:
        def read(position: Array, filled: Array) -> tuple[Array, Array]:
            return take(self.source, position), xp.where(filled, take(self.entry, position), -1)

        return tiled(self.bounds[:-1], xp.diff(self.bounds), read, len(self.source), longest, fit)


def known_layout(runs: Runs, fit: Fit) -> Layout:
    """Lay out concrete runs with few unused tiles, which an accelerator cannot skip."""
    longest = max(int(np.diff(runs.bounds).max()), 1)
    if fit.is_class and longest > 1:  # single entries, as of a flow's pairs, are so by nature
        longest = size_class(longest, 1, 2 * _MAX_SLOTS)
    with on_numpy():
        return runs.layout(longest, fit)


def tiled(
    starts: Indices,
    lengths: Indices,
    read: Reader,
    entries: int,
    longest: int,
    fit: Fit | None = None,
) -> Layout:
    """Build the stages for rows that are runs of at most `longest`, with `entries` in all.

    Concrete runs come with a `fit`. Without one there is room for any runs within the limits.
    """
    if longest <= LONGEST_PIECE:
        return (_stage(starts, xp.minimum(lengths, longest), read, entries, longest, fit),)
    pieces, most_pieces = -(-lengths // LONGEST_PIECE), len(lengths) + entries // LONGEST_PIECE
    owner, rank = spread_runs(pieces, most_pieces)
    offset = rank * LONGEST_PIECE
    left = xp.clip(take(lengths, owner) - offset, 0, LONGEST_PIECE)
    first = _stage(take(starts, owner) + offset, left, read, entries, LONGEST_PIECE, fit)

    def read_piece(piece: Array, filled: Array) -> tuple[Array, Array]:
        """Read a piece where it lies, so that the pieces need no reordering."""
        return piece if first.place is None else take(first.place, piece), filled

    starts = xp.cumsum(pieces, dtype=xp.int32) - pieces
    rest = tiled(starts, pieces, read_piece, most_pieces, -(-longest // LONGEST_PIECE), fit)
    return (replace(first, place=None), *rest)


def with_common_tiles(trees: Sequence[Tree]) -> list[Tree]:
    """Pad the concrete layouts of trees that differ only in their tiles, to share a program."""

    def is_stage(node: object) -> bool:
        return isinstance(node, Stage)

    def outline(node: Any) -> Hashable:
        if not is_stage(node):
            return np.shape(node)
        return node.source.shape[1:], node.ends.shape, np.shape(node.place)

    def common(*nodes: Any) -> list[Any]:
        if not is_stage(nodes[0]):
            return list(nodes)
        tiles, depth = max(len(node.source) for node in nodes), max(node.depth for node in nodes)
        return [_with_tiles(node, tiles, depth) for node in nodes]

    flat, groups = [jax.tree.flatten(tree, is_stage) for tree in trees], defaultdict(list)
    for index, (nodes, structure) in enumerate(flat):
        groups[structure, *map(outline, nodes)].append(index)
    padded = list(trees)
    for indices in groups.values():
        columns = map(common, *(flat[index][0] for index in indices))
        for index, row in zip(indices, zip(*columns, strict=True), strict=False):
            padded[index] = jax.tree.unflatten(flat[index][1], row)
    return padded


def _with_tiles(stage: Stage, tiles: int, depth: int) -> Stage:
    def more(table: Array, fill: int) -> Any:
        spare = [(0, tiles - len(table))] + [(0, 0)] * (table.ndim - 1)
        return np.pad(table, spare, constant_values=fill)

    no_entry = False if stage.tag.dtype == bool else -1
    source, tag, block = more(stage.source, 0), more(stage.tag, no_entry), more(stage.block, 0)
    return replace(stage, source=source, tag=tag, block=block, depth=depth)


def spread_runs(lengths: Indices, size: int) -> tuple[Indices, Indices]:
    """Find each place's run and its rank in it, for `size` places filled by consecutive runs.

    Places past the last run count on in it, so their rank is at least its length.
    """
    ends = xp.cumsum(lengths, dtype=xp.int32)
    place = xp.arange(size, dtype=xp.int32)
    owner = xp.minimum(search(ends, place), len(lengths) - 1)
    return owner, place - take(ends - lengths, owner)


def _slots(entries: int, rows: int) -> int:
    """Choose how many slots each row has in a tile."""
    if rows > _MANY_ROWS:
        return min(max(round(entries / rows / 2), 1), _MAX_SLOTS // 2)
    return min(math.ceil(1.25 * entries / rows), _MAX_SLOTS)


def _stage(
    starts: Indices,
    lengths: Indices,
    read: Reader,
    entries: int,
    longest: int,
    fit: Fit | None,
) -> Stage:
    rows, place = len(lengths), None
    slots = min(_slots(entries, rows), longest)
    depth = -(-longest // slots)
    blocks = max(min(rows // _MIN_HEIGHT, _USUAL_BLOCKS), -(-rows // _MAX_HEIGHT))
    blocks = 1 if depth == 1 else blocks
    height = -(-rows // blocks)
    if blocks > 1:
        order = order_of(LONGEST_PIECE - lengths, LONGEST_PIECE + 1)
        place, spare = inverse_order(order), (0, blocks * height - rows)
        starts, lengths = xp.pad(take(starts, order), spare), xp.pad(take(lengths, order), spare)
    starts, lengths = starts.reshape(blocks, 1, height), lengths.reshape(blocks, 1, height)
    needed = -(-(lengths[:, 0, 0] if blocks > 1 else lengths.max((1, 2))) // slots)
    tiles = min(blocks * depth, entries // (slots * height) + depth + blocks)
    if fit is not None:
        # What most patterns of a class need, so that they share a program.
        usual = min(-(-entries // (slots * height)) + (blocks + 1) // 2, tiles) * fit.is_class
        tiles = fit.size(max(int(needed.sum()), usual, 1), per_octave=2)
    block, rank = spread_runs(needed, tiles)
    ends = xp.minimum(xp.cumsum(needed, dtype=xp.int32), tiles)
    offset = rank[:, None, None] * slots + xp.arange(slots, dtype=xp.int32)[:, None]
    filled = offset < take(lengths, block)
    source, tag = read((take(starts, block) + offset) * filled, filled)
    return Stage(source, tag, block, ends, place, depth)


def fold(layout: Layout, term: Term, combine: Combine, empty: float) -> Shaped[Array, "rows cols"]:
    """Combine the terms of each row's entries."""
    for stage in layout:
        at_once = partial(_all_at_once, stage, term, combine, empty)
        by_tiles = partial(_tile_by_tile, stage, term, combine, empty)
        is_tiny = stage.source.shape[:2] == (1, 1)
        result = at_once() if is_tiny else by_platform(by_tiles, at_once, on_numpy=at_once)
        result = result if stage.place is None else take(result, stage.place)
        term = partial(_piece, result, empty)
    return result


def _piece(pieces: Array, empty: float, index: Array, filled: Array) -> Array:
    return xp.where(filled[:, None], take(pieces, index), empty)


def _all_at_once(stage: Stage, term: Term, combine: Combine, empty: float) -> Array:
    tiles, slots, height = stage.source.shape
    terms = term(stage.source.reshape(-1), stage.tag.reshape(-1, *stage.tag.shape[3:]))
    charge(3 * terms.size)
    if len(stage.ends) == 1:
        return getattr(terms.reshape(tiles * slots, height, -1), combine)(0)
    of_tiles = getattr(terms.reshape(tiles, slots, height, -1), combine)(1)
    firsts = xp.concatenate([xp.zeros(1, xp.int32), stage.ends[:-1]])
    tile = firsts + xp.arange(min(stage.depth, tiles), dtype=xp.int32)[:, None]
    by_block = xp.where((tile < stage.ends)[..., None, None], take(of_tiles, tile % tiles), empty)
    return getattr(by_block, combine)(0).reshape(-1, terms.shape[-1])


def _tile_by_tile(stage: Stage, term: Term, combine: Combine, empty: float) -> Array:
    """Fold tile by tile, for a CPU, where unrolled gathers vectorise and are much faster.

    The loop also stops XLA from repeating the code that made the input in every gather.
    """
    _, slots, height = stage.source.shape
    blocks, pairwise = len(stage.ends), getattr(xp, _PAIRWISE[combine])
    at = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    slot_term = jax.jit(term)  # traced once for all slots
    like = slot_term.eval_shape(stage.source[0, 0], stage.tag[0, 0])

    def of_tile(tile: Array) -> Array:
        source, tag = lax.split(at(stage.source, tile), [1] * slots), at(stage.tag, tile)
        return reduce(
            pairwise, [slot_term(in_slot[0], tag[slot]) for slot, in_slot in enumerate(source)]
        )

    def add_tile(tile: Array, carry: tuple[Array, Array], /) -> tuple[Array, Array]:
        """Add one tile. Only with a carried `block` does XLA add in place, in one kernel."""
        so_far, block = carry
        new = pairwise(at(so_far, block, keepdims=True), of_tile(tile)[None])
        so_far = lax.dynamic_update_slice_in_dim(
            so_far, new, block, 0, allow_negative_indices=False
        )
        return so_far, at(stage.block, tile + 1)

    tiles, start = stage.ends[-1], xp.full((blocks, height, like.shape[1]), empty, like.dtype)
    result = lax.fori_loop(0, tiles, add_tile, (start, stage.block[0]))[0]
    return result.reshape(blocks * height, -1)
