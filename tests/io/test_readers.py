import gzip
import os
import re
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmwu as mwu
from jaxmwu.io import text
from tests.support.files import SAMPLES, SAVED_AS, VALUES, mutated, value_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(SAMPLES, tmp_path / "samples"))


def rewrite(path, old, new):
    content = path.read_text("utf-8")
    assert old in content
    path.write_text(content.replace(old, new, 1), "utf-8")


@pytest.mark.parametrize("name", VALUES)
def test_every_format_however_it_was_saved(folder, name):
    content = (folder / name).read_text("utf-8")
    cases = {} if "xml" in content else {"upper": str.upper, "lower": str.lower}
    variants = {how: save(content) for how, save in SAVED_AS.items()}
    for how, data in (variants | {how: f(content).encode() for how, f in cases.items()}).items():
        (folder / name).write_bytes(data)
        assert value_of(folder / name) == pytest.approx(VALUES[name]), how


@pytest.mark.parametrize("name", ["triangle.sndlib", "edges.csv"])
def test_a_name_in_a_legacy_code_page_needs_the_encoding(folder, name):
    for path in (folder / name, folder / "demands.csv"):
        path.write_bytes(path.read_text("utf-8").encode("cp1252"))
    with pytest.raises(ValueError, match=r"line \d+: the name 'K.ln' is not UTF-8.*--encoding"):
        value_of(folder / name)
    assert value_of(folder / name, encoding="cp1252") == pytest.approx(2)


@pytest.mark.parametrize(("name", "word"), [("cover.mps", "offset"), ("flow.max", "Four")])
def test_a_legacy_code_page_in_a_comment_does_no_harm(folder, name, word):
    (folder / name).write_bytes((folder / name).read_bytes().replace(word.encode(), b"Gr\xf6\xdfe"))
    assert value_of(folder / name) == pytest.approx(VALUES[name])


def test_a_spreadsheet_s_csv(folder):
    rows = "Links; 2026\n;;\nFROM; To ;Capacity (Gbit/s)\nKöln;Bonn;40,5\nBonn;Aachen;10,25\n;;\n"
    (folder / "edges.csv").write_text(rows + '"Köln";Aachen;1.219,75\n', "utf-8")
    assert value_of(folder / "edges.csv") == pytest.approx(2)
    (folder / "edges.csv").write_text("from;to;capacity\nKöln;Bonn;9\nBonn;Aachen;1.230\n", "utf-8")
    with pytest.raises(ValueError, match=r"line 3: 1\.230 may or may not have decimals"):
        mwu.read(folder / "edges.csv")
    assert mwu.read(folder / "edges.csv", decimal=",").capacity.tolist() == [9, 1230]


DAMAGE = [
    ("cover_by_rows.txt", "2 3 4\n", "2 3 5\n", "line 5: column 5 is out of range"),
    ("cover_by_rows.txt", "2 2 3\n2 3 4\n", "2 2 3\n", "line 4: the file ends"),
    ("cover_by_rows.txt", "3 4\n", "1000000000000 4\n", "line 1: the number of rows"),
    ("cover_by_rows.txt", "4 5", "4 x", "line 2: an entry is 'x'"),
    ("knapsacks.txt", "2\n", "3\n", "line 10: the file ends"),
    ("cover.mps", "ENDATA", "", "line 20: the file ends without ENDATA"),
    ("cover.mps", "beta      SOUTH", "beta      EAST", "line 12: EAST is no row"),
    ("cover.mps", "SOUTH        -1", "SOUTH", "line 12: a row name or a value is missing"),
    ("cover.mps", "BND       gamma", "BND       gama", "line 20: the bound is on gama"),
    ("pack.lp", "End", "", "line 8: the file ends without END"),
    ("pack.lp", "2.5y", "2,5y", "line 3: a number has a comma"),
    ("flow.max", "a 3 4 5\n", "", "line 2: this declares 5 arcs, but the file has 4"),
    ("flow.max", "a 2 4", "a 2 9", "line 8: the node is 9"),
    ("flow.max", "max 4", "max 1000000000000", "line 2: the number of nodes"),
    ("supply.min", "n 2 2", "n 2 1", "line 5: the supplies add up to -1"),
    ("town_net.tntp", "LINKS> 5", "LINKS> 6", "line 4: this declares 6 links"),
    ("town_trips.tntp", "3 : 30.0;", "", "line 2: this declares 37 trips"),
    ("triangle.sndlib", "L2 ( Bonn", "L2 ( Bern", "line 13: the link ends at Bern"),
    ("triangle.sndlib", "  )\n)\n", "", "line 22: section ADMISSIBLE_PATHS is not closed"),
    ("triangle.xml", "</network>", "", r"line \d+: the XML is broken"),
    ("triangle.xml", "> 12 <", "> -12 <", "line 22: the demand is -12"),
    ("triangle.xml", "<network ", '<!DOCTYPE n [<!ENTITY e "A">]>\n<network ', "line 2: XML entit"),
    ("ring.graphml", "<graphml ", '<!DOCTYPE n [<!ENTITY e "A">]>\n<graphml ', "line 2: XML entit"),
    ("ring.graphml", 'target="A"', 'target="Z"', "line 10: an edge ends at Z"),
    ("ring.gml", "source 2", "source 7", "line 8: the GML is broken"),
    ("edges.csv", "10.25,1", "10,25,1", "line 3: this row has 5 cells"),
    ("edges.csv", "Bonn,Aachen", "BONN,Aachen", "line 3: BONN and Bonn are spelt almost alike"),
    ("star.stp", "T 3\n", "", "line 16: this declares 3 terminals"),
    ("star.stp", "E 1 2", "A 1 2", "line 11: 'A 1 2 7' is not part of an undirected"),
]


