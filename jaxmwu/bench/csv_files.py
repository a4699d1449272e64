"""Formats tables as CSV in which the user's text stays text."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable
from typing import Any

Row = dict[str, Any]


def columns_of(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def csv_lines(rows: Iterable[Iterable[object]]) -> str:
    """Format rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in rows)
    return text.getvalue()


def as_csv(rows: list[Row]) -> str:
    columns = columns_of(rows)
    return csv_lines([columns, *(map(row.get, columns) for row in rows)])
