"""Splits a text into lines and words by array operations, for files too long for a loop.

Whatever is unusual raises `Irregular`. The caller then reads line by line, which takes every
spelling and can say where a mistake is.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

_LONGEST = 128
_MASKS = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_MIXING = np.uint64(0x9E3779B97F4A7C15)


class Irregular(Exception):
    """Raised for a text that must be read line by line."""


def require(condition: object) -> None:
    if not condition:
        raise Irregular


class Lines(NamedTuple):
    """The lines that are not blank: where their words are among all, and how they start."""

    first: np.ndarray
    length: np.ndarray
    initial: np.ndarray  # the code of the first letter
    indented: np.ndarray

    def only(self, chosen: np.ndarray | slice) -> Lines:
        return Lines(*(part[chosen] for part in self))


class Words:
    """The words of a text, known by their index. Only distinct ones become strings."""

    def __init__(self, text: str) -> None:
        require(text.isascii())
        data = b"".join([b"\n", text.encode(), b" " * (_LONGEST + 8)])
        codes = np.frombuffer(data, np.uint8)
        blank, controls = codes <= ord(" "), np.flatnonzero(codes < ord(" "))
        ends_line = codes[controls] == ord("\n")
        require((ends_line | (codes[controls] == ord("\t"))).all())
        edges = np.flatnonzero(blank[:-1] != blank[1:])
        self._starts, self._lengths = edges[::2] + 1, edges[1::2] - edges[::2]
        self._text = text
        self._eights = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))  # from each byte on
        first = np.searchsorted(self._starts, controls[ends_line])
        length = np.diff(first, append=len(self._starts))
        first, length = first[length > 0], length[length > 0]
        starts = self._starts[first]
        self.lines = Lines(first, length, codes[starts], codes[starts - 1] != ord("\n"))

    def of_line(self, first: int, length: int) -> list[str]:
        last = first + length - 1
        return self._text[
            self._starts[first] - 1 : self._starts[last] - 1 + self._lengths[last]
        ].split()

    def initials(self, places: np.ndarray) -> np.ndarray:
        return self._eights[self._starts[places]] & _MASKS[1]

    def at(self, places: np.ndarray) -> list[str]:
        return _strings(self._letters(places))

    def distinct(self, places: np.ndarray) -> tuple[list[str], np.ndarray]:
        """List the distinct words in order of appearance, and which one is at each place."""
        letters = self._letters(places)
        keys = reduce(lambda key, more: (key ^ key >> 29) * _MIXING + more, letters.T)
        _, which = np.unique(keys, return_inverse=True)
        first = np.zeros(which.max(initial=-1) + 1, np.int64)
        first[which[::-1]] = np.arange(len(which))[::-1]
        require(letters.shape[1] == 1 or (letters[first[which]] == letters).all())
        order = np.argsort(first)
        return _strings(letters[first[order]]), np.argsort(order)[which]

    def looked_up(self, places: np.ndarray, table: Mapping[str, int]) -> np.ndarray:
        words, which = self.distinct(places)
        try:
            return np.fromiter(map(table.__getitem__, words), np.int64, len(words))[which]
        except KeyError:
            raise Irregular from None

    def finite_numbers(self, places: np.ndarray) -> np.ndarray:
        words, which = self.distinct(places)
        try:
            numbers = np.fromiter(map(float, words), np.float64, len(words))
        except ValueError:
            raise Irregular from None
        require(np.isfinite(numbers).all() and "_" not in "".join(words))
        return numbers[which]

    def _letters(self, places: np.ndarray) -> np.ndarray:
        """Pack each word into a row of numbers, with eight letters to each and then zeros."""
        starts, lengths = self._starts[places], self._lengths[places]
        longest = lengths.max(initial=1)
        require(longest <= _LONGEST)
        return np.column_stack(
            [
                self._eights[starts + done] & _MASKS[np.clip(lengths - done, 0, 8)]
                for done in range(0, longest, 8)
            ]
        )


def _strings(letters: np.ndarray) -> list[str]:
    codes = letters.astype("<u8", copy=False).view(np.uint8).astype(np.uint32)
    return codes.view(f"U{codes.shape[1]}").ravel().tolist()
