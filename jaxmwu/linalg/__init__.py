"""Provides dense and sparse operators on batch-last arrays, and projections."""
