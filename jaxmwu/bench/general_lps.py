"""Generates seeded families of LPs whose rows have entries of both signs."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from jaxmwu.bench.config import Generator
from jaxmwu.problems.program import LinearProgram

Batch = tuple[int, ...]
_QUALITIES, _MACHINES = 4, 3


def blending(settings: Generator, batch: Batch, random: np.random.Generator) -> LinearProgram:
    """Generate LPs that mix `rows` products from `cols` materials, each quality within a range.

    Members have their own prices and supplies.
    """
    products, materials = settings.rows, settings.cols
    quality = random.uniform(0, 1, (_QUALITIES, materials))
    aims = random.dirichlet(np.full(materials, 0.3), products) @ quality.T
    ratios = [np.r_[quality - aim - 0.05, aim - 0.05 - quality] for aim in aims[..., None]]
    made = sparse.kron(sparse.eye(products), np.ones((1, materials)))
    used = sparse.kron(np.ones((1, products)), sparse.eye(materials))
    A = sparse.vstack([sparse.block_diag(ratios), made, used], "csr")

    demand = random.uniform(50, 150, products)
    supply = random.uniform(0.5, 2.5, (*batch, materials)) * demand.sum() / materials
    fixed = np.r_[np.zeros(2 * _QUALITIES * products), demand]
    most = np.concatenate([np.broadcast_to(fixed, (*batch, len(fixed))), supply], -1)
    cost = (2 + 2 * quality.sum(0)) * random.uniform(0.5, 1.5, (*batch, 1, materials))
    price = (5 + 2 * aims.sum(1, keepdims=True)) * random.uniform(0.8, 1.2, (*batch, products, 1))
    return LinearProgram(A, -np.inf, most, (price - cost).reshape(*batch, -1), maximize=True)


def production(settings: Generator, batch: Batch, random: np.random.Generator) -> LinearProgram:
    """Generate LPs that make and stock `rows` products over `cols` periods, with overtime.

    Members have their own seasonal demands and costs of making.
    """
    products, periods = settings.rows, settings.cols
    amounts, hours = products * periods, random.uniform(0.5, 1.5, (_MACHINES, products))
    carried = sparse.kron(sparse.eye(products), sparse.eye(periods, k=-1) - sparse.eye(periods))
    worked, overtime = sparse.kron(hours, sparse.eye(periods)), -sparse.eye(_MACHINES * periods)
    A = sparse.block_array([[sparse.eye(amounts), carried, None], [worked, None, overtime]])

    usual, phase = random.uniform(20, 100, (products, 1)), random.uniform(0, 3, (products, 1))
    season = 1 + 0.4 * np.sin(2 * np.pi * np.arange(periods) / 12 + phase)
    demand = (usual * season * random.uniform(0.5, 1.5, (*batch, *season.shape))).reshape(
        *batch, -1
    )
    capacity = np.broadcast_to((hours @ usual).repeat(periods), (*batch, _MACHINES * periods))
    least, most = (np.concatenate([demand, limit], -1) for limit in (capacity - np.inf, capacity))
    making = random.uniform(5, 15, products).repeat(periods)
    others = np.r_[0.05 * making, random.uniform(2, 6, _MACHINES).repeat(periods)]
    making = making * random.uniform(0.8, 1.2, (*batch, amounts))
    c = np.concatenate([making, np.broadcast_to(others, (*batch, len(others)))], -1)
    return LinearProgram(sparse.csr_array(A), least, most, c)


def matrix_game(settings: Generator, batch: Batch, random: np.random.Generator) -> LinearProgram:
    """A mix of `cols` moves that guarantees the most against `rows` replies. The last variable is
    that value. Each member has its own payoffs, from -1 to 2.
    """
    A = np.zeros((*batch, settings.rows + 1, settings.cols + 1))
    A[..., :-1, :-1] = random.uniform(-1, 2, (*batch, settings.rows, settings.cols))
    A[..., :-1, -1], A[..., -1, :-1] = -1, 1
    least, most = (np.r_[np.full(settings.rows, limit), 1] for limit in (0, np.inf))
    is_value = np.arange(settings.cols + 1) == settings.cols
    return LinearProgram(A, least, most, is_value, np.where(is_value, -np.inf, 0), maximize=True)
