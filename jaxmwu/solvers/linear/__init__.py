"""Solvers for explicit packing, covering and mixed LPs."""
