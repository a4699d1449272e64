"""Lets problems and solutions be made of PyTorch's tensors, without importing it."""

from __future__ import annotations

import importlib
import sys
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any

import jax
import numpy as np

from jaxmwu.problems.base import Problem


class Foreign:
    """A problem that is made of another library's tensors."""

    def _native(self) -> AbstractContextManager[Problem]:
        """Convert to a JAX problem without gradients, while JAX has its precision."""
        raise NotImplementedError

    def _returned(self, tree: object) -> Any:
        """Convert a result's arrays to that library's, on the data's device."""
        raise NotImplementedError


def has_tensors(tree: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and any(isinstance(x, torch.Tensor) for x in jax.tree.leaves(tree))


def for_tensors(module: str = "") -> ModuleType:
    """Load `jaxmwu.torch` or one of its modules, once tensors have been seen."""
    return importlib.import_module(f"jaxmwu.torch.{module}".rstrip("."))


def on_host(array: Any) -> np.ndarray:
    return np.asarray(array.detach().cpu() if hasattr(array, "detach") else array)
