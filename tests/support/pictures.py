"""Run the manual's examples, and draw their pictures."""

from __future__ import annotations

import re
from contextlib import chdir
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[2] / "docs"


def blocks_of(page: Path) -> list[str]:
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)


def run_code(code: str, page: Path) -> dict[str, Any]:
    assert "assert " in code
    exec(compile(code, page.name, "exec"), names := {})
    return names


def _figure(*panels: tuple[str, str, str]) -> tuple[Figure, Any]:
    """Each panel has a title and the labels of its axes."""
    figure = Figure((4.6 * len(panels), 3.2), dpi=100, layout="constrained")
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for panel, (title, across, up) in zip(axes, panels, strict=True):
        panel.set(title=title, xlabel=across, ylabel=up)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def batch_picture(solution: Any) -> Figure:
    figure, (one, every) = _figure(
        ("One member", "steps", "cost"), ("The whole batch", "steps", "proven gap")
    )
    steps, objective, bound = map(np.asarray, solution.history)
    member = np.argsort(solution.steps)[len(steps) // 2]
    one.fill_between(steps[member], bound[member], objective[member], color="0.92")
    one.plot(steps[member], objective[member], ".-", label="objective: a feasible point")
    one.plot(steps[member], bound[member], ".-", label="bound: no point costs less")
    one.legend(frameon=False)
    every.semilogy(steps.T, (objective / bound - 1).T, color="C0", alpha=0.35, linewidth=0.8)
    every.axhline(solution.eps[0], color="C3", linestyle="--", label="eps")
    every.set_ylim(bottom=solution.eps[0] / 10)
    every.legend(frameon=False)
    return figure


def draw_pictures(folder: Path) -> None:
    """Each example of the gallery runs alone, and saves its picture."""
    tutorial, gallery = DOCS / "tutorial.md", DOCS / "gallery.md"
    plt.switch_backend("agg")
    with chdir(folder):
        solution = run_code("\n".join(blocks_of(tutorial)), tutorial)["solution"]
        batch_picture(solution).savefig("batch.png")
        for code in blocks_of(gallery):
            run_code(code, gallery)
            plt.close("all")


if __name__ == "__main__":
    draw_pictures(DOCS / "pictures")
