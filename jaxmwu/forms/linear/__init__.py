"""Presents `Packing`, `Covering` and `Mixed` to the tensor methods, and certifies their answers."""
