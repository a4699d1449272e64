"""Whatever a file holds is used, or is named in a note or a refusal."""

import re
import tracemalloc
import warnings

import pytest

import jaxmwu as mwu
from jaxmwu.cli import solve as solve_command
from jaxmwu.cli.main import main
from jaxmwu.io.model import Options
from jaxmwu.io.reading import read_model
from tests.support.files import SAMPLES, value_of


def mps(head="OBJSENSE\n MAX\n", rows="", columns="", rest=""):
    """At most 5 units, of which the best is worth 4 each."""
    body = f"ROWS\n N gain\n L room\n{rows}COLUMNS\n u gain 4 room 1\n v gain 1 room 1\n{columns}"
    return f"{head}{body}RHS\n first room 5\n{rest}ENDATA\n"


def lp(objective="4 u + v", rows="room: u + v <= 5", rest=""):
    return f"Maximize\n gain: {objective}\nSubject To\n {rows}\n{rest}End\n"


def gml(*edges):
    listed = "".join(f"edge [ source 0 target 1 {edge} ]\n" for edge in edges)
    return f'graph [\nnode [ id 0 label "P" ]\nnode [ id 1 label "Q" ]\n{listed}]\n'


def graphml(key='for="edge" attr.type="int">', data='<data key="k">6</data>', more=""):
    return (
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        f'<key id="k" attr.name="capacity" {key}</key>\n<graph edgedefault="undirected">\n'
        f'<node id="P"/><node id="Q"/>\n<edge source="P" target="Q">{data}</edge></graph>\n'
        f"{more}</graphml>\n"
    )


def sndlib(links="L ( P Q ) 12 0 0 0 ( 30 2 )", unit=1, node="", more=""):
    return (
        f"?SNDlib native format\nNODES (\n P ( 0 0 ){node}\n Q ( 0 1 )\n R ( 1 1 )\n)\n"
        f"LINKS (\n {links}\n)\nDEMANDS (\n D ( P Q ) {unit} 2 UNLIMITED\n)\n{more}"
    )


def stp(terminals="", more="", nodes=3):
    return (
        f"SECTION Graph\nNodes {nodes}\nEdges 2\nE 1 2 3\nE 2 3 4\nEND\n"
        f"SECTION Terminals\nTerminals 2\nT 1\nT 2\n{terminals}END\n{more}EOF\n"
    )


