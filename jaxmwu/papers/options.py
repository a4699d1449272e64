"""Defines the settings of the papers' methods, to pass as `method`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar


def _require_one_of(owner: str, name: str, value: str, allowed: tuple[str, ...]) -> None:
    if value not in allowed:
        listed = ", ".join(f'"{choice}"' for choice in allowed)
        raise ValueError(f"{owner}: {name} is {value!r}, but must be one of {listed}.")


@dataclass(frozen=True)
class MWU:
    """Multiplicative weights. `method="mwu"` means `MWU()`.

    Args:
        step_size: The papers' epsilon. By default it follows from `eps`. On an explicit LP with
            `stop="gap"`, it limits the logarithm of each factor.
        stop: "gap" stops as soon as the certificate allows. The papers' own rules take one
            column at each step and run until a row's "congestion" passes `ln m / step_size^2`,
            or until the "dual" objective, started at `m delta`, reaches 1.
        min_cost: For concurrent flow, step by minimum-cost flows, as `"mwu_mincost"` does.
    """

    step_size: float | None = None
    stop: str = "gap"
    min_cost: bool = False

    @property
    def name(self) -> str:
        return "mwu_mincost" if self.min_cost else "mwu"

    def __post_init__(self) -> None:
        _require_one_of("MWU", "stop", self.stop, ("gap", "congestion", "dual"))
        if self.step_size is not None and not 0 < self.step_size <= 0.5:
            raise ValueError(f"MWU: step_size is {self.step_size}, but must be in (0, 0.5].")


@dataclass(frozen=True)
class Nesterov:
    """Nesterov's steps on the softmax potential. `method="nesterov"` means `Nesterov()`.

    Args:
        constants: "adaptive" searches for the step, restarts, and stops on the certificate.
            "paper" runs every stage of the search with Bienstock and Iyengar's sharpness,
            step and length.
    """

    name: ClassVar[str] = "nesterov"
    constants: str = "adaptive"

    def __post_init__(self) -> None:
        _require_one_of("Nesterov", "constants", self.constants, ("adaptive", "paper"))


MethodChoice = str | MWU | Nesterov
