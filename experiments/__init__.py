"""Benchmarks and examples that do not fit the config runner. Each takes a config."""
