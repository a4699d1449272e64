"""Lets problems and solutions be made of another library's tensors."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from jaxmwu.problems.base import Problem


class Foreign:  # a problem that is made of another library's tensors
    def _native(self) -> AbstractContextManager[Problem]:
        """Convert to a JAX problem without gradients, while JAX has its precision."""
        raise NotImplementedError

    def _returned(self, tree: object) -> Any:
        """Convert a result's arrays to that library's, on the data's device."""
        raise NotImplementedError


def on_host(array: Any) -> np.ndarray:
    return np.asarray(array.detach().cpu() if hasattr(array, "detach") else array)
