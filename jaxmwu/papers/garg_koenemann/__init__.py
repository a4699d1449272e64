"""Garg and Könemann: Faster and Simpler Algorithms for Multicommodity Flow (and packing)."""
