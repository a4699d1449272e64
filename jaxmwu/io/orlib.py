"""Reads OR-Library set cover and knapsack files: streams of numbers, whatever the line breaks."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice

import numpy as np
from scipy import sparse

from jaxmwu.io.model import Model, Options
from jaxmwu.io.text import MOST_ROWS, FileError, Source
from jaxmwu.problems.linear import Covering, Packing

# What a file may imply beyond its own numbers: empty rows, and the padding of a batch.
_SPARE_ENTRIES, _MAX_PADDING = 1 << 20, 64


class _Numbers:
    """The file's numbers, which are read only as far as they are asked for."""

    def __init__(self, source: Source) -> None:
        self.source, self.position, self.values = source, 0, np.zeros(0)
        self.unread, self.failure = source.pieces(), list[FileError]()
        # Each piece that has been read, with the numbers and the lines before it.
        self.read: list[tuple[int, int, str]] = []
        self.lines = 0
        self.has(1)

    def has(self, count: int) -> bool:
        """Whether there are as many numbers. It reads ahead, so that few copies are made."""
        if count <= len(self.values):
            return True
        parts, size = [self.values], len(self.values)
        try:
            for piece in self.unread:
                parts.append(self._numbers_in(piece))
                self.read.append((size, self.lines, piece))
                size, self.lines = size + len(parts[-1]), self.lines + piece.count("\n")
                if size >= max(count, 2 * len(self.values)):
                    break
        except FileError as error:
            self.failure.append(error)
            raise
        self.values = np.concatenate(parts)
        return count <= size

    def _numbers_in(self, piece: str) -> np.ndarray:
        with suppress(ValueError):
            values = np.array(piece.split(), np.float64)
            if piece.isascii() and "_" not in piece and ((values >= 0) & (values < np.inf)).all():
                return values
        lines = enumerate(piece.split("\n"), self.lines + 1)
        spelt = ((line, word) for line, text in lines for word in text.split())
        return np.array([self.source.number(*one, "an entry") for one in spelt])

    def error(self, position: int, cause: str) -> FileError:
        # Every layout that does not fit comes here, so this must be quick.
        position = min(position, len(self.values) - 1)
        before, lines, piece = next(part for part in self.read[::-1] if part[0] <= position)
        data = np.frombuffer(b" " + piece.encode("utf-8", "replace"), np.uint8)
        blank = data <= ord(" ")
        starts = np.flatnonzero(blank[:-1] & ~blank[1:])
        start = starts[min(position - before, len(starts) - 1)]
        line = lines + 1 + int(np.count_nonzero(data[: start + 1] == ord("\n")))
        return self.source.error(line, cause)

    def take(self, count: int, what: str) -> np.ndarray:
        start, self.position = self.position, self.position + count
        if not self.has(self.position):
            raise self.error(self.position, f"the file ends within {what}. Is it cut short?")
        return self.values[start : self.position]

    def count(self, what: str, least: int = 0, most: int = MOST_ROWS) -> int:
        value = self.take(1, what).item()
        if value % 1 or not least <= value <= most:
            cause = f"{what} is {value:.12g}, but must be a whole number from {least} to {most}."
            raise self.error(self.position - 1, cause)
        return int(value)

    def require_end(self) -> None:
        if self.has(self.position + 1):
            raise self.error(self.position, "there are more numbers than the header declares.")


