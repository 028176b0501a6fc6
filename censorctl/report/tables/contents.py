"""Results as tables of means and errors, and as rankings. `markup` writes them as LaTeX or Markdown."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from censorctl.experiment.config.schema import LEVELS
from censorctl.experiment.errors import InputError
from censorctl.experiment.store.result import Result, Row
from censorctl.report.names import point_name, series_names, titles_of
from censorctl.report.numbers import counted, in_full, number, percent, run_counts
from censorctl.support.messages import suggestion

Error = Literal["sem", "std"]
_ERRORS = {"sem": "standard error", "std": "standard deviation"}
# So many columns of means and errors fit across a page.
_FITTING_COLUMNS = 3


class Cell(NamedTuple):
    """A value with its error, then some text; either may be missing. With `math`, $...$ in the text is maths."""

    text: str = ""
    value: float | None = None
    error: float = 0.0
    strong: bool = False
    math: bool = False


class TextTable(NamedTuple):
    """The first row is the header, and the first column names the rows."""

    caption: Cell
    rows: list[list[Cell]]

    def transposed(self) -> "TextTable":
        columns = [list(column) for column in zip(*self.rows, strict=True)]
        return TextTable(self.caption, [[Cell(), *columns[0][1:]], *columns[1:]])


class _Column(NamedTuple):
    """One point of one metric of one result."""

    title: str
    view: Result
    x: Any
    rows: dict[str, Row | None]
    """For each series in turn, by its name."""

    @property
    def parts(self) -> tuple[str, str, str]:
        metric = self.view.metric.label + " (dB)" * self.in_db
        return self.title, metric, point_name(self.view.config, self.x)

    @property
    def in_db(self) -> bool:
        return self.view.config.plot.y_scale == "db" and not self.view.metric.is_share


def _columns(title: str, view: Result, points: Sequence[Any]) -> list[_Column]:
    by_x = {name: {row.x: row for row in view.all_rows(i)} for i, name in enumerate(series_names(view))}
    return [_Column(title, view, x, {name: rows.get(x) for name, rows in by_x.items()}) for x in points]


def summary_table(results: Sequence[Result], at: Sequence[str] = (), error: Error = "sem") -> TextTable:
    """Return the series against the results, metrics and points, with the longer list down the page.

    The points are those that `at` names, or else all of a sweep and the last of a learning curve.
    """
    columns = [
        column
        for result, title in zip(results, titles_of(results), strict=True)
        for view in result.views()
        for column in _columns(title, view, _points(result, at))
    ]
    math = all(result.config.plot.math for result in results)
    # What all columns have in common is said once, in the caption.
    title, metric, point = common = [
        parts[0] if len(set(parts)) == 1 else ""
        for parts in zip(*(column.parts for column in columns), strict=True)
    ]
    header = [", ".join(part for part in column.parts if part not in common) or metric for column in columns]
    # In a sweep of the censoring level every point has its own keep, and methods are comparable only beside it.
    keep_in_cells = any(result.config.swept in LEVELS for result in results)
    rows = [[Cell(text, math=math) for text in ("Method", *header, "Rows kept")]]
    names = dict.fromkeys(name for column in columns for name in column.rows)
    for name in names:
        found = [column.rows.get(name) for column in columns]
        cells = [_cell(row, c.in_db, error, keep_in_cells) for row, c in zip(found, columns, strict=True)]
        rows.append([Cell(name, math=math), *cells, Cell(_kept(found))])
        rows += [
            [Cell(f"{name}: tuned {key}", math=math), *own, Cell()]
            for key, own in _tuned(name, columns).items()
        ]
    runs = run_counts(result.runs for result in results)
    sentences = [
        title.removesuffix("."),
        f"{f'{metric}: mean' if metric else 'Mean'} ± {_ERRORS[error]} over {runs}{f', at {point}' if point else ''}",
        "In brackets, the share of rows really kept" * keep_in_cells,
    ]
    caption = Cell(" ".join(f"{sentence}." for sentence in sentences if sentence), math=math)
    table = TextTable(caption, [row[:-1] for row in rows] if keep_in_cells else rows)
    return table.transposed() if len(columns) > max(len(names), _FITTING_COLUMNS) else table


def _points(result: Result, at: Sequence[str]) -> list[Any]:
    if not at:
        reached = [c for index in range(len(result.series)) for c in result.reached(index)]
        return list(result.x) if result.config.sweep else [result.x[max(reached, default=-1)]]
    spelt = {in_full(x).replace(",", "") if not isinstance(x, str) else x: x for x in result.x}
    points = []
    for text in at:
        try:
            points.append(spelt[text] if text in spelt else result.x[result.x.index(float(text))])
        except ValueError:
            raise InputError(
                f"--at {text}: {result.config.name} has no such point. {suggestion(text, spelt)}"
            ) from None
    return points


def _cell(row: Row | None, in_db: bool, error: Error, with_keep: bool) -> Cell:
    if row is None:
        return Cell("–")
    if not row.runs:
        return Cell("diverged")
    remarks = [percent(row.kept)] * with_keep + [f"{row.diverged} diverged"] * bool(row.diverged)
    text = f"({', '.join(remarks)})" if remarks else ""
    value, spread = row.mean, row.sem if error == "sem" else row.std
    if not in_db:
        return Cell(text, value, spread)
    if value <= 0:
        return Cell(f"no dB for {number(value)} {text}".strip())
    # The error to first order: the slope of 10 log10 at the mean.
    return Cell(text, 10 * math.log10(value), 10 / math.log(10) * spread / value)


def _kept(rows: Sequence[Row | None]) -> str:
    shares = sorted(row.kept for row in rows if row and row.runs)
    return " to ".join(dict.fromkeys(map(percent, shares[:1] + shares[-1:]))) or "–"


def _tuned(name: str, columns: Sequence[_Column]) -> dict[str, list[Cell]]:
    """Return each tuned parameter of a series, with the value chosen for each column."""
    chosen: dict[str, list[Cell]] = {}
    for position, column in enumerate(columns):
        for choice in column.view.tuned:
            if list(column.rows)[choice.series] == name and choice.x in (None, column.x):
                for key, value in choice.parameters.items():
                    cells = chosen.setdefault(key, [Cell()] * len(columns))
                    cells[position] = Cell(in_full(value) + " (end of list)" * (key in choice.at_edge))
    return chosen


def ranking(result: Result) -> TextTable:
    """Rank the algorithms at each point, the lowest mean first, and order them by their mean rank.

    Ranks, and not a mean of the errors, so that no one data set decides.
    A method comes last wherever one of its runs diverged.
    """
    methods = [name for name, one in zip(series_names(result), result.series, strict=True) if not one.overlay]
    columns = _columns("", result, _points(result, ()))
    found = [[column.rows[name] for column in columns] for name in methods]
    means = np.array([[row.mean if row and not row.diverged else np.inf for row in rows] for rows in found])
    # Equal means share the mean of their ranks.
    ranks = 0.5 + (means[:, None] > means).sum(axis=1) + 0.5 * (means[:, None] == means).sum(axis=1)
    rows = [[Cell(text) for text in ("Method", "Mean rank", *(in_full(c.x) for c in columns))]]
    for place in np.argsort(ranks.mean(axis=1), kind="stable"):
        cells = [
            Cell(f"{number(mean)} ({percent(row.kept)})", strong=bool(mean == best))
            if row and np.isfinite(mean)
            else Cell("diverged" if row else "–")
            for row, mean, best in zip(found[place], means[place], means.min(axis=0), strict=True)
        ]
        rows.append([Cell(methods[place]), Cell(f"{ranks[place].mean():.1f}"), *cells])
    caption = f"{result.metric.label}: mean of {counted(result.runs, 'run')}. The lowest is best, and bold."
    return TextTable(Cell(f"{caption} In brackets, the share of rows really kept."), rows)
