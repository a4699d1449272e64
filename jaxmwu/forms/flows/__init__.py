"""Flow problems."""
