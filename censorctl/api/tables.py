"""`censorctl.fit` and `censorctl.load_model`: the `fit` and `predict` commands in Python."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal, overload

import polars as pl

from censorctl.api._keywords import FitWarning as FitWarning
from censorctl.api._keywords import check_reading, options_as_keywords, warn
from censorctl.numerics.arrays import Floats
from censorctl.reader.files import list_files
from censorctl.reader.options import ReadOptions
from censorctl.support.options import as_keyword, spelled
from censorctl.tabular.fitting import Fitted, fit_table
from censorctl.tabular.inference import infer
from censorctl.tabular.model.stored import NO_STORED_COVARIANCE, Model, read_model
from censorctl.tabular.predicting import open_predictor
from censorctl.tabular.printing import as_text
from censorctl.tabular.request import Request
from censorctl.tabular.summary import with_covariance

Column = str | int
"""A column's name, or its number from 1."""
Interval = Literal["mean", "new"]


class FittedModel:
    """A model, as `load_model` returns it. The dictionaries go by the coefficients' names.

    What would not be valid for the method is None.
    """

    coefficients: dict[str, float]
    standard_errors: dict[str, float | None] | None
    sigma: float | None

    def __init__(self, model: Model) -> None:
        self._model, self.sigma = model, model.sigma
        self.coefficients = dict(zip(model.schema.names, model.coef.tolist(), strict=True))
        self.__dict__.update(infer(model))

    @property
    def covariance(self) -> Floats | None:
        """The covariance matrix, in the order of `coefficients`. It has NaN where one has no standard error."""
        if self._model.predates_covariance:
            warn([NO_STORED_COVARIANCE])
        return self._model.covariance()

    @overload
    def predict(
        self, table: Any, *, observed: bool = ..., interval: None = ..., **reading: Any
    ) -> Floats: ...

    @overload
    def predict(
        self, table: Any, *, observed: bool = ..., interval: Interval, **reading: Any
    ) -> pl.DataFrame: ...

    def predict(
        self, table: Any, *, observed: bool = False, interval: Interval | None = None, **reading: Any
    ) -> Floats | pl.DataFrame:
        """Return one prediction for each row of a data frame or file, NaN where a value is missing.

        For a Tobit model this is the latent mean, or with `observed` the mean of the cut-off target. With an
        `interval`, of 95% for the mean or for a new row, it returns a polars frame of `prediction`, `lower` and
        `upper`. `reading` takes the reader's options, as `fit` does.
        """
        check_reading(reading)
        with options_as_keywords():
            files, options = list_files(table), ReadOptions.from_keywords(reading)
            with open_predictor(
                self._model, files, options, observed=observed, interval=interval
            ) as predictor:
                frame = pl.concat(predictor)
        warn(predictor.warnings())
        return frame if interval else frame["prediction"].to_numpy(writable=True)

    def __repr__(self) -> str:
        return f"FittedModel({' to '.join(self._model.settings.responses)!r}, {self.coefficients})"


class FitResult(FittedModel):
    """The result of `fit`. `print` shows the command's summary, and each key of its JSON is an attribute."""

    test_statistics: dict[str, float | None] | None
    p_values: dict[str, float | None] | None
    confidence_intervals: dict[str, list[float] | None] | None
    marginal_effects: dict[str, float] | None
    r_squared: float | None
    log_likelihood: float | None = None
    rows_read: int
    rows_skipped: int
    rows_kept: int
    rows_censored: int | None = None
    notices: list[str]
    warnings: list[str]

    def __init__(self, fitted: Fitted) -> None:
        self._model = fitted.model
        remarks = {
            key: [spelled(text, as_keyword) for text in fitted.fields[key]] for key in ("notices", "warnings")
        }
        self._fields = fitted.fields | remarks
        self.__dict__.update(self._fields)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that the command's --json prints."""
        return with_covariance(self._fields, self._model)

    def __repr__(self) -> str:
        return "\n".join([as_text(self._fields), *(f"Note: {notice}" for notice in self.notices)])


def fit(
    table: Any,
    target: Column | None = None,
    *,
    features: Column | Iterable[Column] | None = None,
    exclude: Column | Iterable[Column] = (),
    categorical: Column | Iterable[Column] = (),
    intercept: bool = True,
    weights: Column | None = None,
    weight_kind: Literal["precision", "frequency", "sampling"] | None = None,
    se: Literal["classical", "hc1"] | None = None,
    cluster: Column | None = None,
    left: float | None = None,
    right: float | None = None,
    lower: Column | None = None,
    upper: Column | None = None,
    censored: Column | None = None,
    censored_side: Literal["left", "right"] | None = None,
    measured: str | Iterable[str] = (),
    keep: float | None = None,
    algorithm: str | None = None,
    tau: float | None = None,
    sigma: float | None = None,
    seed: int | None = None,
    params: Mapping[str, Any] | None = None,
    save_kept: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    resume: str | PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **reading: Any,
) -> FitResult:
    """Fit a linear model to a pandas or polars data frame, a file, a glob, a folder, or a list of them.

    The arguments are the options of `censorctl fit`, and `reading` takes those of its reader, such as `na`,
    `delimiter`, `decimal`, `encoding`, `header`, `skip_lines`, `sheet`, `derive` and `where`.
    Bad input raises ValueError.

    >>> import polars as pl
    >>> frame = pl.DataFrame({"x": [0, 1, 2, 3], "y": [1, 2, 5, 6]})
    >>> {name: round(value, 6) for name, value in fit(frame, target="y").coefficients.items()}
    {'intercept': 0.8, 'x': 1.8}
    """
    keywords = dict(locals())
    check_reading(reading)
    with options_as_keywords():
        result = FitResult(fit_table(Request.of(table, keywords | reading), lambda *_: None))
    warn(result.warnings)
    return result


def load_model(path: str | PathLike[str]) -> FittedModel:
    """Read a model that `fit` stored with `out`. Loading runs no code, and a bad file raises ValueError."""
    with options_as_keywords():
        return FittedModel(read_model(Path(path)))
