"""Draws the findings of one batch from its record: statuses, the worst scenarios, what binds."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from jaxmwu.bench.csv_files import Row
from jaxmwu.bench.records import CASE, grouped, scenario_names, went_well
from jaxmwu.io.plain_text import percent

_SHOWN = 10
_ENDINGS = {
    "SOLVED": "solved",
    "INFEASIBLE": "infeasible",
    "UNBOUNDED": "unbounded",
    "STEP_LIMIT": "stopped at the step limit",
    "INVALID": "invalid",
}


def findings_of(batches: list[Row]) -> list[Findings]:
    """Take each batch's answers from its most exact setting that went well."""
    cases = grouped(batches, *CASE)
    copies = Counter(settings[0]["instance"] for settings in cases)
    best = (min(settings, key=lambda one: (not went_well(one), one["eps"])) for settings in cases)
    return [Findings(record, copies[record["instance"]] > 1) for record in best]


class Findings:
    """The answers of one batch. Older run folders have only statuses and objectives."""

    def __init__(self, record: Row, has_copies: bool) -> None:
        self.members, self.answers = record["members"], record.get("answers", {})
        self.names, self.status = scenario_names(self.members), np.array(self.members["status"])
        self.title, self.eps = record["instance"], record["eps"]
        if has_copies:
            self.title += f", seed {record['seed']}, batch of {len(self.names)}"
        self.is_named, self.is_traffic = (
            "scenario" in self.members,
            "max_utilisation" in self.members,
        )
        self.figure = "max utilisation" if self.is_traffic else "objective"
        values = np.array(self.members[self.figure.replace(" ", "_")], float)
        self.values = np.where(self.status == "SOLVED", values, np.nan)
        self.finite = self.values[np.isfinite(self.values)]
        self._sign = -1 if self.answers.get("maximises") else 1

    def text(self, value: float) -> str:
        if self.is_traffic:
            return percent(value)
        return f"{value:,.0f}" if 1e6 <= abs(value) < 1e12 else f"{value:.6g}"

    def headline(self) -> str:
        counts, total = Counter(self.status.tolist()), len(self.status)
        if len(counts) == 1:
            subject = "The problem is" if total == 1 else f"All {total} scenarios are"
            sentence = f"{subject} {_ENDINGS[self.status[0]]}."
        else:
            shares = (
                f"{counts[status]} {word}" for status, word in _ENDINGS.items() if counts[status]
            )
            sentence = f"Of {total} scenarios: {', '.join(shares)}."
        if not len(self.finite):
            return sentence
        low, high = self.text(self.finite.min()), self.text(self.finite.max())
        span = f"is {low}" if low == high else f"ranges from {low} to {high}"
        subject = "least maximum utilisation" if self.is_traffic else "objective"
        return f"{sentence} The {subject} {span}, within a gap of {self.eps:g}."

    def warnings(self) -> list[str]:
        """Name the scenarios that have no ordinary answer."""
        masks = {
            word.capitalize(): self.status == status
            for status, word in _ENDINGS.items()
            if status != "SOLVED"
        }
        masks["Not verified"] = ~np.array(self.members["verified"])
        if self.is_traffic:
            masks["Some traffic is cut off"] = np.isinf(self.values)
            masks["The traffic does not fit"] = np.isfinite(self.values) & (self.values > 1)
        found = []
        for what, mask in masks.items():
            if names := [self.names[at] for at in self._worst_first() if mask[at]]:
                more = f"; and {len(names) - _SHOWN // 2} more" if len(names) > _SHOWN // 2 else ""
                first = "; ".join(names[: _SHOWN // 2])
                found.append(f"{what} in {len(names)} of {len(mask)}: {first}{more}.")
        return found

    def distribution(self) -> list[Row]:
        if len(self.finite) < 2:
            return []
        shares = {"least": 0, "5%": 5, "25%": 25, "median": 50, "75%": 75, "95%": 95, "most": 100}
        row = {name: np.percentile(self.finite, share) for name, share in shares.items()}
        return [
            {name: self.text(value) for name, value in (row | {"mean": self.finite.mean()}).items()}
        ]

    def tables(self) -> dict[str, list[Row]]:
        worst = "Worst scenarios" if self.answers else "Highest objectives"
        kind = self.answers.get("binds", "").capitalize()
        tables = {
            "Failures that hurt most": self._failures(),
            worst: self._worst() if len(self.status) > 1 else [],
            f"{kind}s that bind most often": self._binding(of_equalities=False),
            "Equalities with a price": self._binding(of_equalities=True),
        }
        return {title: rows for title, rows in tables.items() if rows}

    def after_failure(self) -> dict[str, int]:
        """Find the worst member for each failed link, worst first. Infeasible is worst of all."""
        worst: dict[str, int] = {}
        for at in self._worst_first() if "failed_link" in self.members else ():
            worst.setdefault(self.members["failed_link"][at], at)
        return worst

    def _worst_first(self) -> list[int]:
        harm = np.where(self.status == "INFEASIBLE", np.inf, self._sign * self.values)
        return np.argsort(-harm, kind="stable").tolist()

    def _outcome(self, at: int) -> str:
        return (
            self.text(self.values[at]) if self.status[at] == "SOLVED" else _ENDINGS[self.status[at]]
        )

    def _worst(self) -> list[Row]:
        worst = [at for at in self._worst_first() if np.isfinite(self.values[at])][:_SHOWN]
        return [{"scenario": self.names[at], self.figure: self._outcome(at)} for at in worst]

    def _failures(self) -> list[Row]:
        values = defaultdict(list)
        for link, value in zip(self.members.get("failed_link", ()), self.values, strict=False):
            values[link].append(value)
        means, worst = {link: np.mean(each) for link, each in values.items()}, self.after_failure()
        # Links whose worst cases read the same differ only within the gap, so the mean decides.
        outcomes = list(dict.fromkeys(map(self._outcome, worst.values())))
        rank = {outcome: place for place, outcome in enumerate(outcomes)}
        links = sorted(
            worst, key=lambda link: (rank[self._outcome(worst[link])], -self._sign * means[link])
        )
        return [
            {"failed link": link, f"worst {self.figure}": self._outcome(worst[link])}
            | (
                {"mean": self.text(means[link])}
                if len(values[link]) > 1 and not np.isnan(means[link])
                else {}
            )
            for link in links[:_SHOWN]
        ]

    def _binding(self, of_equalities: bool) -> list[Row]:
        """Equalities always bind, and would hide the limits that only sometimes do."""
        equalities = set(self.answers.get("equalities", ()))
        listed = self.answers.get("binding", {}).items()
        binding = {name: both for name, both in listed if (name in equalities) == of_equalities}
        order = sorted(binding, key=lambda name: (-binding[name][0], -abs(binding[name][1])))
        return [
            {
                self.answers["binds"]: name,
                "binds in": f"{binding[name][0]:.0f} of {len(self.finite)}",
                "mean price": f"{binding[name][1] / binding[name][0]:.4g}",
            }
            for name in order[:_SHOWN]
        ]
