"""A search for false bounds and Farkas certificates, which are checked in exact arithmetic."""

from __future__ import annotations

import sys
from collections import Counter
from typing import Any

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.bench.settings import Settings
from tests.support.exact_proofs import (
    WAYS,
    search,
)


class Config(Settings):
    """Solve ill-conditioned problems in every way, and check each proof in exact arithmetic."""

    seed: int = 0
    members: int  # of a batch
    batches: int  # for each way
    general_batches: int  # for each way to solve an LP of any sign
    kinds: list[str] = []  # noqa: RUF012


def main() -> None:
    config, workspace = start(Config)
    rows: list[dict[str, Any]] = []
    for number, way in enumerate(WAYS):
        if config.kinds and way.kind not in config.kinds:
            continue
        counts = Counter(dict.fromkeys(("members", "finite bounds", *mwu.Status.__members__), 0))
        is_general = way.kind in ("program", "linprog")
        for batch in range(config.general_batches if is_general else config.batches):
            tally, faults = search(way, config.members, [config.seed, number, batch])
            counts.update(tally, false=len(faults))
            print(*faults[:3], sep="\n", end="\n" * bool(faults), flush=True)
        rows.append({"kind": way.kind, "method": way.method, "jit": way.jit, **counts})
        print(rows[-1], flush=True)
    workspace.report("exact_proofs", rows)
    print(f"{sum(row['members'] for row in rows)} answers")
    sys.exit(any(row["false"] for row in rows))


if __name__ == "__main__":
    main()
