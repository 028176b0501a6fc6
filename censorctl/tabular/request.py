"""What a caller asks of a table, and the checks that need none of its rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

from censorctl.reader.cells import name_key
from censorctl.reader.options import ReadOptions
from censorctl.support.messages import brief
from censorctl.support.options import Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.settings import RowSettings, Settings

_CHOICES = {
    "se": ("classical", "hc1"),
    "censored_side": ("left", "right"),
    "weight_kind": ("precision", "frequency", "sampling"),
}


@dataclass(frozen=True)
class TableRequest:
    """Which rows and columns to read, and with which workers."""

    sources: Any
    """A path, a glob, a folder, "-" or a data frame, or a list of them."""
    settings: RowSettings
    options: ReadOptions = field(default_factory=ReadOptions)
    features: list[str] | None = None
    exclude: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)
    jobs: int | None = None
    scheduler: str | None = None
    copy: Sequence[str] = field(default=(), kw_only=True)
    """Columns to hand on as they are."""

    always_by_file: ClassVar[bool] = True
    """Whether several files are summarised one by one even without workers, so that `jobs` changes no result."""

    def __post_init__(self) -> None:
        if self.jobs is not None and not (isinstance(self.jobs, int) and self.jobs >= 1):
            raise FitError(Option("jobs"), f" takes a whole number from 1, not {self.jobs!r}.")
        if self.jobs is not None and self.scheduler is not None:
            raise _only_one(Option("jobs"), Option("scheduler"))

    def check(self, settings: Any) -> None:
        """Raise FitError if the settings, as the table has resolved them, rule out the request."""

    def needs_order(self, settings: Any) -> bool:
        """Tell whether one process must read the rows in turn."""
        return False

    def reads_once(self, settings: Any) -> bool:
        """Tell whether one pass over the rows is enough, so that they need not be stored."""
        return False


@dataclass(frozen=True)
class Request(TableRequest):
    """The arguments of `fit`."""

    settings: Settings
    save_kept: Path | None = None
    out: Path | None = None
    resume: Path | None = None

    always_by_file = False

    @classmethod
    def of(cls, sources: Any, given: Mapping[str, Any]) -> Self:
        """Take the options by their names in Python, and raise FitError if they conflict."""
        settings = _settings(given)
        if not (settings.responses or given["resume"]):
            advice = Option("target"), ", or give ", Option("lower"), " and ", Option("upper")
            raise FitError("name the column to explain with ", *advice, ".")
        features = None if given["features"] is None else as_texts(given["features"])
        columns = features, as_texts(given["exclude"]), as_texts(given["categorical"])
        paths = (
            None if given[name] is None else Path(given[name]) for name in ("save_kept", "out", "resume")
        )
        options = ReadOptions.from_keywords(given)
        return cls(sources, settings, options, *columns, given["jobs"], given["scheduler"], *paths)

    def check(self, settings: Settings) -> None:
        if not self.save_kept:
            return
        option = Option("save_kept")
        if settings.intervals:
            raise FitError(option, " does not apply to a Tobit fit: least squares would be biased.")
        if not settings.method.selects_rows:
            raise FitError(
                option, f" needs an algorithm that selects rows, which {settings.algorithm} does not."
            )
        if settings.cluster is not None:
            raise _only_one(option, Option("cluster"))

    def needs_order(self, settings: Settings) -> bool:
        return self.save_kept is not None or settings.route not in ("exact", "likelihood")

    def reads_once(self, settings: Settings) -> bool:
        if settings.route == "exact":
            return not (settings.robust or self.save_kept)
        return settings.route == "one-pass" and (not settings.sigma_estimated or "sigma" in settings.params)


def _settings(given: Mapping[str, Any]) -> Settings:
    target, lower, upper, flags = (
        column_name(given, name) for name in ("target", "lower", "upper", "censored")
    )
    left, right = (_limit(given, side) for side in ("left", "right"))
    if (lower, upper) != (None, None) and (None in (lower, upper) or {target, left, right, flags} != {None}):
        both = Option("lower"), " and ", Option("upper")
        raise FitError(*both, " go together, in place of a target, limits and flags.")
    for name, choices in _CHOICES.items():
        if given[name] not in (None, *choices):
            raise FitError(Option(name), f" takes {' or '.join(map(repr, choices))}, not {given[name]!r}.")
    in_cells = bool(target and flags and name_key(flags) == name_key(target))
    measured = () if given["measured"] is None else tuple(as_texts(given["measured"]))
    for name, value in (("censored_side", given["censored_side"]), ("measured", measured)):
        if value and (in_cells or (flags is None and not given["resume"])):
            raise FitError(
                Option(name), " needs ", Option("censored"), ", a column of flags beside the target."
            )
    if given["weight_kind"] and given["weights"] is None and not given["resume"]:
        raise FitError(Option("weight_kind"), " needs ", Option("weights"), ", the column of weights.")
    if given["se"] == "classical" and given["weight_kind"] == "sampling":
        raise _only_one(Option("se", "classical"), Option("weight_kind", "sampling"))
    if given["se"] == "classical" and given["cluster"] is not None:
        raise _only_one(Option("se", "classical"), Option("cluster"))
    return Settings(
        tuple(name for name in (target, lower, upper) if name is not None),
        bool(given["intercept"]),
        left,
        right,
        censored=None if in_cells else flags,
        limit_cells=in_cells,
        measured=measured,
        weights=column_name(given, "weights"),
        cluster=column_name(given, "cluster"),
        algorithm=str(given["algorithm"] or ""),
        params=_parameters(given),
        **{name: given[name] for name in _CHOICES},
    )


def _limit(given: Mapping[str, Any], side: str) -> float | None:
    try:
        return None if given[side] is None else float(given[side])
    except (TypeError, ValueError):
        raise FitError(
            Option(side),
            f" takes one number, not {brief(given[side])}. For limits that differ by row, put each in the target's ",
            *("cell and flag its row in the column ", Option("censored"), ", or give the columns "),
            *(Option("lower"), " and ", Option("upper"), "."),
        ) from None


def _parameters(given: Mapping[str, Any]) -> dict[str, Any]:
    params = {name: given[name] for name in ("keep", "tau", "sigma", "seed") if given[name] is not None}
    further = given["params"] or {}
    if not isinstance(further, Mapping):
        raise TypeError(f"params takes a dictionary of the algorithm's parameters, not {brief(further)}")
    if twice := params.keys() & further.keys():
        raise TypeError(f"fit() got {min(twice)} both as an argument and in params")
    # NumPy's numbers and arrays become Python's, which a model file can hold.
    return {key: v.tolist() if hasattr(v, "tolist") else v for key, v in {**params, **further}.items()}


def column_name(given: Mapping[str, Any], option: str) -> str | None:
    """Return the one column that an option names, if it was given."""
    if isinstance(column := given[option], Iterable) and not isinstance(column, str):
        raise TypeError(f"{option} takes the name of one column of the table, not {type(column).__name__}")
    return None if column is None else str(column)


def as_texts(values: Any) -> list[str]:
    """Return one value, or several, as a list of strings."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return [str(value) for value in (values if several else [values])]


def _only_one(first: Option, second: Option) -> FitError:
    return FitError("give only one of ", first, " and ", second, ".")
