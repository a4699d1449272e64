"""Presents flow problems to the tensor methods, and certifies their answers."""
