"""Run the tutorial's code, and draw its pictures."""

from __future__ import annotations

import csv
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxmwu.cli.main import main as command_line

DOCS = Path(__file__).parents[2] / "docs"


def code_of(page: Path, language: str) -> str:
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S))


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


def training_picture(regrets: list[float]) -> Figure:
    figure, (axes,) = _figure(("Held-out regret", "training steps", "% of the best value"))
    axes.plot(100 * np.array(regrets))
    axes.set_ylim(bottom=0)
    return figure


def run_picture(config: str) -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        path, output = Path(folder, "covers.toml"), Path(folder, "run")
        path.write_text(config)
        if command_line(["run", str(path), "-o", str(output), "--no-cache"]):
            raise RuntimeError("The tutorial's config run failed.")
        rows = list(csv.DictReader((output / "batches.csv").read_text("utf-8-sig").splitlines()))
    figure, (axes,) = _figure(("Set covers of 100 x 400", "gap", "mean steps"))
    for method in dict.fromkeys(row["method"] for row in rows):
        curve = [(row["eps"], row["mean_steps"]) for row in rows if row["method"] == method]
        axes.semilogx(*np.array(curve, float).T, "o-", label=method)
    axes.invert_xaxis()
    axes.legend(frameon=False)
    return figure


def draw_tutorial(folder: Path) -> None:
    page, names = DOCS / "tutorial.md", dict[str, Any]()
    exec(compile(code_of(page, "python"), page.name, "exec"), names)
    folder.mkdir(exist_ok=True)
    batch_picture(names["solution"]).savefig(folder / "batch.png")
    training_picture(names["regrets"]).savefig(folder / "training.png")
    run_picture(code_of(page, "toml")).savefig(folder / "run.png")


if __name__ == "__main__":
    draw_tutorial(DOCS / "pictures")
