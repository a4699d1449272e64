"""The cheapest diet at 32 sets of prices, with SciPy's call."""

import numpy as np

from jaxmwu import linprog

nutrients, needs = np.array([[4.0, 8, 7, 1], [130, 120, 150, 70], [1, 0, 3, 4]]), [50, 2000, 20]
prices = np.random.default_rng(0).uniform(1, 3, (32, 4))
result = linprog(prices, A_ub=-nutrients, b_ub=np.negative(needs), bounds=(0, 8))
assert result.success.all()
print(f"cost {result.fun.min():.2f} to {result.fun.max():.2f}, gap at most {result.gap.max():.0e}")
