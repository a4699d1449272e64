"""Pads LPs with a separation oracle, and builds their tasks for the engine."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxmwu.engine.form import Arrays, Field, Footprint, Form
from jaxmwu.engine.members import each_member
from jaxmwu.engine.padding import Axis
from jaxmwu.forms.graphs import arcs_of
from jaxmwu.forms.rows.cuts import CutTask, FunctionTask, PairTask, RealNodes
from jaxmwu.forms.rows.terminals import Terminals, terminals_of
from jaxmwu.graphs.arcs import Arcs
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import lanes_last, static, struct
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.design import ImplicitCovering, NetworkDesign, listed_rows


class RowForm(Form):
    """The form of an LP with a separation oracle. Padding edges are loops, which no row uses."""

    def __init__(self, problem: ImplicitCovering, fit: Fit, pad_nodes: bool = True) -> None:
        super().__init__(problem, fit)
        graph = problem.graph
        self.arcs = partial(arcs_of, graph, True, fit, pad_nodes)
        self.edges = Axis.of(graph.num_edges, fit)
        self.nodes = Axis.of(graph.num_nodes, fit if pad_nodes else Fit.TRACE)
        # A solution must have room for them, whichever graph of the class it is for.
        fewest_nodes = fit.least(self.nodes.padded) if pad_nodes else graph.num_nodes
        self.rows = Axis(problem._listed_rows, listed_rows(fewest_nodes))
        self.fields = {
            name: Field(values, (self.edges,), unbounded=name == "upper")
            for name, values in problem._fields().items()
        }
        self.answer = {"x": (self.edges,), "y": (self.rows,)}
        entries = self.rows.padded * (self.edges.padded + self.nodes.padded)
        self.footprint = Footprint(16 * entries, lanes=1, work=25)


@struct
class DesignBlueprint:  # the graph and the pairs that all members share
    arcs: Arcs
    nodes: RealNodes
    terminals: Terminals | None
    places: int = static()
    function: Callable[[Any], Any] | None = static()
    traceable: bool = static()

    def task(self, data: Arrays, start: Arrays | None) -> CutTask:
        fields = {name: lanes_last(values) for name, values in data.items()}
        built = fields.get("built", xp.zeros_like(fields["cost"][:, :1]))
        shared: Any = (
            self.arcs,
            fields["cost"],
            fields.get("upper"),
            built,
            start,
            self.places,
            self.nodes,
        )
        if self.terminals is None:
            return FunctionTask(*shared, self.function, self.traceable)  # type: ignore[call-arg]
        forest = each_member(Terminals.forest, self.terminals, fields["requirement"])
        return PairTask(*shared, *forest, self.terminals.spanning)  # type: ignore[call-arg]


class DesignForm(RowForm):  # the form of a `NetworkDesign`
    def __init__(self, problem: NetworkDesign, fit: Fit) -> None:
        super().__init__(problem, fit, pad_nodes=problem.pairs is not None)
        if problem.pairs is not None:
            self.fields["requirement"] = Field(
                problem.requirement, (Axis.of(len(problem.pairs), fit),)
            )
        self.answer |= {"cuts": (self.rows, self.nodes), "cut": (self.nodes,)}

    def blueprint(self) -> DesignBlueprint:
        pairs, function, nodes = self.problem.pairs, self.problem.function, self.nodes
        real = RealNodes(np.arange(nodes.padded) < nodes.size)
        terminals = pairs and terminals_of(pairs, nodes.size, self.fit)
        traceable = function is not None and _is_traceable(function, nodes.size)
        return DesignBlueprint(self.arcs(), real, terminals, self.rows.padded, function, traceable)


def _is_traceable(function: Callable[[Any], Any], nodes: int) -> bool:
    try:
        jax.eval_shape(function, jax.ShapeDtypeStruct((nodes,), bool))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        return False
    return True
