"""Problems and solutions that are made of another library's tensors."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from jaxmwu.problems.base import Problem


class Foreign:
    def _native(self) -> AbstractContextManager[Problem]:
        """The problem without gradients, while JAX has its precision."""
        raise NotImplementedError

    def _returned(self, tree: object) -> Any:
        """With the arrays as that library's, beside the data."""
        raise NotImplementedError


def on_host(array: Any) -> np.ndarray:
    return np.asarray(array.detach().cpu() if hasattr(array, "detach") else array)
