"""Memory follows the problem, and reading stops at the first line that cannot be right."""

import gzip
import tracemalloc

import pytest

import jaxmwu as mwu
from jaxmwu.io import decoding, text
from tests.support.files import SAMPLES, VALUES, value_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MPS, END = "ROWS\n N obj\n G r\nCOLUMNS\n x obj 1 r 1\n", "RHS\n rhs r 4\nENDATA\n"
FLOW = "p max 2 1\nn 1 s\nn 2 t\n"
TNTP = "<NUMBER OF NODES> 2\n<NUMBER OF LINKS> 1\n<END OF METADATA>\n"
SIZE = 3_000_000
# A head, what is repeated, a tail, and the error if there is one.
FLOODS = [
    (MPS, "\n", "RHS\n rhs q 4\nENDATA\n", f"line {SIZE + 7}: q is no row"),
    ("", "\n", MPS + END, None),
    (MPS, " ", "\n" + END, None),
    (MPS, "* said before\n", END, None),
    (MPS, " x r 1\n", END, "line 6: column x has a second entry"),
    (MPS + END, "a b\n", "", None),
    ("min x\r\nst\r\n", " \r\n", "x >= 1\r\nend", None),
    ("min x\rst\r", "\r", "x >= 1\rend", None),
    ("min x\nst\n x >= >= 1\n", "x >= 1\n", "", "line 3: expected a number"),
    (FLOW, "a 1 2 1\n", "", "line 5: the file declares 1 arcs, and this is one more"),
    (FLOW, "c said before\n", "a 1 2 1\n", None),
    ("p ds 2 1\n", "1 2\n", "", "line 3: the file declares 1 edges"),
    ("1 1\n1\n1 1\n", "1 1\n", "", "line 4: there are more numbers"),
    ("source,target,capacity\na,b,x\n", "a,b,1\n", "", "line 2: the capacity is 'x'"),
    ("source,target,capacity\na,b,1\n", ",,,,,,,,\n", "", None),
    ("SECTION Graph\nNodes 2\nEdges 1\n", "E 1 2 1\n", "", "line 5: the file declares 1 edges"),
    (TNTP, "1 2 1 1 1 ;\n", "", "line 5: the file declares 1 links"),
    ("graph [\n] ]\n", "node [ id 0 ]\n", "", "line 2: the GML is broken"),
    ("NAME x\n", "\0", "", "line 2: this is not a text file"),
]


@pytest.mark.parametrize(("head", "repeated", "tail", "error"), FLOODS, ids=range(len(FLOODS)))
def test_a_flood_costs_less_memory_than_its_text(
    tmp_path, monkeypatch, head, repeated, tail, error
):
    monkeypatch.setattr(decoding, "_CHUNK_BYTES", 1 << 13)
    monkeypatch.setattr(text, "_FIRST_PREFIX", 1 << 13)
    monkeypatch.setattr("jaxmwu.io.recognising._HEADS", (1 << 11, 1 << 13))
    path, content = tmp_path / "flood.gz", head + repeated * (SIZE // len(repeated)) + tail
    path.write_bytes(gzip.compress(content.encode(), 1))
    read = mwu.read
    tracemalloc.start()
    try:
        if error is None:
            read(path)
        else:
            with pytest.raises(ValueError, match=error):
                read(path)
        assert tracemalloc.get_traced_memory()[1] < SIZE / 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "name", [name for name in VALUES if name not in ("edges.csv", "town_net.tntp")]
)
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n" * 20), ("utf-16", "\r\n")])
def test_pieces_may_end_anywhere(tmp_path, monkeypatch, name, encoding, line_end):
    content = (SAMPLES / name).read_text("utf-8").replace("\n", line_end)
    (tmp_path / name).write_bytes(content.encode(encoding))
    monkeypatch.setattr(decoding, "_CHUNK_BYTES", 37)
    monkeypatch.setattr(text, "_FIRST_PREFIX", 16)
    assert value_of(tmp_path / name) == pytest.approx(VALUES[name])
