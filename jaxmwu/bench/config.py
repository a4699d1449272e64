"""Defines the keys of a run's config. `docs/experiments.md` explains them."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    JsonValue,
    NonNegativeInt,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from jaxmwu.bench.settings import Settings

MethodName = Literal[
    "auto", "coordinate", "primal_dual", "mwu", "mwu_mincost", "nesterov", "interior_point",
    "simplex",
    "mwu:congestion", "mwu:dual", "nesterov:paper",
]  # fmt: skip
RivalName = Literal["highs-simplex", "highs-ipm", "highs-ipm-loose", "highs-cuts", "mpax", "pdlp"]
Share = Annotated[float, Field(gt=0, le=1)]


def _count_or_each(value: object) -> object:
    if isinstance(value, str) and value.lower() == "each":
        return "each"
    if type(value) is not int or value < 0:
        raise ValueError('it must be "each", or how many random links fail')
    return value


class Reading(Settings):  # the arguments of `read` for an instance's files
    format: str | None = None
    encoding: str | None = None
    problem: str | None = None
    demands: str | None = None
    capacity: float | None = None
    directed: bool | None = None
    connectivity: PositiveInt | None = None
    decimal: str | None = None
    duplex: bool | None = None


class Generator(Settings):  # the kind and the sizes of a generated problem
    kind: (
        Literal[
            "set_cover",
            "dense_packing",
            "dominating_set",
            "assignment",
            "transport",
            "network",
            "blending",
            "production",
            "matrix_game",
        ]
        | None
    ) = None
    function: str | None = None
    arguments: dict[str, JsonValue] = {}  # of the function: all other keys of the table
    rows: PositiveInt = 100
    cols: PositiveInt = 500
    density: Share = 0.05
    nodes: Annotated[int, Field(ge=4)] = 30
    degree: PositiveFloat = 4.0
    topohub: str | None = None
    problem: Literal["concurrent", "total", "design"] = "concurrent"
    capacities: Annotated[list[PositiveFloat], Field(min_length=1)] = [1.0, 4.0, 10.0]
    connectivity: PositiveInt = 2
    least_connectivity: NonNegativeInt | None = None

    @model_validator(mode="before")
    @classmethod
    def _arguments_apart(cls, table: Any) -> Any:
        keys = (
            [key for key in table if key.lower() == "function"] if isinstance(table, dict) else []
        )
        if not keys:
            return table
        rest = {key: value for key, value in table.items() if key != keys[0]}
        return {"function": table[keys[0]], "arguments": rest}

    @model_validator(mode="after")
    def _has_origin(self) -> Self:
        if self.function is None and (self.kind is None or self.arguments):
            raise ValueError("give either a kind, or a function and its arguments")
        return self


class Perturbation(Settings):  # the range of random factors on one field of each member
    field: Literal[
        "b",
        "c",
        "upper",
        "lower",
        "row_lower",
        "row_upper",
        "rhs",
        "b_pack",
        "b_cover",
        "capacity",
        "demand",
        "cost",
    ] = "c"
    low: Annotated[float, Field(ge=0)] = 0.5
    high: PositiveFloat = 1.5


class Instances(Settings):  # one source of batches: files or a generator, and how its members vary
    name: str | None = None
    files: str | None = None
    source: str | None = None
    read: Reading = Reading()
    generator: Generator | None = None
    perturb: Perturbation | None = None
    scenarios: dict[str, str] = {}
    link_failures: Annotated[int | Literal["each"], PlainValidator(_count_or_each)] = 0
    batch_size: list[PositiveInt] = []
    group: str = ""
    rivals: list[RivalName] = []

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.files is None) == (self.generator is None):
            raise ValueError("give either files or a generator")
        return self

    @property
    def is_study(self) -> bool:
        """Whether its members are listed by name, not drawn."""
        return bool(self.scenarios) or self.link_failures == "each"


class Sweep(Settings):  # the settings of the solver. Every combination is run
    method: Annotated[list[MethodName], Field(min_length=1)] = ["auto"]
    eps: Annotated[list[Share], Field(min_length=1)] = [1e-3]
    precision: Annotated[list[Literal["float32", "float64"]], Field(min_length=1)] = ["float32"]
    batch_size: list[PositiveInt] = []
    call: Annotated[list[Literal["direct", "jit_vmap"]], Field(min_length=1)] = ["direct"]
    jit: Annotated[list[bool | Literal["auto"]], Field(min_length=1)] = ["auto"]


class Rivals(Settings):  # the other solvers to time, and how much they may take
    solvers: list[RivalName] = []
    members: PositiveInt = 32
    mpax_members: PositiveInt = 16
    seconds: PositiveFloat = 60.0
    eps: list[Share] = []


class Config(Settings):  # a whole config file
    name: Annotated[str, Field(pattern=r"^\w[\w .-]*$", max_length=100)] | None = None
    description: str = ""
    data_dir: str | None = None
    instances: Annotated[list[Instances], Field(min_length=1)]
    sweep: Sweep = Sweep()
    rivals: Rivals = Rivals()
    seeds: Annotated[list[NonNegativeInt], Field(min_length=1)] = [0]
    repeats: PositiveInt = 1
    max_steps: NonNegativeInt | None = None
    save_solutions: bool = False
    save_tables: list[Literal["variables", "duals", "paths"]] = []
    convergence: bool = True
    compile_cache: bool = True

    @field_validator("save_tables", mode="before")
    @classmethod
    def _all_or_none(cls, names: Any) -> Any:
        return ["variables", "duals"] if names == [True] else [] if names == [False] else names
