"""Runs direct calls of the tensor methods, for a batch or a list: in chunks, stacks and threads."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from jaxmwu.engine import ledger
from jaxmwu.engine.batching import count_members, differ_in_structure, for_all
from jaxmwu.engine.chunks import Request, chunk_of, cut_solution, even_size, padded_members
from jaxmwu.engine.driver import BY_DEVICE, Driver, driven, to_host
from jaxmwu.engine.flat_solve import Members, Plan, solve_members
from jaxmwu.engine.form import Blueprint
from jaxmwu.engine.place import ON_NUMPY, Executor, Place, has_jax_threads, host_device
from jaxmwu.engine.watching import current_watch, watched
from jaxmwu.linalg import host
from jaxmwu.linalg.arrays import Meter, on_numpy
from jaxmwu.linalg.layout import with_common_tiles
from jaxmwu.linalg.sizes import Fit, size_class
from jaxmwu.problems.inputs import is_traced
from jaxmwu.problems.solution import Solution

Work = tuple[Plan, Blueprint, Members]
Item = TypeVar("Item")
Tree = TypeVar("Tree")
Result = TypeVar("Result")
# Small members take turns in one program, since calling it takes as long as solving one.
_STACK_FLOATS = 1 << 25


class _Batch:
    """A request, cut into chunks of `each` members, which are padded to `size`."""

    def __init__(self, request: Request, place: Place, fit: Fit) -> None:
        self.place, self.request, self.members = place, request, count_members(request.arrays)
        self.form = form = request.form_type(request.problem, fit)
        self.expected_work = self.members * form.footprint.floats * form.footprint.work
        self.most = most = request.most_at_once(form, place)
        # Members that share no lanes are a stack, unless the devices are.
        is_apart = most == 1 or differ_in_structure(request.members(form).data)
        self.is_stack = is_apart and self.members > 1 and len(place.devices) == 1
        if most == 1:
            most = min(max(_STACK_FLOATS // form.footprint.floats, 1), request.chunk_size or 32)
        threads = min(place.threads, -(-4 * self.members // form.footprint.lanes))
        self.each = even_size(self.members, most, max(len(place.devices), threads))
        self.each = 1 if is_apart and not self.is_stack else self.each
        self.size = min(size_class(self.each, 4, 8), most) if fit.is_class else self.each

    @cached_property
    def blueprint(self) -> Blueprint:
        return self.form.blueprint()

    @cached_property
    def shapes(self) -> Hashable:
        tables, structure = jax.tree.flatten(self.blueprint)
        return self.size_class(), structure, *map(np.shape, tables)

    def size_class(self) -> Hashable:
        form, request = self.form, self.request
        shapes = [(len(field.values) > 1, *field.axes) for field in form.fields.values()]
        padded = tuple(getattr(axis, "padded", axis) for shape in shapes for axis in shape)
        options = request.plan(form), request.criteria.eps.dtype, request.start is None
        return type(request.problem), *form.fields, padded, self.size, *options


class _Chunk(NamedTuple):  # the members of a batch from `start` on
    batch: _Batch
    start: int

    @property
    def members(self) -> int:
        return min(self.batch.each, self.batch.members - self.start)

    def work(self, is_filler: bool = False) -> Work:
        """Build the chunk's work. A filler only completes a stack, and is not solved."""
        request, form = self.batch.request, self.batch.form
        chunk = chunk_of(
            request.members(form), self.start, self.start + self.members, self.batch.size
        )
        if is_filler:
            chunk = chunk._replace(
                criteria=chunk.criteria._replace(max_steps=0 * chunk.criteria.max_steps - 1)
            )
        return request.plan(form), self.batch.blueprint, padded_members(form, chunk)


def solve_directly(requests: Sequence[Request], place: Place) -> list[Solution]:
    """Solve the requests. Solutions hold NumPy arrays, unless they stay on their device."""
    requests = list(map(Request.cast, requests))
    if place.executor is Executor.NUMPY:
        return solve_on_numpy(requests, Meter())
    is_listed = len(requests) > 1
    place = place._replace(devices=place.devices or (host_device() or jax.local_devices()[0],))
    if not place.is_pinned and count_members([request.arrays for request in requests]) == 1:
        place = place._replace(devices=(place.home,))
    fit = _fit_for_list(requests) if is_listed else Fit.CLASS
    batches = [_Batch(request, place, fit) for request in requests]
    # A list is one piece of work, though its members may differ in class.
    kinds = frozenset(type(request.problem) for request in requests)
    account = ledger.account_of(kinds if is_listed else batches[0].size_class())
    if place.executor is Executor.NUMPY_FIRST:
        expected = sum(batch.expected_work for batch in batches)
        if found := ledger.try_on_numpy(
            account, expected, lambda meter: solve_on_numpy(requests, meter)
        ):
            return found
    account.used = math.inf
    if is_listed:
        blueprints = with_common_tiles([batch.blueprint for batch in batches])
        for batch, blueprint in zip(batches, blueprints, strict=True):
            batch.blueprint = blueprint
    return _solve_batches(batches, place)


def _fit_for_list(requests: Sequence[Request]) -> Fit:
    sizes = defaultdict(set)
    for request in requests:
        form = request.form_type(request.problem, Fit.TRACE)
        named = {name: field.axes for name, field in form.fields.items()} | form.answer
        for name, axes in named.items():
            for place, axis in enumerate(axes):
                sizes[type(request.problem), name, place].add(axis.size)
    return Fit.LIST.joining(sizes.values())


def delivered(solutions: list[Tree], place: Place) -> list[Tree]:
    """Move a solution to the data's device, unless it would not fit or hang a forked process."""
    if not has_jax_threads() or 0 < place.device_memory < _bytes_of(solutions):
        return solutions
    return jax.device_put(solutions, place.home) if place.is_pinned else _uncommitted(solutions)


