"""What the text of a compiled XLA program says about its loops."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_INSTRUCTION = re.compile(r"\s+(ROOT )?%([\w.-]+) = (.*?) ([a-z][a-z-]*)\((.*?)\)(.*)")
_KERNELS = ("fusion", "custom-call", "copy", "sort")


class Instruction(NamedTuple):
    size: int  # of its result, in bytes
    operation: str
    operands: list[str]
    attributes: str
    is_root: bool


class Cost(NamedTuple):
    launches: int = 0
    waits: int = 0  # of the host for the device


class Loop(NamedTuple):
    turns: int | None  # None if only the device knows
    cost: Cost  # of one turn, with one turn of each inner loop of unknown length
    moved: int  # bytes that the turn's own kernels read and write
    least: int  # bytes if the state were read once, and what changes written once


def _bytes(shape: str) -> int:
    arrays = re.findall(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shape)
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", axes))) for bits, axes in arrays
    )


class Program:
    def __init__(self, text: str) -> None:
        self.computations: dict[str, dict[str, Instruction]] = {}
        for line in text.splitlines():
            if heading := re.match(r"(?:ENTRY )?%([\w.-]+) \(", line):
                listed = self.computations[heading[1]] = {}
            elif found := _INSTRUCTION.match(line):
                root, name, shape, operation, operands, rest = found.groups()
                listed[name] = Instruction(
                    _bytes(shape), operation, re.findall(r"%([\w.-]+)", operands), rest, bool(root)
                )

    def loops(self) -> Iterator[Loop]:
        for instructions in self.computations.values():
            yield from (
                self._loop(each) for each in instructions.values() if each.operation == "while"
            )

    def _loop(self, loop: Instruction) -> Loop:
        name = re.findall(r"body=%([\w.-]+)", loop.attributes)[0]
        known = re.findall(r"known_trip_count\D*(\d+)", loop.attributes)
        body, cost = self.computations[name], self._cost(name)
        kernels = [each for each in body.values() if each.operation in _KERNELS]
        moved = sum(
            each.size + sum(body[read].size for read in set(each.operands)) for each in kernels
        )
        state = next(each for each in body.values() if each.operation == "parameter")
        kept = {
            name for name, each in body.items() if each.operands and body[each.operands[0]] is state
        }
        results = next(each for each in body.values() if each.is_root).operands
        read = {name for each in body.values() if not each.is_root for name in each.operands} & kept
        least = sum(body[name].size for name in read | (set(results) - kept))
        return Loop(
            int(known[0]) if known else None,
            cost._replace(waits=cost.waits + (not known)),
            moved,
            least,
        )

    def _cost(self, name: str) -> Cost:
        launches = waits = 0
        for each in self.computations[name].values():
            inner, times = Cost(each.operation in _KERNELS), 1
            if each.operation == "while":
                loop = self._loop(each)
                inner, times = loop.cost, loop.turns or 1
            elif each.operation == "conditional":
                called = set(re.findall(r"%([\w.-]+)", each.attributes)) & self.computations.keys()
                dearest = max(map(self._cost, called))
                inner = dearest._replace(waits=dearest.waits + 1)
            launches, waits = launches + times * inner.launches, waits + times * inner.waits
        return Cost(launches, waits)
