"""Sources that are real tables: the public ones, and a user's file."""

import dataclasses
from functools import cache

import numpy as np

from censorctl.data import public
from censorctl.data.observed import Observed, observe
from censorctl.data.public import LoadedTable
from censorctl.data.source import Source, random_stream, row_count
from censorctl.experiment.plan.sources.request import SourceRequest
from censorctl.support.messages import suggestion
from censorctl.support.options import as_config_key, spelled

_AS_KEYS = as_config_key("data", {"features": "columns"})


def public_table(request: SourceRequest) -> Source:
    data = request.data
    table = public.PUBLIC_TABLES[data.generator]
    if table.is_complex and data.complex is False:
        raise request.error("complex", f"the {data.generator} data are complex")
    intercept = table.intercept if data.intercept is None else data.intercept
    target = _target(request, table.targets) if data.target else None
    if data.rows is None and data.held_out is None and data.tune_rows is None:
        whole = _whole_table(data.generator, target, intercept)
        sigma = whole.sigma if data.sigma is None else data.sigma
        return dataclasses.replace(whole, shuffle=bool(data.shuffle), sigma=sigma)
    return _observed(request, _load(data.generator, target, intercept))


def _target(request: SourceRequest, columns: tuple[str, ...]) -> str:
    """Find the target in any letter case. A suffix in brackets may be left out, as in NO2 for NO2(GT)."""
    wanted = (request.data.target or "").strip().upper()
    for name in columns:
        if wanted in (name.upper(), name.upper().partition("(")[0]):
            return name
    raise request.error("target", f"no column {request.data.target!r}. {suggestion(wanted, columns)}")


def _load(name: str, target: str | None, intercept: bool) -> LoadedTable:
    load = public.PUBLIC_TABLES[name].load
    table = load(target) if target else load()
    return table.with_intercept() if intercept else table


@cache
def _whole_table(name: str, target: str | None, intercept: bool) -> Observed:
    """Least squares on a wide table takes seconds, so the configs of one command share it."""
    return observe(*_load(name, target, intercept))


def users_file(request: SourceRequest) -> Source:
    from censorctl.reader import ReadOptions, TableError, load_design

    data = request.data
    assert data.target is not None
    path = request.locate("path")
    try:
        design = load_design(
            path,
            data.target,
            features=data.columns or None,
            intercept=data.intercept is not False,
            exclude=data.exclude,
            categorical=data.categorical,
            options=ReadOptions.from_keywords(data.model_dump()),
        )
    except (TableError, OSError) as error:
        raise request.error("path", spelled(error, _AS_KEYS)) from None
    request.notices.extend(spelled(notice, _AS_KEYS) for notice in design.notices)
    return _observed(request, LoadedTable(design.X, design.y))


def _observed(request: SourceRequest, table: LoadedTable) -> Source:
    data, (values, y, divisor) = request.data, table
    if data.rows is not None and data.rows > len(y):
        raise request.error("rows", f"the data have only {len(y):,} rows")
    values, y = values[: data.rows], y[: data.rows]
    if not (split := row_count(data.tune_rows, len(y))):
        return _part(request, LoadedTable(values, y, divisor), "rows" if data.rows else "path")
    if split >= len(y):
        raise request.error("tune_rows", f"leaves none of the {len(y):,} rows to report")
    order = random_stream(0, 0, 2).permutation(len(y)) if data.shuffle else np.arange(len(y))
    tuning, reported = (
        _part(request, LoadedTable(values[rows], y[rows], divisor), "tune_rows")
        for rows in (order[:split], order[split:])
    )
    return dataclasses.replace(reported, tuning=tuning)


def _part(request: SourceRequest, table: LoadedTable, size_key: str) -> Observed:
    """Make a source of some rows. If they are too few, the error names `size_key`, or else `held_out`."""
    data = request.data
    advice = ", the intercept first (intercept: false leaves it out)" if data.intercept is not False else ""
    theta, held_out = request.theta(table.values.shape[1], advice), row_count(data.held_out, len(table.y))
    try:
        source = observe(*table, shuffle=bool(data.shuffle), held_out=held_out, theta=theta)
    except ValueError as error:
        raise request.error("held_out" if held_out else size_key, error) from None
    if not source.theta.any():
        raise request.error("target", "least squares on all rows is 0, so no error can be compared")
    return source if data.sigma is None else dataclasses.replace(source, sigma=data.sigma)
