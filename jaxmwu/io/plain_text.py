"""Formats text and tables that are safe to print."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """Remove the control characters by which a name in a file could drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)


def table(rows: Iterable[Sequence[object]]) -> str:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def percent(utilisation: float) -> str:
    return f"{utilisation:.1%}" if math.isfinite(utilisation) else "cut off"
