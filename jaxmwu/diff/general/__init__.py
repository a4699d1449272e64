"""The layer of any LP, and `project`. Their CPU kernel is in `kernels/src/interior`."""
