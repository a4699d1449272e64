"""Turns on JAX's persistent cache of compiled code."""

from __future__ import annotations

import os
import sys

import jax
import platformdirs

_MAX_BYTES = 1 << 30


def use_compile_cache() -> None:
    """Use a private cache folder, since whoever can write to it can run code as this user."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    folder = platformdirs.user_cache_path("jaxmwu")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if hasattr(os, "getuid"):
            found = folder.stat()
            if found.st_uid != os.getuid() or found.st_mode & 0o022:
                raise PermissionError(f"others can write to {folder}")
            folder.chmod(0o700)
    except OSError as error:
        print(f"jaxmwu: not keeping compiled code: {error}", file=sys.stderr)
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", _MAX_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
