"""Keeps a run folder: one atomic file for each finished job, from which the rest is made."""

from __future__ import annotations

import hashlib
import json
import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import jax

from jaxmwu import __version__
from jaxmwu.io.text import FileError, write_atomically
from jaxmwu.linalg.host import cores

FORMAT, VERSION = "jaxmwu-run", 1
_PACKAGES = (
    "jax",
    "jaxlib",
    "numpy",
    "scipy",
    "highspy",
    "mpax",
    "ortools",
    "cvxpylayers",
    "moreau",
)


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def digest_of_files(path: Path) -> str:
    hashes = []
    for one in (
        sorted(file for file in path.iterdir() if file.is_file()) if path.is_dir() else [path]
    ):
        with one.open("rb") as file:
            hashes.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digest(hashes)


def environment() -> dict[str, Any]:
    installed = {one.name.lower(): one.version for one in metadata.distributions()}
    return {
        "jaxmwu": __version__,
        "python": platform.python_version(),
        **{name: installed[name] for name in _PACKAGES if name in installed},
        "devices": ", ".join(
            f"{device.platform} ({device.device_kind})" for device in jax.devices()
        ),
        "cores": cores(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def write_json(path: Path, value: object) -> None:
    write_atomically(
        path, json.dumps(value, indent=1 if path.parent.name != "jobs" else None) + "\n"
    )


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise FileError(
            path, None, f"this file is damaged ({error}). Delete it to redo its work."
        ) from None


@contextmanager
def claimed(folder: Path, config: dict[str, Any], identity: dict[str, Any]) -> Iterator[None]:
    """Lock a folder that is new, or that a run with the same identity began."""
    manifest = folder / "run.json"
    folder.mkdir(parents=True, exist_ok=True)
    ours = {".lock", "run.json"}
    strangers = [
        p for p in folder.iterdir() if p.name not in ours and not p.name.startswith(".partial-")
    ]
    if strangers and not manifest.exists():
        raise ValueError(f"{folder} holds other files. Choose another folder with --output.")
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(f"another run is writing to {folder}.") from None
    try:
        if manifest.exists():
            _require_same_run(manifest, identity)
        else:
            header = {"format": FORMAT, "version": VERSION, "identity": identity}
            write_json(manifest, header | {"config": config, "environment": environment()})
        for leftover in folder.rglob(".partial-*"):
            shutil.rmtree(leftover)
        yield
    finally:
        lock.release()


def _require_same_run(manifest: Path, identity: dict[str, Any]) -> None:
    saved = read_json(manifest)
    if not isinstance(saved, dict) or (saved.get("format"), saved.get("version")) != (
        FORMAT,
        VERSION,
    ):
        raise ValueError(
            f"{manifest} is not a run of format version {VERSION}, which this jaxmwu reads."
        )
    old = saved["identity"]
    changed = sorted(
        key for key in old.keys() | identity.keys() if old.get(key) != identity.get(key)
    )
    if changed:
        raise ValueError(
            f"{manifest.parent} holds the results of another config (it differs in "
            f"{', '.join(changed)}). Choose another folder with --output."
        )
