"""Crosses a problem's members with named scenarios and with the failure of each link."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxmwu.bench.config import Instances
from jaxmwu.bench.perturbing import field_named, members_at, require_flow
from jaxmwu.io.model import Model
from jaxmwu.io.names import (
    Names,
    link_names,
    links_of,
    loosely,
    pair_names,
    row_names,
    variable_names,
)
from jaxmwu.io.scenarios import Rules, Scenarios, read_scenarios
from jaxmwu.io.text import FileError, listed, read_source
from jaxmwu.problems.program import LIMITS, LinearProgram

# What a field that a problem may go without then holds.
_ABSENT = {"upper": np.inf, "demand": np.inf, "weight": 1.0, "built": 0.0}


class Study:
    """A batch that is built a part at a time, since a crossing can be very large."""

    def __init__(self, model: Model, settings: Instances, tables: Mapping[str, Path]) -> None:
        problem: Any = model.problem
        self.model, self.notes = model, list(model.notes)
        self.failures = (
            links_of(require_flow(problem).graph) if settings.link_failures == "each" else {}
        )
        found = [
            (path, *change)
            for key, path in tables.items()
            for change in self._read(field_named(problem, key.lower()), path, settings)
        ]
        spelt = {loosely(name): name for *_, table in reversed(found) for name in table.names}
        order = dict.fromkeys(loosely(name) for *_, table in found for name in table.names)
        self.scenarios = [spelt[name] for name in order]
        self.changes: dict[str, dict[int, np.ndarray]] = {}  # a value for each scenario, by entry
        for path, field, table in found:
            self._add(path, field, table, {name: row for row, name in enumerate(order)})
        counts = len(self.failures), len(self.scenarios), math.prod(problem.batch_shape)
        self.shape = tuple(max(count, 1) for count in counts)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def failed_links(self, members: range) -> list[str]:
        links = list(self.failures)
        return [links[at] for at in np.unravel_index(members, self.shape)[0]] if links else []

    def part(self, members: range) -> Model:
        failure, scenario, given = np.unravel_index(members, self.shape)
        problem = members_at(self.model.problem, given)
        fields = {}
        for field, changes in self.changes.items():
            places = list(changes)
            new = np.array([values[scenario] for values in changes.values()]).T
            fields[field] = values = self._for_each(problem, field, len(members))
            values[:, places] = np.where(np.isnan(new), values[:, places], new)
        if self.failures:
            capacity = fields.setdefault(
                "capacity", self._for_each(problem, "capacity", len(members))
            )
            edges = list(self.failures.values())
            for member, link in enumerate(failure):
                capacity[member, edges[link]] = 0
        if "budget" in fields:
            fields["budget"] = fields["budget"][:, 0]
        own = self.model.members or [f"member {at}" for at in range(self.shape[2])]
        labels = (
            [f"{link} down" for link in self.failed_links(members)],
            [self.scenarios[at] for at in scenario] if self.scenarios else [],
            [own[at] for at in given] if self.model.members or len(own) > 1 else [],
        )
        names = list(map(", ".join, zip(*filter(None, labels), strict=True)))
        notes = tuple(dict.fromkeys(self.notes))
        return replace(self.model, problem=problem._with(**fields), members=names, notes=notes)

    def _for_each(self, problem: Any, field: str, count: int) -> np.ndarray:
        given, size = getattr(problem, field), len(self._names(field).labels)
        given = _ABSENT[field] if given is None else np.reshape(given, (-1, size))
        return np.array(np.broadcast_to(given, (count, size)), np.float64)

    def _names(self, field: str) -> Names:
        problem: Any = self.model.problem
        if field == "budget":
            return Names("limit", ["budget"])
        if hasattr(problem, "graph"):
            if field in ("demand", "weight", "requirement"):
                return pair_names(problem.graph, problem.pairs)
            return link_names(problem.graph, self.model.link_ids)
        (cols,), (rows,) = problem._answer_shapes()
        if field in ("c", "lower", "upper"):
            return variable_names(self.model, cols)
        return row_names(self.model, rows if field == "rhs" else getattr(problem, field).shape[-1])

    def _read(self, field: str, path: Path, settings: Instances) -> list[tuple[str, Scenarios]]:
        problem: Any = self.model.problem
        is_general = isinstance(problem, LinearProgram)
        known = ["rhs"] * is_general + [
            name
            for name, axes in problem._numeric.items()
            if axes < 2 and (getattr(problem, name) is not None or name in _ABSENT)
        ]
        if field not in known:
            raise ValueError(
                f"scenarios: this problem has no field {field!r}. It has {', '.join(known)}."
            )
        is_objective = field in problem._maskable[:1] and getattr(problem, "graph", None) is None
        is_signed_cost = (
            field in problem._maskable[:1] and not is_objective and problem.graph.directed
        )
        rules = Rules(
            is_general or is_objective or is_signed_cost, field in ("rhs", *problem._unbounded)
        )
        source = read_source(path, settings.read.encoding)
        table = read_scenarios(source, self._names(field), rules, settings.read.decimal)
        if not is_general or field not in ("rhs", *LIMITS[:2]):
            return [(field, table)]
        return self._row_limits(field, path, table, settings)

    def _row_limits(
        self, field: str, path: Path, table: Scenarios, settings: Instances
    ) -> list[tuple[str, Scenarios]]:
        """Give a right-hand side to the limit that a row has, or to both of an equality."""
        lp: Any = members_at(self.model.problem, np.zeros((), int))
        low, high = (np.asarray(limits)[table.places] for limits in (lp.row_lower, lp.row_upper))
        labels = np.array(self._names("rhs").labels, object)[table.places]
        if field != "rhs":
            has_both = set(LIMITS[:2]) <= {key.lower() for key in settings.scenarios}
            if (low == high).any() and not has_both:
                rows = listed(labels[low == high])
                self.notes.append(
                    f"Only {field} varies in these equalities; rhs moves both sides: {rows}."
                )
            return [(field, table)]
        if (is_unclear := (np.isfinite(low) == np.isfinite(high)) & (low != high)).any():
            rows = listed(labels[is_unclear])
            cause = f"rhs needs rows with one limit. Use row_lower or row_upper for {rows}."
            raise FileError(path, None, cause)
        return [
            (side, table._replace(places=table.places[has], values=table.values[:, has]))
            for side, has in zip(LIMITS[:2], (np.isfinite(low), np.isfinite(high)), strict=True)
            if has.any()
        ]

    def _add(self, path: Path, field: str, table: Scenarios, row_of: dict[str, int]) -> None:
        rows = [row_of[loosely(name)] for name in table.names]
        if missing := [self.scenarios[row] for row in set(row_of.values()) - set(rows)]:
            self.notes.append(f"{path.name} changes nothing in the scenarios {listed(missing)}.")
        changes = self.changes.setdefault(field, {})
        for place, values in zip(table.places.tolist(), table.values.T, strict=True):
            if place in changes:
                label = self._names(field).labels[place]
                raise FileError(path, None, f"another table sets {field} of {label!r} too.")
            changes[place] = np.full(len(row_of), np.nan)
            changes[place][rows] = values
