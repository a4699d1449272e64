"""Presents a `LinearProgram` to the tensor methods, and certifies their answers."""
