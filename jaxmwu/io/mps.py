"""MPS and LP files, through HiGHS's parser. Where that would skip something, this refuses."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from jaxmwu.io.model import Model, Options
from jaxmwu.io.positive import GeneralLP, recognise
from jaxmwu.io.text import Source

# Starting with a literal line break makes the search fast.
_SECTION = re.compile(
    r"\n(?=\S)(?i:(name|objsense)\b.*|(rows|columns|rhs|ranges|bounds|endata)[ \t]*$)", re.M
)


def read_mps(source: Source, options: Options) -> Model:
    text = "\n" + source.text
    headers = list(_SECTION.finditer(text))
    names = [(header[1] or header[2]).upper() for header in headers]
    if "ENDATA" not in names:
        raise source.error(source.last_line, "the file ends without ENDATA. Is it cut short?")
    parts = [text[: headers[0].start()]]
    for name, header, following in zip(names, headers, [*headers[1:], None], strict=True):
        body = text[header.end() : None if following is None else following.start()]
        if name in ("ROWS", "BOUNDS", "OBJSENSE"):
            body = re.sub(r"\n[ \t]*[a-z]\w*", lambda kind: kind[0].upper(), body)
        if name == "COLUMNS":
            body = re.sub(r"'(?i:marker|intorg|intend)'", lambda word: word[0].upper(), body)
            _require_values(source, body, text.count("\n", 0, header.end()))
        parts += [header[0].upper(), body]
    lp, notes = _parse(source, "".join(parts) + "\n", ".mps")
    # HiGHS makes a new variable of an unknown name in BOUNDS, so a misspelt bound would be lost.
    for j in np.flatnonzero((np.diff(lp.matrix.indptr) == 0) & (lp.cost == 0))[-1:]:
        name = lp.variables[j]
        if "BOUNDS" in names and not re.search(rf"\n[ \t]*{re.escape(name)}\s", text):
            raise source.error(source.line_of(name), f"the bound is on {name}, which is no column.")
    return recognise(lp, source, notes)


def _require_values(source: Source, body: str, first_line: int) -> None:
    """A column's name is followed by pairs. HiGHS would read a missing value as 0."""
    data = np.frombuffer(body.encode("utf-8", "surrogateescape") + b"\n", np.uint8)
    blank = data <= ord(" ")
    word_ends = np.flatnonzero(blank[1:] & ~blank[:-1])
    words = np.diff(np.searchsorted(word_ends, np.flatnonzero(data == ord("\n"))), prepend=0)
    doubtful = np.flatnonzero((words == 2) | (words == 4)).tolist()
    lines = body.split("\n") if doubtful else []
    for index in doubtful:
        if not lines[index].startswith("*") and not _is_fixed(lines[index]):
            raise source.error(first_line + index, "a row name or a value is missing.")


def _is_fixed(line: str) -> bool:
    """Whether the line has values in the columns of fixed MPS, whose names may hold spaces."""
    return bool(line[24:36].strip()) and bool(line[39:47].strip()) == bool(line[49:61].strip())


def read_lp(source: Source, options: Options) -> Model:
    text = re.sub(r"\\.*", "", source.text)
    if not re.search(r"\bend\s*$", text, re.I):
        raise source.error(source.last_line, "the file ends without END. Is it cut short?")
    comma = re.search(r"(?<![\w(\[,])\d+,\d", text)
    if comma:
        line = text.count("\n", 0, comma.start()) + 1
        raise source.error(line, "a number has a comma; LP files need a decimal point.")
    lp, notes = _parse(source, text + "\n", ".lp")
    return recognise(lp, source, notes)


def _parse(source: Source, text: str, suffix: str) -> tuple[GeneralLP, tuple[str, ...]]:
    highs = highspy.Highs()
    with tempfile.TemporaryDirectory() as folder:
        model, log = Path(folder, f"model{suffix}"), Path(folder, "log")
        model.write_bytes(text.encode("utf-8", "surrogateescape"))
        settings: dict[str, Any] = {
            "log_to_console": False,
            "log_file": str(log),
            "small_matrix_value": 1e-12,
            "large_matrix_value": np.inf,
        }
        for setting in settings.items():
            highs.setOptionValue(*setting)
        status = highs.readModel(str(model))
        highs.setOptionValue("log_file", "")
        messages = log.read_text(errors="replace").replace(str(model), "the file").split("\n")
    for message in messages:
        kind, _, cause = message.partition(":")
        skipped = kind == "WARNING" and re.search("ignored|tolerance|same name|duplicate", cause)
        if kind == "ERROR" or skipped:
            words = re.findall(r'\(([^)]+)\)|"([^"]+)"', cause)
            line = source.line_of("".join(words[0])) if words else None
            raise source.error(line, f"{cause.strip().removesuffix(': ignored')}.")
    lp = highs.getLp()
    if status == highspy.HighsStatus.kError or lp.num_col_ == 0:
        raise source.error(None, f"this is not a valid {suffix[1:].upper()} file with variables.")
    kinds = set(lp.integrality_) - {highspy.HighsVarType.kContinuous}
    if highs.getHessianNumNz() or kinds - {highspy.HighsVarType.kInteger}:
        raise source.error(None, "quadratic terms and semi-continuous variables are not linear.")
    try:
        rows, variables = list(lp.row_names_), list(lp.col_names_)
    except UnicodeDecodeError:
        source.require_legible(re.sub(r"(?m)^(?:\*|NAME).*", "", text).split())
        raise
    entries = lp.a_matrix_
    stored = np.array(entries.value_), np.array(entries.index_, int), np.array(entries.start_)
    vectors = lp.row_lower_, lp.row_upper_, lp.col_cost_, lp.col_lower_, lp.col_upper_
    row_low, row_high, cost, low, high = (np.array(vector, np.float64) for vector in vectors)
    general = GeneralLP(
        sparse.csc_array(stored, (lp.num_row_, lp.num_col_)), row_low, row_high, cost, low, high,
        lp.offset_, lp.sense_ == highspy.ObjSense.kMaximize, rows, variables,
    )  # fmt: skip
    return general, ("Integer variables are relaxed.",) if kinds else ()
