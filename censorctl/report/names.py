"""What a reader calls a series or an axis. summary.csv and claims keep the config's own labels."""

import re
from collections.abc import Sequence

from censorctl.estimators import estimator_class, estimator_names
from censorctl.estimators.core.base import Look
from censorctl.experiment.config.schema import Config
from censorctl.experiment.measure.overlays import OVERLAYS
from censorctl.experiment.store.result import Result
from censorctl.report.numbers import in_full, percent

_SWEPT = {"tau": "Threshold τ", "keep": "Target fraction of rows kept", "generator": "Data set"}
_SYMBOLS = {"tau": "τ", "keep": "target keep"}


def look_of(name: str) -> Look | None:
    """Return the look that a registered method declares for itself."""
    return vars(estimator_class(name)).get("look") if name in estimator_names() else None


def series_names(result: Result) -> list[str]:
    """Return a name for each series. Any that would read alike get their labels too, which always differ."""
    names = [_series_name(result, index) for index in range(len(result.series))]
    return [
        name if names.count(name) == 1 or name == series.label else f"{name} ({series.label})"
        for name, series in zip(names, result.series, strict=True)
    ]


def _series_name(result: Result, index: int) -> str:
    """Return a series' words in `plot.legend`, or else its label, or else its method's name in the paper."""
    series = result.series[index]
    if (text := result.config.plot.legend.get(series.label)) is not None:
        values = _placeholders(result, index)
        return re.sub(r"<(\w+)>", lambda found: values.get(found[1], found[0]), text)
    given = [one.label for one in result.config.algorithms] + [one.label for one in result.config.overlays]
    if series.label != series.name or series.label in given:
        return series.label
    if series.overlay:
        return OVERLAYS[series.name].description if series.name in OVERLAYS else series.name
    look = look_of(series.name)
    return look.name if look else series.name


def _placeholders(result: Result, index: int) -> dict[str, str]:
    """Return what a legend may quote: the series' settings, and the shares measured at its last point."""
    values = {}
    if index < len(result.config.algorithms):
        entry = result.config.algorithms[index]
        settings = entry.parameters | {"max_rows": entry.max_rows}
        values = {name: in_full(value) for name, value in settings.items() if value is not None}
    if rows := result.rows(index):
        values |= {"kept": percent(rows[-1].kept), "censored": percent(1 - rows[-1].kept)}
    return values


def x_name(config: Config) -> str:
    """Return the name of what summary.csv calls x."""
    if config.swept:
        return _SWEPT.get(config.swept.removeprefix("data."), config.swept)
    return "Rows used" if config.curve and config.curve.x == "rows_used" else "Rows read"


def point_name(config: Config, x: object) -> str:
    """Return a value of x as it stands after "at"."""
    if config.swept is None:
        return f"{'used row' if config.curve and config.curve.x == 'rows_used' else 'row'} {in_full(x)}"
    key = config.swept.removeprefix("data.")
    return str(x) if key == "generator" else f"{_SYMBOLS.get(key, key)} = {in_full(x)}"


def title_of(result: Result) -> str:
    return result.config.title or result.config.name


def titles_of(results: Sequence[Result], *, brief: bool = False) -> list[str]:
    """Return the first kind of name that tells the results apart."""
    cells = [result.cell.text if result.cell and len(results) > 1 else "" for result in results]
    names, titles = [result.config.name for result in results], [title_of(result) for result in results]
    for kind in (cells, names, titles) if brief else (cells, titles, names):
        if all(kind) and len(set(kind)) == len(kind):
            return kind
    return [f"{name} {number}" for number, name in enumerate(names, 1)]
