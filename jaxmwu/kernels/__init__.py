"""Holds the CPU kernels: C++ sources in `src`, and the thin Python that calls them."""
