"""The front ends against HiGHS, judged by the `x` and the duals that a user gets."""

from __future__ import annotations

import sys

import numpy as np

from experiments.common import start
from jaxmwu.bench.settings import Settings
from jaxmwu.engine import ledger
from tests.support.differential import STATUSES, compare
from tests.support.drawn_lps import FRONT_ENDS


class Config(Settings):
    """Solve small LPs through each front end, and compare every part of the answer with HiGHS."""

    seed: int = 0
    each: int  # LPs for each front end
    eps: float = 1e-4
    front_ends: list[str] = list(FRONT_ENDS)  # noqa: RUF012


def main() -> None:
    config, workspace = start(Config)
    ledger.COMPILING_WORK = np.inf  # no LP here is worth compiling for
    rows, wrong = [], 0
    for name in config.front_ends:
        seeds = ([config.seed, list(FRONT_ENDS).index(name), k] for k in range(config.each))
        counts, faults = compare(name, seeds, config.eps)
        print(*faults, sep="\n", end="\n" * bool(faults), flush=True)
        shown = (*STATUSES.values(), "STEP_LIMIT", "zero", "unproved")
        rows.append(
            {"front end": name, **{key: counts[key] for key in shown}, "wrong": len(faults)}
        )
        wrong += len(faults)
    workspace.report("differential", rows)
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
