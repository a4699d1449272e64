"""LPs whose data have any sign."""
