"""`Packing`, `Covering` and `Mixed`."""
