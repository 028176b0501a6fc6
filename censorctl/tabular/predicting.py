"""Apply a stored model to a table: one prediction for each row."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import polars as pl

from censorctl.numerics.arrays import Floats
from censorctl.reader.cells import PADDING, distinct_names, listed, looks_like_number, quoted
from censorctl.reader.options import ReadOptions
from censorctl.reader.reading import RowReader, Rows, SideColumn, TableFile, list_files, read_chosen
from censorctl.reader.source import Progress
from censorctl.support.text import safe_cell
from censorctl.tabular.model.matching import choice_to_predict, with_models_markers
from censorctl.tabular.model.stored import Model


def predict_array(
    model: Model, sources: Any, options: ReadOptions, observed: bool
) -> tuple[Floats, list[str]]:
    """Return a value or NaN for each row of a path, a data frame or a list of them, and the warnings."""
    with _predictor(model, list_files(sources), options, observed) as predictor:
        values = np.concatenate([np.empty(0), *(predictor.predict(rows) for rows in predictor.reader)])
    return values, predictor.warnings()


def predict_table(
    model: Model,
    files: Sequence[TableFile],
    options: ReadOptions,
    output: IO[str],
    *,
    copy: Sequence[str] = (),
    observed: bool = False,
    progress: Progress | None = None,
) -> tuple[list[str], list[str]]:
    """Write a CSV row for each row of the files, and return the notices and the warnings."""
    with _predictor(model, files, options, observed, copy, progress) as predictor:
        reader = predictor.reader
        names = distinct_names(["prediction", *reader.copied_names])
        lines = (
            _as_csv([*map(_as_text, rows.copied), pl.Series(predictor.predict(rows))]) for rows in reader
        )
        # The header waits for the first rows, so that a small table with a fault prints nothing.
        first = next(lines, "")
        csv.writer(output, lineterminator="\n").writerow(safe_cell(name) for name in (*names[1:], names[0]))
        output.write(first)
        output.writelines(lines)
    return reader.notices, predictor.warnings()


class _Predictor:
    def __init__(self, model: Model, reader: RowReader, observed: bool) -> None:
        self.reader, self._model, self._observed, self._unknown = reader, model, observed, 0
        coef = dict(zip(model.schema.terms, model.coef.tolist(), strict=True))
        self._intercept = coef.get((-1, None), 0.0)
        # Each feature's coefficient, or the effect of each of its categories followed by NaN.
        self._effects: list[float | Floats] = [
            coef[i, None]
            if feature.categories is None
            else np.array([*(coef.get((i, category), 0.0) for category in feature.categories), np.nan])
            for i, feature in enumerate(model.schema.features)
        ]

    def predict(self, rows: Rows) -> Floats:
        predictions = np.full(len(rows.values), self._intercept)
        for column, effect in zip(rows.values.T, self._effects, strict=True):
            if isinstance(effect, float):
                predictions += effect * column
            else:
                predictions += effect[np.nan_to_num(column, nan=-1).astype(np.intp)]
        if self._observed:
            predictions = _observed(self._model, predictions, *map(np.asarray, rows.side))
        self._unknown += int(np.isnan(predictions).sum())
        return predictions

    def warnings(self) -> list[str]:
        reader, tally = self.reader, self.reader.tally
        if not tally.rows_read:
            return [*reader.warnings, f"{reader.label} has no data rows."]
        if not self._unknown:
            return reader.warnings
        causes = [f"{quoted(name)} is missing in {count:,}" for name, count in tally.missing.most_common(5)]
        if unseen := tally.unseen:
            causes.append(f"{unseen.total():,} have a category new to the model ({listed(unseen, 5)})")
        cause = "; ".join(causes) or "their weight is not a positive number"
        return [*reader.warnings, f"{self._unknown:,} of {tally.rows_read:,} predictions are NaN: {cause}."]


@contextmanager
def _predictor(
    model: Model,
    files: Sequence[TableFile],
    options: ReadOptions,
    observed: bool,
    copy: Sequence[str] = (),
    progress: Progress | None = None,
) -> Iterator[_Predictor]:
    if observed:
        _observed(model, np.empty(0))  # Refuses a model without limits before any row is read.
    # A weight scales a row's noise, and with it the effect of the limits.
    side = [SideColumn(model.settings.weights)] if observed and model.settings.weights else []
    choice = choice_to_predict(model, side, copy)
    with read_chosen(files, with_models_markers(options, model), choice, progress) as reader:
        yield _Predictor(model, reader, observed)


def _observed(model: Model, latent: Floats, weights: Floats | None = None) -> Floats:
    # Importing scipy takes as long as predicting for a small table.
    from censorctl.tabular.model.observed import expected_observed

    return expected_observed(model, latent, weights)


def _as_text(cells: pl.Series) -> pl.Series:
    """Keep text as it is, but for the apostrophe that stops a formula. A number loses its padding."""
    if cells.dtype != pl.String:
        return cells

    def copied(cell: str) -> str:
        trimmed = cell.strip(PADDING)
        return safe_cell(trimmed if trimmed != cell and looks_like_number(trimmed) else cell)

    return pl.Series([copied(cell) if cell else None for cell in cells.to_list()], dtype=pl.String)


def _as_csv(columns: Sequence[pl.Series]) -> str:
    return pl.DataFrame({str(k): series for k, series in enumerate(columns)}).write_csv(include_header=False)
