"""Defines what a solve returns: the solution, its status and its history."""

from __future__ import annotations

import dataclasses
import enum
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmwu.linalg.lanes import struct
from jaxmwu.linalg.shapes import AnyArray
from jaxmwu.problems.inputs import is_traced


class Status(enum.IntEnum):
    """How a member's solve ended. `Solution.status` holds these as integers."""

    SOLVED = 0
    STEP_LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    INVALID = 4

    @classmethod
    def _missing_(cls, value: object) -> Status | None:
        """Look up a 0-d array, which Python 3.13's enum does not do by itself."""
        is_scalar = getattr(value, "shape", None) == ()
        return next((member for member in cls if is_scalar and value == member.value), None)

    @property
    def message(self) -> str:
        return {
            Status.SOLVED: "The gap is within eps.",
            Status.STEP_LIMIT: "The step limit came first. The bound still holds.",
            Status.INFEASIBLE: "No point meets the constraints; y proves it.",
            Status.UNBOUNDED: "The objective has no limit.",
            Status.INVALID: "The data hold a negative, infinite or NaN entry.",
        }[self]


def stall_message(gap: AnyArray, violation: AnyArray, bound: AnyArray, where: str = "") -> str:
    """Say how far off the worst of some members at the step limit is, and what to try."""
    proved = np.isfinite(bound)
    proof = "The bound still holds" if proved.all() else "No finite bound is proved"
    if proved.any() and not proved.all():
        proof += f" for {np.count_nonzero(~proved)} of them"
    return (
        f"The step limit came first, at a gap of {np.max(gap):.2g} and a violation of "
        f"{np.max(violation):.2g}{where}. {proof}. Allow more steps or a larger eps, "
        "or bring the rows and variables to like units. If that fails on an explicit LP, try "
        'the method "simplex".'
    )


def status_message(status: AnyArray, stalled: str) -> str:
    """Say how each part of a batch ended. `stalled` is the message for the step limit."""
    codes, counts = np.unique(status, return_counts=True)
    messages = [stalled if code == Status.STEP_LIMIT else Status(code).message for code in codes]
    if len(messages) == 1:
        return messages[0]
    shares = (f"{count} of {np.size(status)} members" for count in counts)
    return " ".join(f"{share}: {text}" for share, text in zip(shares, messages, strict=True))


class _Records(NamedTuple):  # the released fields of `History`
    steps: Any
    objective: Any
    bound: Any


@jax.tree_util.register_pytree_node_class
class History(_Records):
    """The best answer along a solve, `[..., records]`. The last record is the solution's.

    It unpacks as `steps, objective, bound`. Its `gap` is None in a file that was saved without.
    """

    gap: Any = None

    def __new__(cls, steps: Any, objective: Any, bound: Any, gap: Any = None) -> History:
        history = super().__new__(cls, steps, objective, bound)
        history.gap = gap
        return history

    @property
    def records(self) -> dict[str, Any]:
        """List all of the history's arrays by name."""
        return self._asdict() | ({} if self.gap is None else {"gap": self.gap})

    def _replace(self, **records: Any) -> History:
        return History(**self.records | records)

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (*self, self.gap), None

    @classmethod
    def tree_unflatten(cls, _: None, records: Any) -> History:
        return cls(*records)


@struct
class Solution:
    """A point `x` with its `objective`, and multipliers `y` that prove `bound`.

    Every field has the problem's batch axes first. What only some problems return, such as the
    flow `served` to each pair, is in `details` and can be read as an attribute.

    Attributes:
        x: `[..., cols]`; for a design `[..., edges]`; for a flow `[..., sources, edges]`.
        y: `[..., rows]`; for a flow `[..., edges]`.
        objective: `[...]`, as are `bound`, `gap`, `status`, `steps` and `eps`.
        violation: `[...]`, the share by which rows that hold only within `eps` are exceeded.
        history: If asked for, `steps`, `objective`, `bound` and `gap`, each `[..., 256]`.
    """

    x: Any
    y: Any
    objective: Any
    bound: Any
    gap: Any
    status: Any
    steps: Any
    violation: Any
    eps: Any
    history: History | None = None
    details: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def solved(self) -> AnyArray:
        return self.status == int(Status.SOLVED)

    @property
    def by_simplex(self) -> AnyArray:
        """Whether HiGHS gave each member's answer."""
        return self.details.get("by_simplex", self.status < 0)

    def __getattr__(self, name: str) -> Any:
        details = vars(self).get("details", {})
        if name in details:
            return details[name]
        raise AttributeError(f"This Solution has no {name!r}. Its details are {sorted(details)}.")

    def __repr__(self) -> str:
        if is_traced(self.status) or not hasattr(self.status, "dtype"):
            return f"Solution(x={self.x!r}, objective={self.objective!r}, status={self.status!r})"
        status, objective, gap, steps, violation = map(
            np.asarray, (self.status, self.objective, self.gap, self.steps, self.violation)
        )
        # Without it, an infeasible point at the step limit could look close.
        worst = violation[status == Status.STEP_LIMIT].max(initial=0)
        off = f", violation{'<=' if status.ndim else '='}{worst:.2g}" if worst else ""
        if status.ndim == 0:
            return (
                f"Solution({Status(int(status)).name}, objective={objective:.7g}, "
                f"bound={np.asarray(self.bound):.7g}, gap={gap:.2g}{off}, steps={steps})"
            )
        counts = [f"{(status == s).sum()} {s.name}" for s in Status if (status == s).any()]
        answered = status <= Status.STEP_LIMIT
        if answered.any():
            counts += [
                f"objective={objective[answered].min():.7g}..{objective[answered].max():.7g}",
                f"gap<={gap[answered].max():.2g}{off}, steps<={steps.max()}",
            ]
        return f"Solution(batch={status.shape}, {', '.join(counts)})"