def _set_cover(numbers: _Numbers, by_column: bool) -> Model:
    numbers.position = 0
    rows = numbers.count("the number of rows", 1)
    cols = numbers.count("the number of columns", 1)
    outer, inner = ("column", "row") if by_column else ("row", "column")
    lists, limit = (cols, rows) if by_column else (rows, cols)
    if not by_column:
        numbers.take(cols, "the costs")
    starts, counts = [], []
    for index in range(1, lists + 1):
        numbers.position += by_column
        counts.append(numbers.count(f"the length of {outer} {index}", most=limit))
        starts.append(numbers.position)
        numbers.take(counts[-1], f"{outer} {index}")
    numbers.require_end()
    if rows > len(numbers.values) + _SPARE_ENTRIES:
        raise numbers.error(0, f"this declares {rows} rows, but nearly all are in no column.")
    owner = np.repeat(np.arange(lists), counts)
    places = np.arange(len(owner)) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
    listed = numbers.values[places]
    wrong = np.flatnonzero((listed < 1) | (listed > limit) | (listed != np.floor(listed)))
    if len(wrong):
        cause = f"{inner} {listed[wrong[0]]:.12g} is out of range; there are {limit}."
        raise numbers.error(places[wrong[0]], cause)
    other = listed.astype(np.int32) - 1
    where = (other, owner) if by_column else (owner, other)
    matrix = sparse.csr_array((np.ones(len(owner)), where), (rows, cols))
    matrix.data[:] = 1  # a set holds an element once, however often it is listed
    cost = numbers.values[np.array(starts) - 2] if by_column else numbers.values[2 : 2 + cols]
    return Model(Covering(matrix, 1.0, cost), [f"x{j}" for j in range(1, cols + 1)])


def read_by_rows(source: Source, options: Options) -> Model:
    return _set_cover(_Numbers(source), by_column=False)


def read_by_columns(source: Source, options: Options) -> Model:
    return _set_cover(_Numbers(source), by_column=True)


def read_knapsacks(source: Source, options: Options) -> Model:
    return _knapsacks(_Numbers(source))


def _knapsacks(numbers: _Numbers) -> Model:
    """Read knapsacks. Those of different sizes are padded with zeros into one batch."""
    numbers.position, problems = 0, []
    for index in range(1, numbers.count("the number of problems", 1) + 1):
        cols = numbers.count(f"the number of items of problem {index}", 1)
        rows = numbers.count(f"the number of rows of problem {index}", 1)
        data = numbers.take(1 + cols + rows * cols + rows, f"problem {index}")[1:]
        problems.append((data[cols:-rows].reshape(rows, cols), data[-rows:], data[:cols]))
    numbers.require_end()
    rows, cols = np.max([matrix.shape for matrix, _, _ in problems], axis=0)
    if len(problems) * rows * cols > _MAX_PADDING * len(numbers.values) + _SPARE_ENTRIES:
        raise numbers.error(0, "the problems differ too much in shape to be one batch.")
    A, b, c = (np.zeros((len(problems), *shape)) for shape in ((rows, cols), (rows,), (cols,)))
    for index, (matrix, capacity, profit) in enumerate(problems):
        A[index, : len(capacity), : len(profit)] = matrix
        b[index, : len(capacity)], c[index, : len(profit)] = capacity, profit
    return Model(Packing(A, b, c, upper=1.0), [f"x{j}" for j in range(1, cols + 1)])


def read_any(source: Source, options: Options) -> Model:
    """Try each layout. The header does not tell them apart; only the right one fits the numbers."""
    numbers, models, failures = _Numbers(source), {}, {}
    layouts = {
        "scp": lambda: _set_cover(numbers, False),
        "rail": lambda: _set_cover(numbers, True),
        "mknap": lambda: _knapsacks(numbers),
    }
    for name, layout in layouts.items():
        try:
            models[name] = layout()
        except FileError as error:
            if numbers.failure:
                raise
            # A layout that used up the numbers exactly is likelier than one that ran out.
            count = len(numbers.values)
            failures[name] = min(numbers.position, count - 0.5) + (numbers.position == count), error
    lines = [line.split() for _, line in islice(source.lines(), 3)]
    if len(lines[0]) in (1, 2):  # a count of problems, or rows and columns
        unlikely = ("scp", "rail") if len(lines[0]) == 1 else ("mknap",)
        likely = {name: model for name, model in models.items() if name not in unlikely}
        if likely or len(lines[0]) == 2:
            models = likely
        failures = {name: found for name, found in failures.items() if name not in unlikely}
    named = [name for name in layouts if source.path.name.lower().startswith(name)]
    if len(models) > 1 and not set(named) & set(models):
        listed = " and as ".join(models)
        raise source.error(1, f"the numbers can be read as {listed}. Name one with --format.")
    if models:
        return models[next(name for name in (*named, *models) if name in models)]
    raise max(failures.items(), key=lambda item: (item[0] in named, item[1][0]))[1][1]
