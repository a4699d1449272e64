"""The manual's examples, the exported names, and the direction of imports."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import pytest

import jaxmwu as mwu
from jaxmwu.cli.main import main
from tests.support.pictures import DOCS, blocks_of, draw_pictures, run_code

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if blocks_of(page) and page.name not in ("tutorial.md", "gallery.md")
]
# A module may import from its own layer and from those before it.
LEVELS = [
    {"linalg"}, {"graphs"}, {"problems"}, {"checks"}, {"engine"}, {"forms"}, {"methods"},
    {"papers", "interior"}, {"kernels"}, {"lists", "display", "certifying", "method_table"},
    {"simplex"}, {"dispatch"}, {"recognition"}, {"solving", "paths"},
    {"rounding"}, {"diff"}, {"io"}, {"front_ends"}, {"torch", "cvxpy"}, {"bench"}, {"cli"},
    {"__main__"},
]  # fmt: skip
RELEASED = """
Box ConcurrentFlow ConvexSet Covering Graph LinearProgram MWU MaxFlow MaxMin MinCostFlow MinMax
Mixed
MulticommodityFlow Nesterov NetworkDesign OraclePacking Packing PathRouting Product Simplex Solution
SpreadingMetric Status bottlenecks fenchel_young flow_paths layer link_loads linprog
load_solution project read read_lp regret
round_design round_solution route_demands save_solution shortest_paths softmax_gradient
softmax_potential solve spo_plus value verify
"""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_s_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_code("\n".join(blocks_of(page)), page)


def test_the_tutorial_and_the_gallery_draw_the_pictures_that_they_show(tmp_path):
    draw_pictures(tmp_path)
    text = "".join((DOCS / name).read_text("utf-8") for name in ("tutorial.md", "gallery.md"))
    shown = sorted(re.findall(r"pictures/(\w+\.png)", text))
    for folder in (tmp_path, DOCS / "pictures"):
        assert shown == sorted(path.name for path in folder.iterdir())


def test_the_studies_of_the_manual_and_the_demo_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = (DOCS / "studies.md").read_text("utf-8")
    for name, text in re.findall(r'```\w+ title="(.*?)"\n(.*?)```', page, re.S):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    for config in ("diet.toml", "failures.toml", "own.toml", str(ROOT / "configs/study.toml")):
        assert main(["run", config, "--no-cache"]) == 0
    printed = capsys.readouterr().out
    assert "Infeasible in 1 of 4: fasting." in printed and "All 100 scenarios are solved" in printed
    assert "All 10 scenarios" in printed and "Port--Mill down, monday.csv" in printed


def test_the_benchmarks_page_is_short():
    assert len((DOCS / "benchmarks.md").read_text("utf-8").splitlines()) <= 200


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"::: jaxmwu\.(\S+)", (ROOT / "docs/reference.md").read_text())
    assert sorted(listed) == sorted([*mwu.__all__, "cvxpy.Parametric", "cvxpy.Solver", "torch"])


@pytest.mark.parametrize(
    "name", ["solve", "softmax_potential", "value", "linprog", "project", "round_solution"]
)
def test_the_docstrings_examples_run(name):
    names = {name: getattr(mwu, name) for name in mwu.__all__}
    result = doctest.testmod(inspect.getmodule(names[name]), extraglobs=names)
    assert result.attempted and not result.failed


def test_the_exported_names_are_the_released_ones():
    assert sorted(mwu.__all__) == RELEASED.split()
    assert all(getattr(mwu, name).__doc__ for name in mwu.__all__)


def test_imports_point_one_way_and_checks_share_no_code_with_solvers():
    level = {name: depth for depth, names in enumerate(LEVELS) for name in names}
    for path in (path for path in ROOT.glob("jaxmwu/**/*.py") if path.name != "__init__.py"):
        part = path.relative_to(ROOT / "jaxmwu").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxmwu."):
                other = node.module.split(".")[1]
                assert other == part or level[other] < level[part], f"{path} imports {other}"
                assert part != "checks" or other in ("checks", "problems")


def test_no_kernel_includes_the_private_parts_of_another():
    for path in (ROOT / "jaxmwu/kernels/src").glob("*/*"):
        for folder, name in re.findall(r'#include "(?:(.*)/)?(.*)\.h"', path.read_text()):
            is_public = name == folder and path.parent.name != "common"
            assert folder in ("common", path.parent.name) or is_public, f"{path} includes {name}"
