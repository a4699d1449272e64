"""Shows progress on a terminal or in a notebook."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from rich import progress
from rich.console import Console

from jaxmwu.engine.watching import Watch, current_watch, watched


def progress_display(bar: bool = False, always: bool = False) -> progress.Progress:
    """Show progress on standard error. Unless `always`, only on a terminal, and not kept."""
    console = Console(stderr=True)
    counted = (progress.BarColumn(), progress.MofNCompleteColumn()) if bar else ()
    return progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        *counted,
        progress.TimeElapsedColumn(),
        console=console,
        transient=not always,
        disable=not (always or console.is_terminal),
    )


@contextmanager
def shown_solves(title: str, members: int, always: bool = False) -> Iterator[Watch]:
    """Show the members done and the worst gap of the solves in the block."""
    with progress_display(bar=True, always=always) as display:
        row = display.add_task(title, total=members)

        def show(done: int, worst: float) -> None:
            # A member that is handed to another method is reported again.
            display.update(
                row, completed=min(done, members), description=f"{title}, worst gap {worst:.1e}"
            )

        with watched(replace(current_watch(), show=show, _chunks={})) as watch:
            yield watch