FIXED = """NAME          with spaces
OBJSENSE
    MAX
ROWS
 N  gain
 L  the room
COLUMNS
    item u    gain                 4   the room             1
RHS
              the room             5
ENDATA
"""
TNTP = (
    "<NUMBER OF NODES> {}\n<FIRST THRU NODE> {}\n<NUMBER OF LINKS> 1\n<END OF METADATA>\n"
    "~\tTail\tHead\tCapacity\n1 2 6 1 1 ;\n"
)
XML = (SAMPLES / "triangle.xml").read_text()
TO_Q, COSTLY = {"demands": "to_q.csv"}, {"demands": "to_q.csv", "problem": "min-cost"}
# The text, the options, the optimum, and a note if there must be one.
READ = [
    (mps("*SENSE:Maximize\nNAME n\n"), {}, 20, None),
    (mps("OBJSENSE MAXIMIZE\nOBJNAME\n b\n", " N b\n", " v b 7\n"), {}, 35, "Left out: gain"),
    (mps(rows=" N b\n", columns=" v b 7\n", rest=" first b 90\n"), {}, 20, "Left out: b"),
    (mps(columns=" NAME gain 6 room 1\nRHS gain 7 room 1\n"), {}, 35, None),
    (mps(rest=" second room 9\n"), {}, 20, "not RHS second"),
    (
        mps() + "IMPORTANCES\n u 2\n",
        {},
        20,
        "after ENDATA is not read, from IMPORTANCES in line 12",
    ),
    (mps().lower() + "\n* the end\n written by me", {}, 20, "from written in line 14"),
    (mps() + "* the end\n", {}, 20, None),
    (
        mps(rows="LAZYCONS\n L few\n", columns=" u few 1\n", rest=" first few 2\n"),
        {},
        11,
        "LAZYCONS",
    ),
    (mps(rest="BOUNDS\n UP b u -2\n"), {}, -1, "bound: u. Solvers disagree.*minus infinity.*CPLEX"),
    (mps(rest="BOUNDS\n UP b u -2\n LO b u -3\n"), {}, -1, None),
    (mps(rest="BOUNDS\n UP one u 2\n UP two v 1\n"), {}, 11, "not BOUNDS two"),
    (mps(rest="RANGES\n r room 1\nBOUNDS\n UP u 2.0D0\n"), {}, 11, None),
    (mps(columns=" M 'MARKER' 'INTORG'\n w gain 9 room 1\n"), {}, 25, "between 0 and 1"),
    (FIXED, {}, 20, None),
    (lp("4 u(0.5,2) + v[1,2]", "room: u(0.5,2) + v[1,2] <= 5"), {}, 20, None),
    (lp("3 u + v + u + 2"), {}, 22, None),
    (lp(rows="room: u + v + 2 <= 5"), {}, 12, None),
    (lp(rows="1 <= u + v <= .5e1\n 2u =< 4"), {}, 11, None),
    (lp("4 inflow + end", "bounds: inflow + end <= 5"), {}, 20, None),
    ("max 4u + v st u + v <= 5 end", {}, 20, None),
    (lp(rest="Bounds\n w <= 1\nBinary\n u\nsemi\n"), {}, 8, "In no row.*: w"),
    ("c from, to, capacity\np max 2 1\nn 1 s\nn 2 t\na 1 2 6\n", {}, 6, None),
    ("c <graphml> section graph\np min 2 1\nn 1 3\nn 2 -3\na 1 2 3 5 4\n", {}, 12, None),
    ("# source,target\n" + gml("capacity 6"), TO_Q, 6, None),
    ("* from,to\n" + mps(), {}, 20, None),
    ("\\ from,to\n" + lp(), {}, 20, None),
    (TNTP.format(2, 1), {"demands": "trips"}, 6, None),
    (gml("capacity 2e+03", "capacity 5E1", "capacity 1D1"), TO_Q, 2060, None),
    (gml("capacity 6 lanes 2"), TO_Q, 6, "edges are not used: lanes"),
    (gml("cost 9 length 2"), COSTLY, 9, "not used: length"),
    (graphml('for="all" attr.type="double"><default>8</default>', ""), TO_Q, 8, None),
    (graphml(data='<data key="k">6e2</data>'), TO_Q, 600, None),
    ("Source,Target,Type,Weight\nQ,P,Undirected,1\n", TO_Q, 1, None),
    ("from,to,capacity_gbps\nP,Q,6\n", TO_Q, 6, None),
    ("from,to,spare capacity\nP,Q,6\n", TO_Q, 1, "not used: spare capacity"),
    ('from,to,capacity,note\nP,Q,6,"two\nlines"\n', TO_Q, 6, None),
    (sndlib(unit=3), {}, 2, None),
    (sndlib(node=" () ()"), {}, 6, None),
    (sndlib("L ( P R ) 12 0 0 0 ( )\n M ( R Q ) 0 0 0 0 ( )"), {"capacity": 8}, 4, None),
    (sndlib("L ( P R ) 12 0 0 0 ( )\n M ( R Q ) 0 0 0 0 ( )"), {}, 0, "carry nothing"),
    (sndlib("L ( P Q ) 3 0 0 0 ( )\n M ( Q P ) 3 0 0 0 ( )"), {}, 3, "opposite pairs"),
    (sndlib("L ( P Q ) 0 0 0 50 ( 9 2 )\n M ( Q R ) 0 0 0 0 ( 9 1 )"), {"connectivity": 1}, 53, ""),
    (sndlib(more="FAILURES (\n L\n)\n"), {}, 6, "not read: FAILURES"),
    (XML.replace("<demandValue>", "<routingUnit>2</routingUnit><demandValue>"), {}, 1, None),
    (XML.replace("<demandValue>", "<hops>2</hops><demandValue>"), {}, 2, "not read: hops"),
    (stp("Root 3\n"), {}, 7, None),
]
REFUSED = [
    (mps(rest=" first room 4,5\n"), "line 11: the value is '4,5'"),
    (mps(rest="QUADOBJ\n u u 1\n"), "line 11: the section QUADOBJ"),
    (mps(columns=" u room 2\n"), "line 9: column u has a second entry"),
    (mps() + mps(), "line 12: there is more after ENDATA"),
    (mps("OBJNAME nothing\n"), "line 1: the objective nothing"),
    (lp(rest="Bounds\n U <= 1\n"), "line 6: U is in no row"),
    (lp(rows="u <= 2 v"), "line 4: expected one number on the right"),
    (lp("4 u + [ v ^ 2 ] / 2"), "line 2: quadratic"),
    (lp(rest="SOS\n s1: S1:: u:1 v:2\n"), "line 6: the section SOS"),
    ('from,to,capacity,note\nP,Q,6,"a\nP,Q,1,b\n', "line 2: the CSV is broken"),
    ('from,to,capacity,note\nP,Q,6,"a\nP,Q,1,b"\n', "line 2: a quote that opens here"),
    ("from,to,type\nP,Q,Directed\nQ,P,Undirected\n", "line 3: only some links are directed"),
    (gml("capacity 6x 1"), "line 4: '6x' is not a number"),
    (gml("capacity 6", "bandwidth 2"), "only some links have a capacity"),
    (graphml(more='<graph edgedefault="directed"/>'), "line 6: the file has a second graph"),
    (stp(more="SECTION MaximumDegrees\nMD 1\nEND\n"), "line 12: SECTION MaximumDegrees"),
    (stp(more="SECTION Presolve\nFixed 4\nEND\n"), "line 13: section Presolve fixes a cost"),
    (stp(more="E 1 3 1\n"), "line 12: 'E 1 3 1' stands outside"),
    ("p hs 3 2\n1 2\n", "line 1: this declares 2 sets"),
    ("p ds 3 1\n1 4\n", "line 2: the vertex is 4"),
    ("40000000 1\n1 1 1\n", "line 1: this declares 40000000 rows"),
]


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "to_q.csv").write_text("source,target,demand\nP,Q,1\n")
    (tmp_path / "trips").write_text("<NUMBER OF ZONES> 2\n<END OF METADATA>\nOrigin 1\n2 : 1;\n")

    def write(content):
        (tmp_path / "unnamed").write_text(content)
        return tmp_path / "unnamed"

    return write


