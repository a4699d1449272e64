"""Lists which methods solve which kind of problem."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from jaxmwu.engine.form import Form
from jaxmwu.engine.loop import Method
from jaxmwu.forms.flows.concurrent import ConcurrentTask
from jaxmwu.forms.flows.form import FlowForm
from jaxmwu.forms.flows.min_cost import MinCostTask
from jaxmwu.forms.flows.total import MaxFlowTask, TotalTask
from jaxmwu.forms.general.form import GeneralForm
from jaxmwu.forms.linear.form import LinearForm
from jaxmwu.forms.oracle import OracleForm
from jaxmwu.forms.rows.form import DesignForm
from jaxmwu.forms.sets import SetForm
from jaxmwu.linalg.sizes import Fit
from jaxmwu.methods.alternating import Alternating
from jaxmwu.methods.arc_steps import ArcSteps
from jaxmwu.methods.cycle_steps import CycleSteps
from jaxmwu.methods.one_commodity import OneCommodity
from jaxmwu.methods.primal_dual import PrimalDual
from jaxmwu.methods.routing_pool import RoutingPool
from jaxmwu.methods.row_pool import RowPool
from jaxmwu.methods.signed_steps import SignedSteps
from jaxmwu.methods.two_sided import TwoSided
from jaxmwu.methods.working_set import OnWorkingSet
from jaxmwu.papers.bienstock_iyengar.flows import FlowNesterov
from jaxmwu.papers.bienstock_iyengar.linear import LinearNesterov
from jaxmwu.papers.bienstock_iyengar.sets import SetNesterov
from jaxmwu.papers.feldmann_et_al import RowWeights
from jaxmwu.papers.garg_koenemann.flows import PathWeights, PhaseWeights
from jaxmwu.papers.garg_koenemann.spreading import SpreadingForm
from jaxmwu.papers.options import MWU, MethodChoice, Nesterov
from jaxmwu.papers.yingchareonthawornchai import ExplicitWeights, OracleWeights
from jaxmwu.problems.base import Problem
from jaxmwu.problems.design import NetworkDesign, SpreadingMetric
from jaxmwu.problems.flows import ConcurrentFlow, MaxFlow, MinCostFlow, MulticommodityFlow
from jaxmwu.problems.implicit import OraclePacking
from jaxmwu.problems.inputs import is_traced
from jaxmwu.problems.linear import Covering, LinearProblem, Mixed
from jaxmwu.problems.minmax import OverSet
from jaxmwu.problems.program import LinearProgram

INTERIOR, SIMPLEX, PAPERS = "interior_point", "simplex", ("mwu", "nesterov")


class Kind(NamedTuple):
    """A problem's form, and for each method's name a function of its options. "auto" is first."""

    form: Callable[[Any, Fit], Form]
    methods: Mapping[str, Callable[[Any], tuple[Method, ...]]]


def _paper(method: Callable[[Any], Method], default: Any) -> Callable[[Any], tuple[Method, ...]]:
    return lambda options: (method(options or default),)


def _linear(first: Method, second: Method) -> tuple[Method, ...]:
    return OnWorkingSet(first), Alternating(first, second)


def _linear_weights(options: MWU | None) -> tuple[Method, ...]:
    if options is None or options.stop == "gap":
        return _linear(TwoSided(options.step_size if options else None), PrimalDual())
    return (ExplicitWeights(options),)


def _defaults(*methods: Method) -> dict[str, Callable[[Any], tuple[Method, ...]]]:
    """Name the default tensor methods, which also stand in for the kernels."""
    return dict.fromkeys(("coordinate", "primal_dual"), lambda _: methods)


_LINEAR = _defaults(*_linear(PrimalDual(), TwoSided())) | {
    "mwu": _linear_weights,
    "nesterov": _paper(LinearNesterov, Nesterov()),
}
# `recognition.py` runs the papers' methods on the general LPs that suit them.
_GENERAL = _LINEAR | _defaults(SignedSteps())
# `dispatch.py` runs these. Of the methods here, they only take the default step limit.
for _name in (INTERIOR, SIMPLEX):
    _LINEAR[_name], _GENERAL[_name] = _LINEAR["coordinate"], _GENERAL["coordinate"]
_PATHS = {"mwu": _paper(PathWeights, MWU()), "nesterov": _paper(FlowNesterov, Nesterov())}
_PHASES = {
    "mwu": _paper(PhaseWeights, MWU()),
    "nesterov": _paper(FlowNesterov, Nesterov()),
    "mwu_mincost": _paper(PhaseWeights, MWU(min_cost=True)),
}
_MIN_COST = _defaults(CycleSteps(), OneCommodity(), RoutingPool())
_ROWS = _defaults(RowPool()) | {"mwu": _paper(RowWeights, MWU())}
_KINDS: dict[Any, Kind] = {
    LinearProblem: Kind(LinearForm, _LINEAR),
    LinearProgram: Kind(GeneralForm, _GENERAL),
    OraclePacking: Kind(OracleForm, {"mwu": _paper(OracleWeights, MWU())}),
    OverSet: Kind(SetForm, {"nesterov": _paper(SetNesterov, Nesterov())}),
    MaxFlow: Kind(partial(FlowForm, MaxFlowTask), _defaults(OneCommodity()) | _PATHS),
    MulticommodityFlow: Kind(partial(FlowForm, TotalTask), _defaults(ArcSteps()) | _PATHS),
    ConcurrentFlow: Kind(partial(FlowForm, ConcurrentTask), _defaults(RoutingPool()) | _PHASES),
    MinCostFlow: Kind(partial(FlowForm, MinCostTask), _MIN_COST),
    NetworkDesign: Kind(DesignForm, _ROWS),
    SpreadingMetric: Kind(SpreadingForm, _ROWS),
}


def kind_of(problem: Problem) -> Kind:
    for types, kind in _KINDS.items():
        if isinstance(problem, types):
            return kind
    raise ValueError(
        f"Expected a problem such as Packing or Covering, but got {type(problem).__name__}."
    )


def method_name(method: MethodChoice) -> str:
    return method if isinstance(method, str) else getattr(method, "name", "")


def methods_for(problem: Any, method: MethodChoice) -> tuple[Method, ...]:
    """Look up the tensor methods for a name or its options, and check that they suit."""
    methods = kind_of(problem).methods
    name, options = method_name(method), None if isinstance(method, str) else method
    if name == "auto":
        name = next(iter(methods))
    if name not in methods:
        supported = ", ".join(f'"{name}"' for name in ("auto", *methods))
        raise ValueError(
            f"solve: method {method!r} does not solve {type(problem).__name__}. "
            f"The supported methods are {supported}."
        )
    is_capped = isinstance(problem, Covering) and problem.upper is not None
    if is_capped and isinstance(options, MWU) and options.stop != "gap":
        raise ValueError(
            f'solve: the rule stop="{options.stop}" is for covering LPs without upper bounds. '
            'With bounds, the supported rule is stop="gap".'
        )
    if isinstance(problem, Mixed) and isinstance(options, MWU) and options != MWU():
        raise ValueError('solve: the papers\' rules do not solve Mixed. Use method="mwu" alone.')
    has_costs = isinstance(problem, Mixed) and problem.c is not None
    if has_costs and name == "nesterov" and not is_traced(problem.c) and problem.c.min() < 0:
        raise ValueError('solve: "nesterov" needs a nonnegative c in a Mixed problem. Use "auto".')
    return methods[name](options)


def step_limit(problem: Any, method: MethodChoice, max_steps: Any = None) -> Any:
    """Give the caller's `max_steps`, or else the method's default."""
    if max_steps is not None:
        return max_steps
    return max(each.default_max_steps for each in methods_for(problem, method))
