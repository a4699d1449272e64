"""Reading a file at once gives what reading it line by line does, or gives way to that."""

import jax
import numpy as np
import pytest
from scipy import sparse

from jaxmwu.io import mps, pace
from jaxmwu.io.model import Options
from jaxmwu.io.reading import read_model
from jaxmwu.io.words import Irregular, Words
from jaxmwu.problems.matrix import host_matrix
from tests.support.drawn_lps import as_mps_text, draw
from tests.support.files import SAMPLES, mutated


def outcome(path, format):
    try:
        model = read_model(path, format, Options())
    except ValueError as error:
        return str(error)
    lp = model.original and (
        vars(model.original.problem)
        | {"A": sparse.csr_array(host_matrix(model.original.problem.A)).toarray()},
        *model.original[1:],
    )
    problem = [np.asarray(leaf) for leaf in jax.tree.leaves(model.problem)]
    return problem, lp, model.variables, model.notes, model.sign, model.offset


def never(_):
    raise Irregular


def drawn_mps(seed):
    text = as_mps_text(draw(np.random.default_rng(seed))).replace("inf", "1e30")
    return text.replace(" x", " a_variable_with_a_long_name_") if seed % 2 else text


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("mps", (SAMPLES / "cover.mps").read_text()),
        *(("mps", drawn_mps(seed)) for seed in range(4)),
        ("pace", (SAMPLES / "square.gr").read_text().replace("\nc", "\n\nc")),
        ("pace", "c sets\np hs 4 3\n1 2\n2 3 4\n4\n"),
        ("pace", "p ds 4 2\n1 2\n2 3\n"),
    ],
    ids=range(8),
)
def test_any_edit_reads_the_same(format, text, tmp_path, monkeypatch):
    path, random = tmp_path / "edited", np.random.default_rng(0)
    for content in [text, *(mutated(text, random) for _ in range(150))]:
        path.write_text(content, "utf-8")
        at_once = outcome(path, format)
        with monkeypatch.context() as patch:
            patch.setattr(mps if format == "mps" else pace, "Words", never)
            np.testing.assert_equal(at_once, outcome(path, format), content)


def test_files_as_solvers_write_them_are_not_read_line_by_line(tmp_path, monkeypatch):
    monkeypatch.setattr(mps.LineReader, "read", None)
    monkeypatch.setattr(pace, "_line_by_line", None)
    (tmp_path / "path.gr").write_text("c a path\np ds 3 2\n1 2\n2 3\n")
    assert outcome(SAMPLES / "cover.mps", "mps")[2] == ["alpha", "beta", "gamma"]
    assert outcome(tmp_path / "path.gr", "pace")[2] == ["1", "2", "3"]


def test_distinct_words_keep_their_order():
    words, which = Words("pear fig\n\tpear  pomegranate\nfig pomegranates").distinct(np.arange(6))
    assert words == ["pear", "fig", "pomegranate", "pomegranates"]
    assert which.tolist() == [0, 1, 0, 2, 1, 3]
