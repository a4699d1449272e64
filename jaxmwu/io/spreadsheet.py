"""Reads CSV as spreadsheets save it: any delimiter, a title above the header, local numbers."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from itertools import islice

from jaxmwu.io.text import Source

_TITLE_LINES = 30
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def possible_headers(source: Source, longest: float) -> Iterator[tuple[int, str, list[str]]]:
    """Yield the first lines as cells under each delimiter. Those that start with # come last."""
    lines = list(enumerate(islice(source.raw_lines(), _TITLE_LINES), 1))
    for line, text in sorted(lines, key=lambda numbered: numbered[1].lstrip().startswith("#")):
        for delimiter in ",;\t|" if len(text) < longest else "":
            reader = csv.reader([text.lstrip("# ")], delimiter=delimiter, skipinitialspace=True)
            try:
                yield line, delimiter, [cell.strip() for cell in next(reader, [])]
            except csv.Error:  # a long line is one oversized cell under the wrong delimiter
                continue


def rows_below(
    source: Source, header_line: int, delimiter: str, needed: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that are not empty, with their lines. A row has at least `needed` cells."""
    blanks = re.compile(rf'" +(?=[{delimiter}]|\Z)')  # strict reading forbids these
    lines = (blanks.sub('"', line) + "\n" for line in islice(source.raw_lines(), header_line, None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    following = header_line + 1
    try:
        for cells in reader:
            line, following = following, header_line + reader.line_num + 1
            cells = [cell.strip() for cell in cells]
            later = (part for cell in cells if "\n" in cell for part in cell.split("\n")[1:])
            if any(part.count(delimiter) >= needed - 1 for part in later):
                raise source.error(line, "a quote that opens here takes in the rows below.")
            if any(cells):
                yield line, cells
    except csv.Error as error:
        raise source.error(following, f"the CSV is broken, as by an open quote: {error}.") from None


def require_cells(source: Source, line: int, cells: list[str], needed: int, width: int) -> None:
    if len(cells) < needed or any(cells[width:]):
        raise source.error(line, f"this row has {len(cells)} cells, but the header has {width}.")


def decimal_mark(source: Source, words: list[tuple[int, str]], delimiter: str) -> str:
    """Infer the decimal mark from numbers that read only one way. 1,234 could be either."""
    marks, doubtful = {}, []
    for line, word in words:
        found = re.findall("[.,]", word)
        if _GROUPED.fullmatch(word):
            doubtful.append((line, word))
        elif found:
            repeated = len(found) > 1 and len(set(found)) == 1
            marks[".,".replace(found[0], "") if repeated else found[-1]] = line, word
    if len(marks) == 2:
        cause = f"{marks[','][1]} has a decimal comma, but {marks['.'][1]} a decimal point."
        raise source.error(max(line for line, _ in marks.values()), cause)
    for line, word in [] if marks else doubtful:
        if "," in word or delimiter == ";":
            cause = (
                f"{word} may or may not have decimals. Give the decimal mark with --decimal, "
                "or as read.decimal in a config."
            )
            raise source.error(line, cause)
    return next(iter(marks), ".")


def plain_number(word: str, mark: str) -> str:
    """Rewrite a number with a decimal point and no grouping. Other text is left for the error."""
    group = ".,".replace(mark, "") + " '\u2019\u202f"
    if re.fullmatch(rf"[+-]?\d{{1,3}}(?:[{group}]\d{{3}})+(?:[{mark}]\d*)?", word):
        word = re.sub(f"[{group}]", "", word)
    return word + " (mixed marks)" if mark == "," and "." in word else word.replace(mark, ".")
