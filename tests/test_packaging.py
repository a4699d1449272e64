"""The main job, from an installation outside the checkout."""

import json
import subprocess
import sys
import sysconfig

import pytest


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_solves_a_file(root, tmp_path, origin):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True)
        return done.stdout.strip()

    source = f"git+{root.as_uri()}"
    if origin == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", root)
        (source,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "venv", "--without-pip", "fresh")
    python = tmp_path / "fresh/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-deps", source)
    (packages,) = tmp_path.glob("fresh/lib/*/site-packages")
    # The dependencies are borrowed from this environment, to spare their download.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert (packages / "jaxmwu/py.typed").exists()
    assert run(python, "-I", "-c", "import jaxmwu; print(jaxmwu.__file__)").startswith(
        str(packages)
    )
    result = json.loads(
        run("fresh/bin/jaxmwu", "solve", root / "tests/samples/cover.mps", "--json")
    )
    assert result["bound"] <= 21.5 <= result["objective"]