@pytest.mark.parametrize(("content", "options", "value", "note"), READ, ids=range(len(READ)))
def test_content_is_used_or_noted(written, content, options, value, note):
    path = written(content)
    assert value_of(path, **options) == pytest.approx(value)
    notes = read_model(path, None, Options(**options)).notes
    notes = [note for note in notes if not note.startswith("The file has no")]
    assert not notes if note is None else re.search(note, " ".join(notes))
    with warnings.catch_warnings(record=True, action="always") as caught:
        mwu.read(path, **options)
    assert all(any(note in str(warning.message) for warning in caught) for note in notes)


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_or_it_is_refused(written, content, message):
    with pytest.raises(ValueError, match=f"unnamed.*{message}"):
        mwu.read(written(content), **({"format": "rail"} if content[0] == "4" else {}))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("p max 10000000 1\nn 1 s\nn 9999999 t\na 1 9999999 1\n", {}),
        ("p min 10000000 1\nn 1 1\nn 2 -1\na 1 2 0 1 1\n", {}),
        ("p ds 10000000 1\n1 2\n", {}),
        ("p hs 10000000 1\n1 2\n", {}),
        (stp(nodes=10**7), {}),
        (TNTP.format(10**7, 10**7), {"demands": "trips"}),
    ],
    ids=range(6),
)
def test_a_header_alone_costs_no_memory(written, content, options):
    tracemalloc.start()
    model = read_model(written(content), None, Options(**options))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7 and "never uses" in model.notes[0]


def test_running_out_of_memory_is_a_message(monkeypatch, capsys):
    monkeypatch.setattr(solve_command, "read_with", lambda *_: bytearray(1 << 60))
    assert main(["solve", "any", "--no-cache"]) == 2
    assert "out of memory" in capsys.readouterr().err
