"""The main job, from an installation outside the checkout."""

import json
import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

OWN_PACKAGES = Path(sysconfig.get_path("purelib"))
EXAMPLES = {
    "linprog_batch.py": (None, []),
    "cvxpy_transport.py": ("cvxpy", []),
    "shortest_paths_torch.py": ("torch", ["--seeds=1", "--steps=2", "--size=8"]),
}


def run(folder, *command, check=True, **variables):
    options = {"capture_output": True, "text": True, "env": os.environ | variables}
    return subprocess.run(command, cwd=folder, check=check, **options)


def install(source, folder):
    """Into a new environment. The dependencies are borrowed from this one, without the extras."""
    run(folder, sys.executable, "-m", "venv", "--without-pip", "fresh")
    pip = sys.executable, "-m", "pip", "--python", folder / "fresh/bin/python"
    run(folder, *pip, "install", "--quiet", "--no-deps", source)
    (packages,) = folder.glob("fresh/lib/*/site-packages")
    for path in OWN_PACKAGES.iterdir():
        if not re.search("jaxmwu|torch|cvxpy", path.name) and path.suffix != ".pth":
            (packages / path.name).symlink_to(path)
    return packages


def assert_solves_a_file(root, folder):
    command = "fresh/bin/jaxmwu", "solve", root / "tests/samples/cover.mps", "--json"
    done = run(folder, *command)
    result = json.loads(done.stdout)
    assert result["bound"] <= 21.5 <= result["objective"]
    return done.stderr


@pytest.mark.slow
def test_a_copy_installed_from_git_solves_a_file(root, tmp_path):
    install(f"git+{root.as_uri()}", tmp_path)
    assert assert_solves_a_file(root, tmp_path) == ""
    assert re.search("kernels: (avx2|plain)", run(tmp_path, "fresh/bin/jaxmwu", "--version").stdout)


@pytest.mark.parametrize("count", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_wheel_built_without_a_compiler_runs_the_examples(root, tmp_path, count):
    pip = sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", root
    run(tmp_path, *pip, CXX=str(tmp_path / "no-compiler"))
    packages, python = install(*tmp_path.glob("*.whl"), tmp_path), ("fresh/bin/python", "-I")
    assert (packages / "jaxmwu/py.typed").exists()
    assert assert_solves_a_file(root, tmp_path).count("Install a C++20 compiler") == 1
    assert "kernels: none" in run(tmp_path, "fresh/bin/jaxmwu", "--version").stdout
    for name, (extra, options) in list(EXAMPLES.items())[:count]:
        if extra is not None:
            refused = run(tmp_path, *python, "-c", f"import jaxmwu.{extra}", check=False)
            assert f"[{extra}]" in refused.stderr
            for path in OWN_PACKAGES.glob(f"*{extra}*"):
                (packages / path.name).symlink_to(path)
        if extra is None or (packages / extra).exists():
            assert run(tmp_path, *python, root / "examples" / name, *options).stdout
