"""The estimators as one scikit-learn regressor."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "censorctl.sklearn needs scikit-learn 1.6 or later: install censorctl[sklearn]"
    ) from error

from censorctl.estimators import estimator_class
from censorctl.estimators.preparing import SigmaEstimate, estimate_sigma, intercept_constant
from censorctl.numerics.arrays import (
    Columns,
    Floats,
    SparseRows,
    as_vector,
    column_names,
    refuse_masked,
    require_finite,
)
from censorctl.numerics.centring import Centring
from censorctl.numerics.design import Design
from censorctl.numerics.qr import triangle_of
from censorctl.sklearn.batches import Batch
from censorctl.sklearn.parameters import CheckedParameters, checked_parameters

__all__ = ["CensoredRegressor"]

# The pilot is the rows that fix the centre and sigma. For sigma it has at least 4 rows for each column.
_STREAM_PILOT = 2048  # These are held in memory. They give sigma to 1.6%, and so a keep of 0.1 to 5%.
_TABLE_PILOT = 10_000
_SPARE_ROWS = 10  # Beyond one for each coefficient. With so many, sigma has a standard error of 22%.


def _streams(regressor: "CensoredRegressor") -> bool:
    try:
        return hasattr(estimator_class(regressor.algorithm), "partial_fit")
    except ValueError:
        return True  # partial_fit then names the fault.


class CensoredRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Linear regression with an intercept by any censorctl estimator.

    `keep` is 0.1 if the algorithm needs a censoring level and neither `keep` nor `tau` is given. An algorithm
    that needs `sigma` gets it from least squares on some of the rows, unless it is given. `params` holds the
    algorithm's other parameters. A `ridge` among them spares the intercept.

    After fitting there are `coef_`, `intercept_`, `n_seen_`, `n_kept_`, and the library's own `estimator_`,
    which sees centred columns after a constant one.

    >>> X = np.random.default_rng(0).normal(size=(5000, 2))
    >>> model = CensoredRegressor("efficient-ac-rls", keep=0.1).fit(X, 3 + X @ [1.0, -2.0])
    >>> model.coef_.round(6), round(model.intercept_, 6)
    (array([ 1., -2.]), 3.0)
    """

    # A pickle from an earlier release lacks these, and so gets these values.
    _centre: Centring | None = None
    _constant = 1.0
    _columns: Columns = None
    _settings: CheckedParameters | None = None
    _held: tuple[Batch, ...] = ()
    """A stream's rows so far, until its pilot is complete."""

    def __init__(
        self,
        algorithm: str = "corrected-ls",
        *,
        keep: float | None = None,
        tau: float | None = None,
        sigma: float | None = None,
        fit_intercept: bool = True,
        random_state: Any = 0,
        params: dict[str, Any] | None = None,
    ) -> None:
        self.algorithm = algorithm
        self.keep = keep
        self.tau = tau
        self.sigma = sigma
        self.fit_intercept = fit_intercept
        self.random_state = random_state
        self.params = params

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Forget all earlier rows and learn from these. If that fails, the earlier fit stands."""
        return self._learn(self._fit_table, X, y, sample_weight, first=True)

    @available_if(_streams)  # type: ignore[untyped-decorator]
    def partial_fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from more rows. Batch sizes do not change the result, and a failure changes nothing."""
        return self._learn(self._fit_batch, X, y, sample_weight, first=not hasattr(self, "estimator_"))

    def predict(self, X: ArrayLike) -> Floats:
        """Return the fitted line's value for each row."""
        check_is_fitted(self, "estimator_")
        rows = self._validate(X, reset=False)
        rows = rows if isinstance(rows, np.ndarray) else SparseRows(rows).matrix
        predictions: Floats = rows @ self.coef_ + self.intercept_
        return predictions

    @cached_property
    def coef_(self) -> Floats:
        """The slopes. After `partial_fit` they are worked out when first asked for, which can cost O(p^3)."""
        check_is_fitted(self, "estimator_")
        coef: Floats = self.estimator_.coef_
        return coef[-self.n_features_in_ :]

    @cached_property
    def intercept_(self) -> float:
        """The fitted value at X = 0."""
        check_is_fitted(self, "estimator_")
        coef = self.estimator_.coef_
        if self._centre is None or len(coef) == self.n_features_in_:
            return 0.0
        return float(self._constant * coef[0] + self._centre.target_shift - self._centre.shift @ coef[1:])

    def __getstate__(self) -> dict[str, Any]:
        """Store plain tuples, so that a pickle names no private class."""
        centre = self._centre and (self._centre.shift, self._centre.target_shift)
        settings, held = self._settings and tuple(self._settings), tuple(map(tuple, self._held))
        plain = {"_centre": centre, "_settings": settings, "_held": held}
        return {name: plain.get(name, value) for name, value in super().__getstate__().items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if centre := state.get("_centre"):
            self._centre = Centring(centre[0], np.ones(len(centre[0])), centre[1])
        if settings := state.get("_settings"):
            self._settings = CheckedParameters(*settings)
        if held := state.get("_held"):
            self._held = tuple(Batch(*batch) for batch in held)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _validate(self, X: ArrayLike, *y: ArrayLike, reset: bool, **options: bool) -> Any:
        """Check as scikit-learn does, and also what it lets pass: masks, and column names that are not text."""
        for name, values in zip("Xy", (X, *y), strict=False):
            refuse_masked(name, values)
        checked = validate_data(self, X, *y, reset=reset, accept_sparse="csr", **options)
        names = column_names(X)
        if reset:
            self._columns = names
        elif names and self._columns and names != self._columns:
            raise ValueError(
                "X's columns must have the names of the earlier rows' columns, in the same order"
            )
        return checked

    def _learn(self, step: Callable[[Batch], None], X: Any, y: Any, weights: Any, *, first: bool) -> Self:
        before, batch = dict(self.__dict__), None
        try:
            # The estimator notices a value that is not finite, which saves a pass over X.
            X, y = self._validate(X, y, reset=first, y_numeric=True, ensure_all_finite=False)
            batch = Batch(X, np.asarray(y, dtype=np.float64), _checked_weights(weights, len(y)))
            if first:
                self.n_seen_, self._held, self._settings = 0, (), None
            if weights is not None:
                self._current_settings().require_weights_allowed()
            self.__dict__.pop("coef_", None)
            self.__dict__.pop("intercept_", None)
            step(batch)
        except BaseException as error:
            self.__dict__ = before
            if batch and isinstance(error, ValueError):
                require_finite(Design(batch.X))  # This names the place in the caller's own X.
            raise
        self.n_seen_, self.n_kept_ = self.estimator_.n_seen_, self.estimator_.n_kept_
        return self

    def _fit_table(self, table: Batch) -> None:
        rows, features = table.X.shape
        if table.weights is not None and not table.weights.any():
            raise ValueError("every sample_weight is zero")
        spread, size = table, max(_TABLE_PILOT, 4 * features)
        if size < rows and (self._current_settings().lacks_sigma or not _streams(self)):
            spread = table.take(np.sort(np.random.default_rng(0).choice(rows, size, replace=False)))
        # An algorithm that streams is centred as its stream would be.
        first_rows = table.take(slice(_pilot_rows(rows, self._complete_pilot())))
        if self._start(first_rows if _streams(self) else spread, spread) is None:
            self._held = (Batch.joined([table]),) if _streams(self) and rows < self._complete_pilot() else ()
            _warn(f"{rows} rows are too few to estimate sigma, so this is plain least squares. Give sigma.")
        self.estimator_.fit(*self._view(table))
        _ = self.coef_, self.intercept_

    def _fit_batch(self, batch: Batch) -> None:
        """Continue the stream, after starting it again if its pilot has doubled.

        The centre and sigma thus depend on how many rows have come, and not on how they were cut into batches.
        """
        seen = self.n_seen_
        if self._held or not seen:
            size = _pilot_rows(seen + len(batch.y), self._complete_pilot())
            is_complete = size == self._complete_pilot()
            if size > seen:
                pilot = Batch.joined([*self._held, batch.take(slice(size - seen))])
                sigma = self._start(pilot, pilot)
                if is_complete and sigma is None:
                    raise ValueError(
                        f"too few of the first {size} rows have weight to estimate sigma. Give sigma."
                    )
                if is_complete and sigma and sigma.is_exact:
                    _warn(f"the first {size} rows have no noise from which to estimate sigma. Give sigma.")
                with warnings.catch_warnings(action="ignore"):  # The caller has had these rows' warnings.
                    self.estimator_.partial_fit(*self._view(pilot.take(slice(seen))))
            self._held = () if is_complete else (*self._held, Batch.joined([batch]))
        self.estimator_.partial_fit(*self._view(batch))

    def _start(self, for_centre: Batch, for_sigma: Batch) -> SigmaEstimate | None:
        """Fix the centre, and make a new estimator. Return None if it lacks sigma and the rows are too few."""
        settings = self._current_settings()
        self._constant, self._centre = intercept_constant(settings.params.get("ridge", 0)), None
        if self.fit_intercept:
            self._centre = Centring.at_means(for_centre.X, for_centre.y, for_centre.weights)
        sigma: SigmaEstimate | None = SigmaEstimate(1.0, is_exact=False)
        if settings.lacks_sigma:
            X, y = for_sigma.view(self._centre, 1.0)
            require_finite(X, y)
            rows = len(y) if for_sigma.weights is None else int(np.count_nonzero(for_sigma.weights))
            sigma = estimate_sigma(triangle_of(X, y), rows) if rows >= X.shape[1] + _SPARE_ROWS else None
        self.estimator_: Any = settings.estimator(sigma.value if sigma else None)
        return sigma

    def _complete_pilot(self) -> int:
        return max(_STREAM_PILOT, 4 * self.n_features_in_ if self._current_settings().lacks_sigma else 0)

    def _current_settings(self) -> CheckedParameters:
        if self._settings is None:
            given = {"keep": self.keep, "tau": self.tau, "sigma": self.sigma}
            params = {name: value for name, value in given.items() if value is not None} | (self.params or {})
            self._settings = checked_parameters(self.algorithm, params, self.random_state)
        return self._settings

    def _view(self, batch: Batch) -> tuple[Any, Floats]:
        return batch.view(self._centre if self.fit_intercept else None, self._constant)


def _pilot_rows(seen: int, complete: int) -> int:
    """Return how many of a stream's first rows are its pilot: a power of 2 until it is complete."""
    return complete if seen >= complete else 1 << (seen.bit_length() - 1)


def _checked_weights(weights: Any, rows: int) -> Floats | None:
    if weights is None:
        return None
    vector = as_vector("sample_weight", np.full(rows, weights) if np.isscalar(weights) else weights, rows)
    if not (vector.min() >= 0 and np.isfinite(vector.max())):
        raise ValueError("every sample_weight must be finite, and 0 or more")
    return vector.astype(np.float64, copy=False)


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=5)
