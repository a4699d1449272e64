"""A batch of set covers and its optima, which tests in other processes use too."""

import jaxmwu as mwu
from tests.support.referee import optima, set_cover

A, B, COSTS = set_cover(0, batch=(6,))
BEST = optima(mwu.Covering(A, B, COSTS))


def cheapest(costs):
    return mwu.value(mwu.Covering(A, B, costs), 1e-4)
