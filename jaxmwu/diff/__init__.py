"""LPs as differentiable functions."""
