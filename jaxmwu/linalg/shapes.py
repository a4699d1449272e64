"""Names the shapes in signatures. An axis of lanes has length 1 if all members share it."""

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

AnyArray = Array | np.ndarray

# Lanes last: the members of a batch, side by side.
PerLane = Float[Array, " lanes"]
LaneMask = Bool[Array, " lanes"]
LaneCount = Int[Array, " lanes"]
PerRow = Float[Array, "rows lanes"]
PerCol = Float[Array, "cols lanes"]
RowMask = Bool[Array, "rows lanes"]
ColMask = Bool[Array, "cols lanes"]
InLanes = Float[Array, "*entries lanes"]

# One member of a problem on a graph. Columns are searches that run side by side, such as roots.
Number = Float[Array, ""]
Flag = Bool[Array, ""]
Count = Int[Array, ""]
PerEdge = Float[Array, " edges"]
PerPair = Float[Array, " pairs"]
PerLimit = Float[Array, " rows"]
OnNodes = Float[Array, "nodes columns"]
NodeSets = Bool[Array, "nodes columns"]
OnArcs = Float[Array, "arcs #columns"]
OnEdges = Float[Array, "edges columns"]
PerColumn = Float[Array, " columns"]
Indices = Int[Array, " listed"]
