"""Progress on a terminal."""

from __future__ import annotations

from rich import progress
from rich.console import Console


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
