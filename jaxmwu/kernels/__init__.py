"""The CPU's method: C++ sources in `src`, and the thin Python that calls them."""
