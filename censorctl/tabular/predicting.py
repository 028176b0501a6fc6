"""Apply a stored model to a table: one prediction for each row."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import polars as pl

from censorctl.numerics.arrays import Floats
from censorctl.reader.cells import distinct_names, listed, quoted
from censorctl.reader.options import ReadOptions
from censorctl.reader.reading import RowReader, Rows, SideColumn, TableFile, read_chosen
from censorctl.reader.source import Progress
from censorctl.support.options import Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.model.matching import choice_to_predict, with_models_markers
from censorctl.tabular.model.stored import NO_STORED_COVARIANCE, Model
from censorctl.tabular.rows.coded import Coding

_BLOCK_VALUES = 1 << 18  # Of the rows times the covariance's factor.


class Predictor:
    """Yields at least one frame: the copied columns, `prediction`, and with an interval `lower` and `upper`."""

    def __init__(self, model: Model, reader: RowReader, observed: bool, interval: str | None) -> None:
        self.reader, self._model, self._observed, self._interval = reader, model, observed, interval
        self._coding, self._unknown, self._unbounded = Coding(model.schema), 0, 0
        own = ["prediction", *(["lower", "upper"] if interval else [])]
        self._names = [*distinct_names([*own, *reader.copied_names])[len(own) :], *own]

    def __iter__(self) -> Iterator[pl.DataFrame]:
        frame = None
        for rows in self.reader:
            columns = [*rows.copied, *map(pl.Series, self._predicted(rows))]
            yield (frame := pl.DataFrame(dict(zip(self._names, columns, strict=True))))
        if frame is None:
            yield pl.DataFrame(schema=dict.fromkeys(self._names, pl.Float64))

    def warnings(self) -> list[str]:
        """Return what the reader warns of, and why some results are NaN."""
        reader, tally, found = self.reader, self.reader.tally, list(self.reader.warnings)
        if not tally.rows_read:
            found.append(f"{reader.label} has no data rows.")
        if self._unknown:
            causes = [
                f"{quoted(name)} is missing in {count:,}" for name, count in tally.missing.most_common(5)
            ]
            if unseen := tally.unseen:
                causes.append(f"{unseen.total():,} have a category new to the model ({listed(unseen, 5)})")
            cause = "; ".join(causes) or "their weight is not a positive number"
            found.append(f"{self._unknown:,} of {tally.rows_read:,} predictions are NaN: {cause}.")
        if self._unbounded:
            found.append(
                f"{self._unbounded:,} predictions have no interval: their weight is not a positive number."
            )
        return found

    def _predicted(self, rows: Rows) -> list[Floats]:
        model, unknown = self._model, np.isnan(rows.values).any(axis=1)
        values = np.nan_to_num(rows.values) if unknown.any() else rows.values
        mean = self._coding.rows(values).times(self._coding.placed(model.coef))
        mean[unknown] = np.nan
        noise = np.full(len(mean), model.sigma or 0.0)
        for weights in map(np.asarray, rows.side):
            noise /= np.sqrt(np.where(np.isfinite(weights) & (weights > 0), weights, np.nan))
        columns = [mean]
        if self._observed:
            # Importing scipy takes as long as predicting for a small table.
            from censorctl.tabular.model.observed import clipped_mean

            assert model.limits is not None
            columns = [clipped_mean(mean, noise, model.limits)]
        if self._interval:
            columns += self._bounds(values, mean, noise, columns[0])
        missing = np.isnan(columns[0])
        self._unknown += int(missing.sum())
        self._unbounded += int(np.count_nonzero(np.isnan(columns[-1]) & ~missing))
        return columns

    def _bounds(self, values: Floats, mean: Floats, noise: Floats, prediction: Floats) -> list[Floats]:
        """Return the ends of the interval. `mean` is the latent one."""
        model, uncertainty = self._model, self._model.uncertainty
        assert uncertainty is not None
        # The delta method takes the derivatives of the prediction by the latent mean and by log sigma.
        by_mean, by_sigma, centre = np.ones(len(mean)), np.zeros(len(mean)), mean
        if self._observed and self._interval == "mean":
            from censorctl.tabular.model.observed import chance_within, slope_by_sigma

            assert model.limits is not None
            by_mean, by_sigma = (
                chance_within(mean, noise, model.limits),
                slope_by_sigma(mean, noise, model.limits),
            )
            by_sigma, centre = by_sigma * noise, prediction
        of_coef, of_sigma = np.split(uncertainty.factor, [len(model.coef)])
        placed, variance = self._coding.placed(of_coef), np.empty(len(mean))
        step = _BLOCK_VALUES // max(len(placed.T), 1)
        for span in (slice(start, start + step) for start in range(0, len(mean), step)):
            terms = self._coding.rows(values[span], model.centring).times(placed) * by_mean[span]
            for row in of_sigma:
                terms += np.outer(row, by_sigma[span])
            variance[span] = np.einsum("ij,ij->j", terms, terms)
        margin = uncertainty.quantile * np.sqrt(variance + noise**2 if self._interval == "new" else variance)
        ends = [centre - margin, centre + margin]
        return [np.clip(end, *model.limits) for end in ends] if self._observed and model.limits else ends


@contextmanager
def open_predictor(
    model: Model,
    files: Sequence[TableFile],
    options: ReadOptions,
    *,
    observed: bool = False,
    interval: str | None = None,
    copy: Sequence[str] = (),
    progress: Progress | None = None,
) -> Iterator[Predictor]:
    """Open the files. `observed` asks for the cut-off target, and `interval` for one of the mean or of a new row."""
    if observed:
        _check_limits(model)
    if interval is not None:
        _check_interval(model, interval)
    # A precision weight sets a row's noise, and with it the effect of the limits.
    weights = None if model.settings.weighs_likelihood else model.settings.weights
    side = [SideColumn(weights)] if weights and (observed or interval == "new") else []
    choice = choice_to_predict(model, side, copy)
    with read_chosen(files, with_models_markers(options, model), choice, progress) as reader:
        yield Predictor(model, reader, observed, interval)


def _check_limits(model: Model) -> None:
    if not model.settings.intervals:
        raise FitError(Option("observed"), " needs a Tobit model, and this is not one.")
    if model.limits is None or model.sigma is None:
        raise FitError(
            Option("observed"),
            " needs limits that hold for every row, and this model was fitted to bounds that differ by row.",
        )


def _check_interval(model: Model, interval: str) -> None:
    option = Option("interval")
    if interval not in ("mean", "new"):
        raise FitError(option, f" takes 'mean' or 'new', not {interval!r}.")
    if model.predates_covariance:
        raise FitError(option, f" needs the covariance matrix. {NO_STORED_COVARIANCE}")
    if model.uncertainty is None or model.uncertainty.undetermined:
        raise FitError(
            option,
            " needs standard errors for all coefficients, which this model lacks. Only the exact fit and maximum "
            "likelihood give them.",
        )
