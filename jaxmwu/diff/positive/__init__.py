"""The layer of packing, covering and mixed LPs. Its CPU kernel is in `kernels/src/layer`."""
