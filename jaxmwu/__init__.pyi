"""The exports as type checkers see them. At run time they load on first use."""

from jaxmwu.checks.verify import verify as verify
from jaxmwu.diff.layer import layer as layer
from jaxmwu.diff.losses import fenchel_young as fenchel_young
from jaxmwu.diff.losses import regret as regret
from jaxmwu.diff.losses import spo_plus as spo_plus
from jaxmwu.diff.project import project as project
from jaxmwu.diff.value import value as value
from jaxmwu.front_ends.like_scipy import linprog as linprog
from jaxmwu.io.reading import read as read
from jaxmwu.io.solutions import load_solution as load_solution
from jaxmwu.io.solutions import save_solution as save_solution
from jaxmwu.papers.bienstock_iyengar.potential import softmax_gradient as softmax_gradient
from jaxmwu.papers.bienstock_iyengar.potential import softmax_potential as softmax_potential
from jaxmwu.papers.options import MWU as MWU
from jaxmwu.papers.options import Nesterov as Nesterov
from jaxmwu.paths import bottlenecks as bottlenecks
from jaxmwu.paths import flow_paths as flow_paths
from jaxmwu.paths import route_demands as route_demands
from jaxmwu.paths import shortest_paths as shortest_paths
from jaxmwu.problems.design import NetworkDesign as NetworkDesign
from jaxmwu.problems.design import SpreadingMetric as SpreadingMetric
from jaxmwu.problems.flows import ConcurrentFlow as ConcurrentFlow
from jaxmwu.problems.flows import MaxFlow as MaxFlow
from jaxmwu.problems.flows import MinCostFlow as MinCostFlow
from jaxmwu.problems.flows import MulticommodityFlow as MulticommodityFlow
from jaxmwu.problems.graph import Graph as Graph
from jaxmwu.problems.implicit import OraclePacking as OraclePacking
from jaxmwu.problems.linear import Covering as Covering
from jaxmwu.problems.linear import Mixed as Mixed
from jaxmwu.problems.linear import Packing as Packing
from jaxmwu.problems.minmax import MaxMin as MaxMin
from jaxmwu.problems.minmax import MinMax as MinMax
from jaxmwu.problems.program import LinearProgram as LinearProgram
from jaxmwu.problems.routing import PathRouting as PathRouting
from jaxmwu.problems.sets import Box as Box
from jaxmwu.problems.sets import ConvexSet as ConvexSet
from jaxmwu.problems.sets import Product as Product
from jaxmwu.problems.sets import Simplex as Simplex
from jaxmwu.problems.solution import Solution as Solution
from jaxmwu.problems.solution import Status as Status
from jaxmwu.rounding.integer import round_solution as round_solution
from jaxmwu.rounding.iterative import round_design as round_design
from jaxmwu.solving import solve as solve

__version__: str
