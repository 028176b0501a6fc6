"""The keys of a config file and their ranges."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from censorctl.experiment.config.data_schema import Data
from censorctl.experiment.config.plot_schema import X_CHOICES, Plot
from censorctl.experiment.config.validation import (
    ANY_CASE,
    ONE_OR_MORE,
    Integer,
    KeyProblem,
    Number,
    Rows,
    StrictSection,
    Text,
    keyword,
)
from censorctl.experiment.config.values import parse_values
from censorctl.support.messages import brief, suggestion

LEVELS = ("tau", "keep", "censoring_ratio")
MAX_POINTS = 1000
MAX_RUNS = 100_000
# Keys of an algorithm that the runner reads, unless a user's class has a parameter of that name.
LINK_KEYS = ("send", "send_every", "send_x", "precision")
RUNNER_KEYS = ("tune", "one_pass", *LINK_KEYS)
REPORT_FILES = ("index.html", "claims.json", "junit.xml", "reproduce.json")


def _named(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


def _name_or_reference(name: Any) -> Any:
    """Spell a name as the code does. A user's `module:function` keeps its letter case."""
    return name.strip() if isinstance(name, str) and ":" in name else keyword(name)


class Algorithm(StrictSection):
    """One series. Keys other than these are the estimator's own parameters."""

    model_config = ConfigDict(extra="allow")

    name: Text
    label: Text | None = None
    match_keep: Text | None = None
    max_rows: Rows | None = None
    refit: bool = False

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Link(StrictSection):
    """The keys of an algorithm that say how its sensor reaches the receiver."""

    send: Annotated[Literal["rows", "estimate"], ANY_CASE] = "rows"
    send_every: Rows | None = None
    send_x: bool = False
    precision: Annotated[Literal["float64", "float32"], ANY_CASE] = "float64"


class Overlay(StrictSection):
    name: Annotated[Text, BeforeValidator(_name_or_reference)]
    label: Text | None = None
    of: Text | None = None
    metric: Annotated[Text | None, BeforeValidator(_name_or_reference)] = None


class Curve(StrictSection):
    x: Annotated[Literal["rows", "rows_used"], ANY_CASE] = "rows"
    start: Rows | None = None
    stop: Rows | None = None
    points: Annotated[Integer, Field(ge=1, le=MAX_POINTS)] = 30
    spacing: Annotated[Literal["log", "linear"], ANY_CASE] = "log"
    also: Annotated[list[Rows], Field(max_length=MAX_POINTS), ONE_OR_MORE] = Field(default_factory=list)


def read_sweep(sweep: Any) -> Any:
    """Return a sweep as one key with a list of values."""
    if not isinstance(sweep, dict) or not sweep:
        return None if sweep == {} else sweep
    key, *others = sweep
    if others:
        both = "two censoring levels at once" if {key, others[0]} <= set(LEVELS) else "two keys at once"
        raise KeyProblem((others[0],), f"{both} ({key} and {others[0]}); a sweep varies one key")
    return {key: read_values(key, sweep[key])}


def read_values(key: str, values: Any) -> list[Any]:
    """Return the values that one key of a sweep, a grid or `tune` takes."""
    try:
        values = parse_values(values) if isinstance(values, str) else values
    except ValueError as error:
        raise KeyProblem((key,), str(error)) from None
    values = values if isinstance(values, list) else [values]
    if not 1 <= len(values) <= MAX_POINTS:
        raise KeyProblem((key,), f"needs between 1 and {MAX_POINTS} values")
    for index, value in enumerate(values):
        if not isinstance(value, str | int | float) or (
            isinstance(value, float) and not math.isfinite(value)
        ):
            raise KeyProblem((key, index), f"must be a finite number or a word, not {brief(value)}")
        if value in values[:index]:
            raise KeyProblem((key, index), f"{brief(value)} is listed twice")
    return list(values)


