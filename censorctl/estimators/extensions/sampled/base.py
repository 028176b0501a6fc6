"""The base of the streaming methods that draw rows at random, weight them, and may use Huber's loss."""

import warnings
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from censorctl.estimators.core.errors import BudgetWarning, PoorFitWarning
from censorctl.estimators.core.streaming import SelectsRows
from censorctl.estimators.extensions.corrected.batch.solver import TableFit
from censorctl.estimators.extensions.sampled import huber_checks as checks
from censorctl.estimators.extensions.sampled.row_sample import add_to_sample, new_sample, sampled_rows
from censorctl.estimators.shared.robust_scale import first_rows, set_scale
from censorctl.numerics.arrays import Floats, Mask, Record, Table
from censorctl.numerics.threads import Threads

_REVIEW = np.dtype(
    [
        ("is_on", np.bool_),  # Whether the loss is Huber's, and `_row_sample` covers the whole stream.
        ("restart", np.int64),  # The rows seen at the latest restart.
        ("fitted", np.int64),  # The rows of the table whose batch fit the stream continues.
    ]
)
_GROWTH = 1.5  # Huber's fit is reviewed each time that the rows have grown by this factor.
_JUDGED_GROWTH = 1.01  # A caller may read the fit after every row. It is judged again after this growth.


class SampledStream(SelectsRows):
    """Holds the kept rows' weights, gives the warnings, and reviews Huber's fit on a sample of all rows.

    A review takes sigma from that sample, so that no burst can inflate it. And if a fit to the later half of the
    sample has a lower loss on all of it than the stream's own fit, the first rows were bad, and the stream restarts.
    """

    ridge: float = 0.0
    tau_outlier: float | None = None

    _STATE: ClassVar[tuple[str, ...]] = ("_review", "_row_sample")
    _OPTIONAL_STATE: ClassVar[tuple[str, ...]] = ("review", "row_sample")

    _scale: Record
    _weights: tuple[Floats, ...] = ()
    _warned_of: tuple[str, ...] = ()  # The warnings whose cause still stands.
    _judged_at = 0

    @property
    def kept_weights_(self) -> Floats:
        """How many rows each row of `kept_index_` stands for."""
        return np.concatenate([np.empty(0), *self._weights])

    @property
    def coef_(self) -> Floats:
        """The coefficients now, as a new array."""
        coef = super().coef_
        self._judge()
        return coef

    def _start(self, features: int) -> None:
        super()._start(features)
        is_on = bool(self.tau_outlier)
        self._review = np.array([(is_on, 0, 0)], dtype=_REVIEW)
        self._row_sample = new_sample(features) if is_on else np.zeros((1, 1))
        self._weights, self._warned_of, self._judged_at = (), (), 0

    def _complete(self, missing: set[str]) -> None:
        super()._complete(missing)
        if "row_sample" in missing:
            self._review["is_on"] = False

    def _resume(self) -> None:
        super()._resume()
        is_on, restart, _ = self._review[0]
        if not 0 <= restart <= self.n_seen_ or (is_on and len(self._row_sample) == 1):
            raise ValueError("its counts disagree")

    def _stream(self, X: Table, y: Table) -> None:
        self._weights = ()
        super()._stream(X, y)
        self._warn_of(BudgetWarning, self._overspending(may_go_on=True), may_clear=False)

    def _consume(self, X: Floats, y: Floats, kept: Mask) -> int:
        if not self._review["is_on"][0]:
            return self._take_rows(X, y, kept, self.n_seen_)
        done, due = 0, first_rows(X.shape[1])
        while done < len(X):
            seen = self.n_seen_ + done
            while due <= seen:
                if due == seen:
                    with Threads(), np.errstate(all="ignore"):
                        self._review_fit(seen)
                due = int(_GROWTH * due)
            span = slice(done, min(len(X), due - self.n_seen_))
            done += self._take_rows(X[span], y[span], kept[span], seen)
            if done < span.stop:
                break
            add_to_sample(self._row_sample, X[span], y[span], seen)
        return done

    def _review_fit(self, seen: int) -> None:
        (rows, stride), p = sampled_rows(self._row_sample, seen), self._require_rows()
        restart, tau = int(self._review["restart"][0]), float(self.tau_outlier or 0)
        if seen - restart < first_rows(p):
            return
        coef = self._running_fit(seen)
        e = checks.residuals(rows, coef)
        sigma = checks.sigma_of(e)
        if checks.is_off_minimum(rows[restart // stride :], coef, tau, self.ridge / stride, 0.0):
            later = rows[len(rows) // 2 :]
            ridge = self.ridge * len(later) / seen
            fit = checks.huber_fit(later, tau, ridge)
            if fit and checks.suits_most_rows(rows, fit.coef, e):
                self._review["restart"] = seen
                self._restart(seen, fit, ridge, float(np.abs(e).max()))
                return
            # The rows drift. Too small a sigma would take the latest ones for outliers, and the fit would lag.
            sigma = max(sigma, checks.sigma_of(e[len(e) // 2 :]))
        if not self.tracks:  # Otherwise sigma follows the recent rows.
            set_scale(self._scale, sigma, seen)

    def _is_off_minimum(self, coef: Floats) -> bool:
        """Say whether the sample shows that these coefficients are not Huber's fit to all rows."""
        is_on, _, fitted = self._review[0]
        if not is_on or self.n_seen_ == fitted or self.n_seen_ < first_rows(len(coef)):
            return False
        (rows, stride), tau = sampled_rows(self._row_sample, self.n_seen_), float(self.tau_outlier or 0)
        with Threads(), np.errstate(all="ignore"):
            return checks.is_off_minimum(
                rows, coef, tau, self.ridge / stride, self._allowed_excess() / stride
            )

    def _judge(self) -> None:
        """Give the warnings that are due on a fit that is being used."""
        self._warn_of(BudgetWarning, self._overspending(may_go_on=False))
        if self.n_seen_ > _JUDGED_GROWTH * self._judged_at:
            self._warn_of(PoorFitWarning, self._shortcoming())
            self._judged_at = self.n_seen_

    def _warn_of(self, category: type[Warning], message: str, may_clear: bool = True) -> None:
        """Warn, unless this warning was given and its cause has stood since. An empty message means no cause."""
        name, earlier = category.__name__, self._warned_of
        if message and name not in earlier:
            self._warned_of += (name,)
            warnings.warn(message, category, stacklevel=4)
        elif not message and may_clear:
            self._warned_of = tuple(each for each in earlier if each != name)

    @abstractmethod
    def _take_rows(self, X: Floats, y: Floats, kept: Mask, seen: int) -> int:
        """Like `_consume`, for rows that follow `seen` others. It adds the kept rows' weights to `_weights`."""

    @abstractmethod
    def _running_fit(self, seen: int) -> Floats:
        """Bring the coefficients by which rows are weighted up to date with these rows, and return them."""

    @abstractmethod
    def _restart(self, seen: int, fit: TableFit, ridge: float, worst: float) -> None:
        """Drop the rows so far, whose largest residual is `worst`. `fit` is to some good ones, with this ridge."""

    @abstractmethod
    def _allowed_excess(self) -> float:
        """Return the excess that sampling may cause in a sound fit."""

    @abstractmethod
    def _overspending(self, may_go_on: bool) -> str:
        """Describe any overspending. If the stream may go on, that of an ordinary start-up does not count."""

    @abstractmethod
    def _shortcoming(self) -> str:
        """Describe why the fit is much less accurate than it should be, if it is."""