@pytest.mark.parametrize(("name", "old", "new", "message"), DAMAGE)
def test_damage_is_reported_with_the_file_and_the_line(folder, name, old, new, message):
    rewrite(folder / name, old, new)
    with pytest.raises(ValueError, match=f"{re.escape(name)}, {message}"):
        mwu.read(folder / name)


@pytest.mark.parametrize("name", [*VALUES, "demands.csv", "town_trips.tntp"])
def test_any_edit_gives_a_problem_or_an_error_that_names_a_file(folder, name):
    content, random = (folder / name).read_text("utf-8"), np.random.default_rng(0)
    options = {"demands": str(folder / name)} if name == "demands.csv" else {}
    outcomes = set()
    for _ in range(int(os.environ.get("JAXMWU_MUTATIONS", 300))):
        (folder / name).write_text(mutated(content, random), "utf-8")
        try:
            problem = mwu.read(folder / ("edges.csv" if options else name), **options)
        except ValueError as error:
            assert str(folder) in str(error)
            outcomes.add("refused")
        else:
            costs = [getattr(problem, name, None) for name in ("c", "cost")]
            for leaf in jax.tree.leaves(problem):
                is_signed = isinstance(problem, mwu.LinearProgram) or any(leaf is c for c in costs)
                assert leaf.size < 1e6 and np.all(leaf >= (-np.inf if is_signed else 0))
            outcomes.add("read")
    assert len(outcomes) == 2


@given(seed=st.integers(0, 10**6), layout=st.sampled_from(["scp", "rail"]))
def test_set_cover_files_round_trip(tmp_path_factory, seed, layout):
    random = np.random.default_rng(seed)
    A = random.random(random.integers(3, 12, 2)) < 0.4
    cost = random.integers(1, 99, A.shape[1])
    lists = [[row.sum(), *np.flatnonzero(row) + 1] for row in (A if layout == "scp" else A.T)]
    if layout == "rail":
        lists = [
            [price, *rows_of_column] for price, rows_of_column in zip(cost, lists, strict=True)
        ]
    lines = [A.shape, *([cost] if layout == "scp" else []), *lists]
    path = tmp_path_factory.mktemp("cover") / "unnamed"
    path.write_text("\n".join(" ".join(map(str, line)) for line in lines))
    problem, found = mwu.read(path), np.zeros(A.shape)
    found[tuple(problem.A.indices.T)] = problem.A.data
    assert (found == A).all() and (problem.c == cost).all()


def test_an_over_large_or_cut_gzip_stream_is_refused(folder, monkeypatch):
    path = folder / "large.gz"
    path.write_bytes(gzip.compress(b" " * 100_000))
    monkeypatch.setattr(text, "MOST_BYTES", 50_000)
    with pytest.raises(ValueError, match="more than the limit of 50,000 bytes"):
        mwu.read(path)
    path.write_bytes(gzip.compress((folder / "cover.mps").read_bytes())[:-20])
    with pytest.raises(ValueError, match="cut short"):
        mwu.read(path)


def test_a_folder_of_traffic_files_is_a_batch(folder):
    traffic, content = folder / "traffic", (folder / "triangle.xml").read_text()
    traffic.mkdir()
    without_links = re.sub(r"<link .*?</link>", "", content, flags=re.S)
    (traffic / "step10.xml").write_text(re.sub(r'<demand id="AC".*', "", without_links))
    (traffic / "step9.xml").write_text(without_links)
    assert value_of(folder / "triangle.xml", demands=str(traffic)) == pytest.approx([2, 10])
    shutil.copy(folder / "triangle.xml", traffic)
    assert value_of(traffic) == pytest.approx([2, 10])


def test_options_choose_the_problem():
    assert value_of(SAMPLES / "edges.csv", problem="total") == pytest.approx(615)
    assert value_of(SAMPLES / "triangle.sndlib", connectivity=2) == pytest.approx(9)
    assert value_of(SAMPLES / "ring.gml", capacity=3) == pytest.approx(1.5)
    assert value_of(SAMPLES / "town_trips.tntp") == pytest.approx(0.5)
    with pytest.raises(ValueError, match="capacity does not apply to the format mps"):
        mwu.read(SAMPLES / "cover.mps", capacity=2)


def test_equality_rows_make_a_mixed_problem(folder):
    rewrite(folder / "cover.mps", " G  NORTH", " E  NORTH")
    rewrite(folder / "cover.mps", "NORTH        5", "NORTH        6")
    assert isinstance(mwu.read(folder / "cover.mps"), mwu.Mixed)
    assert value_of(folder / "cover.mps") == pytest.approx(VALUES["cover.mps"])
