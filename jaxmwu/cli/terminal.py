"""Progress and tables."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from rich import progress
from rich.console import Console


def printable(text: str) -> str:
    """Without the control characters by which a name in a file could drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)


def progress_display(bar: bool = False) -> progress.Progress:
    """Shown on standard error, and only on a terminal."""
    console = Console(stderr=True)
    counted = (progress.BarColumn(), progress.MofNCompleteColumn()) if bar else ()
    return progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        *counted,
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )


def table(rows: Iterable[Sequence[object]]) -> str:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
