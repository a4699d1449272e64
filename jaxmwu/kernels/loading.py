"""Loads the build of the kernels that this processor can run. It does not import JAX."""

from __future__ import annotations

import functools
import importlib
import os
import warnings
from types import ModuleType

_VARIABLE = "JAXMWU_KERNELS"
_AGAIN = "Then install jaxmwu again with pip's --force-reinstall --no-deps --no-cache-dir."


def _choice() -> str:
    choice = os.environ.get(_VARIABLE) or "auto"
    if choice not in ("auto", "plain", "none"):
        raise ValueError(f"{_VARIABLE} is {choice!r}, but must be auto, plain or none.")
    return choice


@functools.cache
def _load(choice: str) -> tuple[ModuleType | None, str]:
    """Give the best build that loads, or else the reason why none does."""
    found, reason = None, ""
    try:
        if choice != "none":
            found = importlib.import_module("jaxmwu.kernels._plain")
        if choice == "auto" and found is not None and found.has_avx2():
            found = importlib.import_module("jaxmwu.kernels._avx2")
    except ModuleNotFoundError:
        reason = _why_not_built()
    except ImportError as error:
        reason = f"They are installed, but do not load: {error}. Mend that. {_AGAIN}"
    return found, reason


def _why_not_built() -> str:
    try:
        return f"{importlib.import_module('jaxmwu.kernels._not_built').REASON} {_AGAIN}"
    except ModuleNotFoundError:
        return "This copy of jaxmwu has not been built for this Python. Install it with pip."


@functools.cache
def _say_that_they_are_missing(reason: str) -> None:
    warnings.warn(
        f"jaxmwu has no CPU kernels, so it solves with the slower tensor methods. {reason} "
        f"{_VARIABLE}=none hides this.",
        stacklevel=2,
    )


def kernels() -> ModuleType | None:
    """Load the kernels. None if there are none, which is said once unless it was asked for."""
    found, reason = _load(_choice())
    if found is None and reason:
        _say_that_they_are_missing(reason)
    return found


def describe_kernels() -> str:
    found, reason = _load(_choice())
    if found is not None:
        return found.__name__.rpartition("_")[2]
    return f"none. {reason}" if reason else f"none, as {_VARIABLE} asks"


_load(os.environ.get(_VARIABLE) or "auto")  # as part of the import, like any compiled module
