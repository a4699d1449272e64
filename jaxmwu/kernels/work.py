"""What a kernel needs to take part in a JAX program."""

from __future__ import annotations

from typing import Any, Protocol


class TwoWays(Protocol):
    """Hashable work on a pytree of members, for the kernels and for any device."""

    def shapes(self, members: Any) -> Any:
        """Of the results."""

    def on_host(self, members: Any) -> Any:
        """XLA waits for this, so it must run no JAX."""

    def as_tensors(self, members: Any) -> Any: ...
