"""The sample files, ways to change them, and the command line."""

import gzip
import re
import unicodedata
from pathlib import Path

import jaxmwu as mwu
from jaxmwu.cli.main import main
from jaxmwu.io.model import Options
from jaxmwu.io.reading import read_model
from tests.support.referee import cut_lp_optimum, optima

SAMPLES = Path(__file__).parent.parent / "samples"
# Each file's optimum in its own terms, worked out from its numbers.
VALUES = {
    "cover_by_rows.txt": 6,
    "cover_by_columns.txt": 6,
    "knapsacks.txt": [8.5, 4],
    "cover.mps": 10 + 2.5 + 7.5 + 1.5,
    "pack.lp": -11.5,
    "flow.max": 4.5,
    "supply.min": 2 * 2 + 6 + 2 * 3,
    "town_net.tntp": 0.5,
    "triangle.sndlib": 2,
    "triangle.xml": 2,
    "ring.gml": 0.5,
    "ring.graphml": 1,
    "edges.csv": 2,
    "star.stp": 9,
    "square.gr": 4 / 3 + 1,
    "triple.hgr": 1.5,
}


def value_of(path, **options):
    if path.name.startswith("edges.csv"):
        options = {"demands": str(path.with_name("demands.csv")), **options}
    model = read_model(path, None, Options(**options))
    referee = cut_lp_optimum if isinstance(model.problem, mwu.NetworkDesign) else optima
    return model.sign * referee(model.problem) + model.offset


SAVED_AS = {
    "clean": str.encode,
    "gzip": lambda content: gzip.compress(content.encode()),
    "mark": lambda content: content.encode("utf-8-sig"),
    "utf-16": lambda content: content.encode("utf-16"),
    "utf-16 without a mark": lambda content: content.encode("utf-16-be"),
    "decomposed accents": lambda content: unicodedata.normalize("NFD", content).encode(),
    "crlf": lambda content: content.replace("\n", "\r\n").encode(),
    "cr": lambda content: content.replace("\n", "\r").encode(),
    "blank lines": lambda content: ("\n" + content.replace("\n", " \n\n")).encode(),
}


def mutated(content, random):
    """With one to three lines or tokens cut, repeated, swapped or garbled."""
    for _ in range(random.integers(1, 4)):
        parts = re.split(random.choice([r"(?<=\n)", r"(\s+|[,;<>\"])"]), content)
        i, j = random.integers(len(parts), size=2)
        kind = random.choice(["end", "cut", "repeat", "swap", "garble", "garble"])
        if kind == "swap":
            parts[i], parts[j] = parts[j], parts[i]
        else:
            odd = parts[i][: random.integers(3)] + random.choice(ODD)
            parts[i] = {"repeat": 2 * parts[i], "garble": odd}.get(kind, "")
        content = "".join(parts[:i] if kind == "end" else parts)
    return content


def run(capsys, command, *arguments):
    status = main([command, *map(str, arguments), *["--no-cache"] * (command != "verify")])
    return status, *capsys.readouterr()


ODD = ["", "-1", "0", "1e99", "1e308", "9999999", "nan", "inf", "x", "2.5", *'()[]"<#\n', "\u0663"]
