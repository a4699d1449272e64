"""A search for false certificates and statuses among very many awkward small problems."""

from __future__ import annotations

import sys
from collections import Counter

import jax

import jaxmwu as mwu
from experiments.common import start
from jaxmwu.bench.settings import Settings
from tests.support.random_problems import (
    LINEAR,
    MIXED,
    NETWORKS,
)
from tests.support.soak import soak


class Share(Settings):
    networks: bool
    jit: bool
    kernels: bool = False
    method: str = ""  # by default the first-order ones
    batches: int  # of each kind of problem
    members: int


class Config(Settings):
    """Solve awkward problems, and check each answer by `verify` and a sample by HiGHS."""

    seed: int = 0
    refereed: int  # in each batch
    shares: list[Share]
    only: list[int] = []  # noqa: RUF012
    kinds: list[str] = []  # noqa: RUF012


def main() -> None:
    config, workspace = start(Config)
    rows, faults = [], []
    for place in config.only or range(len(config.shares)):
        share = config.shares[place]
        for number, kind in enumerate(NETWORKS if share.networks else LINEAR + MIXED):
            if config.kinds and kind not in config.kinds:
                continue
            counts = Counter(
                dict.fromkeys(
                    ("members", "refereed", "easy", "handed over", *mwu.Status.__members__), 0
                )
            )
            for batch in range(share.batches):
                seed = [config.seed, place, number, batch]
                tally, found = soak(
                    kind,
                    share.jit,
                    share.members,
                    config.refereed,
                    seed,
                    share.kernels,
                    share.method,
                )
                counts.update(tally, false=len(found))
                faults += found
                print(*found[:3], sep="\n", end="\n" * bool(found), flush=True)
            rows.append(
                {
                    "kind": kind,
                    "jit": share.jit,
                    "kernels": share.kernels,
                    "method": share.method,
                    **counts,
                }
            )
            print(rows[-1], flush=True)
            jax.clear_caches()
    workspace.report("soak", rows)
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
