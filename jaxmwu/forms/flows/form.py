"""Pads flow problems, and builds their tasks for the engine."""

from __future__ import annotations

import numpy as np

from jaxmwu.engine.form import Arrays, Field, Footprint, Form
from jaxmwu.engine.padding import Axis
from jaxmwu.forms.flows.min_cost import without_negative_costs
from jaxmwu.forms.flows.network import Network, network_of, pool_size
from jaxmwu.forms.flows.task import FlowTask
from jaxmwu.forms.flows.total import TotalTask
from jaxmwu.linalg.arrays import xp
from jaxmwu.linalg.lanes import absurd, join, lanes_last, static, struct
from jaxmwu.linalg.sizes import Fit
from jaxmwu.problems.flows import FlowProblem
from jaxmwu.problems.inputs import may_be_negative


@struct
class FlowBlueprint:  # the network that all members share
    network: Network
    task_type: type[FlowTask] = static()
    signed: bool = static()

    def task(self, data: Arrays, start: Arrays | None) -> FlowTask:
        fields = {name: lanes_last(values) for name, values in data.items()}
        limits, duals = fields["capacity"], None if start is None else xp.maximum(start["y"], 0)
        duals = None if duals is None else xp.where(duals < absurd(duals), duals, 0)
        if "budget" in fields:
            limits = join(limits, fields["budget"][None])
            duals = None if duals is None else xp.pad(duals, ((0, 1), (0, 0)))
        weight, cost, flow = fields.get("weight"), fields.get("cost"), start and start["x"]
        task = self.task_type(self.network, limits, fields["demand"], weight, cost, duals, flow)
        return without_negative_costs(task) if self.signed else task


class FlowForm(Form):
    """The form of a flow problem. Padding edges have no capacity, and padding pairs no demand."""

    def __init__(self, task_type: type[FlowTask], problem: FlowProblem, fit: Fit) -> None:
        super().__init__(problem := problem._unmasked(problem.capacity.dtype), fit)
        self.task_type, graph = task_type, problem.graph
        sizes = graph.num_nodes, graph.num_edges, len(problem.pairs)
        nodes, edges, pairs = (Axis.of(size, fit) for size in sizes)
        roots = Axis(len(problem.pairs.roots), fit.columns(len(problem.pairs.roots)))
        given, chooses_amounts = problem._fields(), issubclass(task_type, TotalTask)
        if chooses_amounts:
            ones = np.ones((1, pairs.size), problem.capacity.dtype)
            given = {"weight": ones, "demand": np.inf * ones} | given
        axes = {
            "capacity": (edges,),
            "cost": (edges,),
            "demand": (pairs,),
            "weight": (pairs,),
            "budget": (),
        }
        unbounded = {*problem._unbounded, *(["demand"] if chooses_amounts else [])}
        self.signed = not problem.maximize and graph.directed and may_be_negative(problem.cost)
        self.fields = {
            name: Field(values, axes[name], 0, name in unbounded, self.signed and name == "cost")
            for name, values in given.items()
        }
        self.answer = {
            "x": (roots, edges) if len(problem._answer_shapes()[0]) == 2 else (edges,),
            "cut": (nodes,),
            **dict.fromkeys(("y", "load", "utilisation"), (edges,)),
            **dict.fromkeys(("served", "path_price"), (pairs,)),
        }
        entries = roots.padded * edges.padded + pairs.padded
        arrays = 30 if chooses_amounts else 5 * pool_size(roots.padded, edges.padded) + 20
        # One member's roots fill the vector units, and alone it never waits for another.
        self.footprint = Footprint(arrays * entries, lanes=1)

    def blueprint(self) -> FlowBlueprint:
        network = network_of(self.problem.graph, self.problem.pairs, self.fit)
        return FlowBlueprint(network, self.task_type, self.signed)
