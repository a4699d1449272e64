"""Rounds LP solutions to integer ones on the host: packing, covering and network designs."""