def _uncommitted(tree: Tree) -> Tree:
    """Make JAX arrays of NumPy's, which stay on the host until they meet an array elsewhere."""
    leaves, structure = jax.tree.flatten(tree)
    with jax.default_device(host_device()):
        moved = iter(jax.device_put([leaf for leaf in leaves if not isinstance(leaf, jax.Array)]))
    arrays = [leaf if isinstance(leaf, jax.Array) else next(moved) for leaf in leaves]
    return jax.tree.unflatten(structure, arrays)


def beside(tree: Tree, data: object) -> Tree:
    """Move what NumPy made of some data to the device that those were put on, or the default."""
    if not has_jax_threads() or is_traced((tree, data)):
        return tree
    arrays = (leaf for leaf in jax.tree.leaves(data) if isinstance(leaf, jax.Array))
    devices = {device for array in arrays if array.committed for device in array.devices()}
    if not devices or all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(tree)):
        return _uncommitted(tree)
    return jax.device_put(tree, min(devices, key=lambda device: device.id))


def solve_on_numpy(requests: Sequence[Request], meter: Meter) -> list[Solution]:
    on_host = map(Request.on_host, requests)
    with on_numpy(meter):
        return _solve_batches(
            [_Batch(request, ON_NUMPY, Fit.NUMPY) for request in on_host], ON_NUMPY
        )


def _solve_batches(batches: list[_Batch], place: Place) -> list[Solution]:
    chunks = [
        _Chunk(batch, start) for batch in batches for start in range(0, batch.members, batch.each)
    ]
    stacks = _stacks(chunks, place)
    # NumPy cuts results back without compiling, and has room for those that the device has not.
    room = 0 if jax.process_count() > 1 else place.device_memory / len(stacks)
    found = on_threads(lambda stack: _solve_stack(stack, place, room), stacks, place.threads)
    parts = defaultdict(list)
    for chunk, solution in zip(chain(*stacks), chain(*found), strict=True):
        parts[chunk.batch].append(solution)
    return [jax.tree.map(_joined, *parts[batch]) for batch in batches]


def _joined(*parts: jax.Array) -> jax.Array:
    return parts[0] if len(parts) == 1 else parts[0].__array_namespace__().concatenate(parts)


def _height(batch: _Batch, place: Place) -> int:
    """Choose how many chunks to stack: for the devices, or to fill one accelerator."""
    if len(place.devices) > 1:
        return len(place.devices)
    return min(batch.most, place.most_stacked) if batch.each == 1 else 1


def _stacks(chunks: list[_Chunk], place: Place) -> list[list[_Chunk]]:
    alike: dict[Hashable, list[_Chunk]] = defaultdict(list)
    for chunk in chunks:
        is_alone = _height(chunk.batch, place) == 1
        alike[chunk if is_alone else chunk.batch.shapes].append(chunk)
    stacks = []
    for group in alike.values():
        height = _height(group[0].batch, place)
        stacks += [group[first : first + height] for first in range(0, len(group), height)]
    return stacks


def _solve_stack(stack: list[_Chunk], place: Place, room: float) -> list[Solution]:
    first, work = stack[0].batch, stack[0].work()
    driver = Driver(current_watch(), (first.request.name, stack[0].start))
    height = min(_height(first, place), max(size_class(len(stack), 1), len(place.devices)))
    if height > 1:
        others = [chunk.work() for chunk in stack[1:]]
        others += [stack[0].work(is_filler=True)] * (height - len(stack))
        work, driver.stack = jax.tree.map(_stacked, work, *others), (height,)
    elif first.is_stack:
        work, driver.stack = _each_apart(*work), (first.size,)
    if len(place.devices) > 1:
        driver.mesh = Mesh(np.array(place.devices), tuple(BY_DEVICE))
        work = jax.device_put(work, NamedSharding(driver.mesh, BY_DEVICE))
    with driven(driver), jax.default_device(place.home):
        solution = solve_members(*work)
    if _bytes_of(solution) > room:
        solution = jax.tree.map(to_host, solution)
    elif driver.mesh is not None:
        solution = jax.device_put(solution, place.home)
    if not driver.stack:
        return [cut_solution(first.form, solution, stack[0].members)]
    picks = range(len(stack)) if height > 1 else [np.s_[:, 0]]
    return [
        cut_solution(chunk.batch.form, jax.tree.map(itemgetter(pick), solution), chunk.members)
        for pick, chunk in zip(picks, stack, strict=True)
    ]


def _each_apart(plan: Plan, blueprint: Blueprint, members: Members) -> Work:
    """Turn a chunk into a stack of chunks of one member."""
    count = count_members(members)
    apart = jax.tree.map(lambda leaf: for_all(leaf, count)[:, None], members)
    return plan, jax.tree.map(lambda leaf: for_all(leaf[None], count), blueprint), apart


def _stacked(*leaves: jax.Array) -> jax.Array:
    return _joined(*(leaf[None] for leaf in leaves))


def _bytes_of(tree: object) -> int:
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree))


def on_threads(work: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """Map over threads. After Ctrl-C or an error, the others end with their present stage."""
    if min(threads, len(items)) == 1:
        return list(map(work, items))
    watch, is_wide = current_watch(), host.has_float64()

    def in_thread(item: Item) -> Result:
        with jax.enable_x64(is_wide), watched(watch):  # a thread inherits neither
            return work(item)

    pool = ThreadPoolExecutor(threads, "jaxmwu")
    try:
        return list(pool.map(in_thread, items))
    except BaseException:
        watch.abandoned = True
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