def read_lists(lists: Any) -> dict[str, list[Any]] | None:
    """Return a grid, or an algorithm's `tune`, as keys with a list of values each."""
    if lists is not None and not isinstance(lists, dict):
        raise KeyProblem((), f"must be a mapping of keys to lists of values, not {brief(lists)}")
    return {key: read_values(key, values) for key, values in lists.items()} if lists else None


def _read_metric(metric: Any) -> str | list[str]:
    """Return one metric's name or a list of them."""
    names: list[str] = []
    for index, name in enumerate(metric if isinstance(metric, list) and metric else [metric]):
        key = (index,) if isinstance(metric, list) and metric else ()
        if not isinstance(name, str):
            raise KeyProblem(key, f"must be the name of a metric, or a list of them, not {brief(name)}")
        names.append(_name_or_reference(name))
        if names[-1] in names[:-1]:
            raise KeyProblem(key, f"{brief(name)} is listed twice")
    return names if isinstance(metric, list) else names[0]


class Config(StrictSection):
    name: Text = "experiment"  # Loading a file puts its stem here.
    title: Text | None = None
    seed: Annotated[Integer, Field(ge=0, lt=2**64)] = 0
    runs: Annotated[Integer, Field(ge=1, le=MAX_RUNS)] = 10
    data: Data
    algorithms: Annotated[
        list[Annotated[Algorithm, BeforeValidator(_named)]], Field(min_length=1, max_length=100), ONE_OR_MORE
    ]
    sweep: Annotated[dict[str, list[Any]] | None, BeforeValidator(read_sweep)] = None
    curve: Curve | None = None
    grid: Annotated[dict[str, list[Any]] | None, BeforeValidator(read_lists)] = None
    metric: Annotated[str | list[str], BeforeValidator(_read_metric)] = "relative_mse"
    average_last: Annotated[Number, Field(gt=0, le=1)] | None = None
    on_divergence: Annotated[Literal["fail", "record"], ANY_CASE] = "fail"
    tune_runs: Annotated[Integer, Field(ge=1, le=MAX_RUNS)] = 5
    overlays: Annotated[list[Annotated[Overlay, BeforeValidator(_named)]], ONE_OR_MORE] = Field(
        default_factory=list
    )
    plot: Plot = Field(default_factory=Plot)
    module_folder: str | None = None

    @property
    def swept(self) -> str | None:
        """The key that the sweep varies."""
        return next(iter(self.sweep)) if self.sweep else None

    @property
    def metrics(self) -> tuple[str, ...]:
        return tuple(self.metric) if isinstance(self.metric, list) else (self.metric,)

    @property
    def timed(self) -> bool:
        """Whether time is a result, and not merely recorded."""
        return "seconds" in (*self.metrics, self.plot.x)

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if re.search(r'[/\\:*?"<>|]|^[. ]|[. ]$', name) or len(name.encode()) > 200:
            raise ValueError(
                f"{brief(name)} is not a plain folder name inside the output folder: "
                'it may not hold / \\ : * ? " < > | nor start or end with a dot or a space'
            )
        if name.lower() in REPORT_FILES:
            raise ValueError(f"{name!r} is a file of the report; choose another name")
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sweep and self.curve:
            raise KeyProblem(("curve",), "describes a learning curve, so it cannot go with a sweep")
        if self.average_last and not self.sweep:
            problem = (
                "gives one value for each point of a sweep, so it needs a sweep and not a learning curve"
            )
            raise KeyProblem(("average_last",), problem)
        if self.plot.x not in (known := (*X_CHOICES, *self.metrics)):
            hint = suggestion(self.plot.x, known)
            problem = f"{brief(self.plot.x)} is not measured; list it under 'metric'. {hint}"
            raise KeyProblem(("plot", "x"), problem)
        if self.plot.x not in X_CHOICES and len(self.metrics) == 1:
            raise KeyProblem(("plot", "x"), "is the only metric; list another under 'metric' for the y axis")
        return self
