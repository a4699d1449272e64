"""Solvers for flow problems. Their code is written for one member and mapped over lanes."""
