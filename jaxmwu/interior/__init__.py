"""The interior-point method as tensor code. Its CPU kernel is in `kernels/src/interior`."""
