"""Differentiates LPs: the optimal value, a smoothed solution, and losses on decisions."""
