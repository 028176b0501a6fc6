"""The base class of all estimators: traits, parameters, and a fit that either succeeds or changes nothing."""

import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any, ClassVar, NamedTuple, Self, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from censorctl.estimators.core.errors import (
    NotFittedError,
    PoorFitWarning,
)
from censorctl.estimators.core.inputs import check_kind, checked_rows
from censorctl.estimators.core.parameters import check_number
from censorctl.estimators.core.poor_fit import FitCheck
from censorctl.estimators.core.restoring import current_attributes
from censorctl.estimators.core.rollback import attributes_restored_on_failure
from censorctl.estimators.core.stored_state import (
    STORED_NAMES,
)
from censorctl.numerics.arrays import (
    COMPLEX,
    REAL,
    Columns,
    Floats,
    SparseRows,
    Table,
    as_named_matrix,
    common_dtype,
    require_finite,
    spans,
)


@cache
def parameter_names(cls: type | str) -> tuple[str, ...]:
    """Return the names that a class's constructor takes. A method's name stands for its class."""
    if isinstance(cls, str):
        return parameter_names(import_module("censorctl.estimators").estimator_class(cls))
    parameters = inspect.signature(cls).parameters.values()
    return tuple(p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))


class Look(NamedTuple):
    """A method's name in a figure, a colour of `report.style`, a matplotlib marker, and a dash pattern's number."""

    name: str
    colour: str
    marker: str
    dashes: int


class Estimator(ABC):
    """A linear model with no intercept. The constructor only stores; `fit` checks and learns.

    The traits below are all that code outside this folder may know about a method.
    """

    look: ClassVar[Look | None] = None
    """How it is drawn. A subclass does not inherit this; one that has none gets a look from its name."""
    needs_like_sized_columns = False
    """One step size serves all columns, so they should be rescaled first."""
    takes_intervals = False
    """It can fit a target that is known only between bounds."""
    takes_complex = False
    """It can fit complex rows, as y = x'theta with no conjugate."""
    takes_sparse = False
    """It can fit a scipy.sparse X."""
    selects_rows = True
    """Its fit rests on whole rows, all of them or `kept_index_`, and not on mixtures or repeated draws."""
    censors_non_adaptively = False
    """It censors around one estimate, made from its first `warmup` rows."""
    has_receiver = False
    """A `Receiver` can reach its estimate from the kept rows and their places in the stream."""
    needs_every_x = False
    """It learns from a censored row's x too."""
    weights_rows = False
    """A kept row's weight depends on the censored rows, so a receiver must be sent `kept_weights_`."""

    n_seen_: int = 0
    n_kept_: int = 0
    _features: int | None = None
    _columns: Columns = None
    _dtype: np.dtype[Any] = REAL
    """What the rows are converted to. It is set before `_start`, and is complex if the first X or y is."""
    _theta: Floats
    _fit_check: FitCheck | None = None
    """A sample of the rows, on which a fit far worse than none is noticed. None if there is no need, or no more."""
    _STORED_AS: ClassVar[Mapping[str, str]] = STORED_NAMES
    _fit_checks_itself: ClassVar[bool] = False
    """Whether `fit` measures its own error, and so needs no `FitCheck`."""

    @property
    def is_least_squares(self) -> bool:
        """Whether its fit is ordinary least squares on all rows, by QR."""
        return False

    @property
    def needs_all_rows(self) -> bool:
        """Whether it cannot learn from a stream."""
        return True

    @property
    def shrinks(self) -> bool:
        """Whether it pulls the coefficients towards 0, so that its fit depends on the columns' origin."""
        return bool(getattr(self, "ridge", 0))

    @property
    def tracks(self) -> bool:
        """Whether it follows coefficients that change, and so is not meant to fit its old rows."""
        return False

    @property
    def discounts_outliers(self) -> bool:
        """Whether a huge residual counts for less than its square."""
        return bool(getattr(self, "tau_outlier", None))

    @property
    def aims_elsewhere(self) -> bool:
        """Whether it shrinks, tracks or discounts outliers, and so is not meant to reach least squares."""
        return self.shrinks or self.tracks or self.discounts_outliers

    def get_params(self) -> dict[str, Any]:
        """Return the constructor's arguments."""
        cls: type = type(self)
        return {name: getattr(self, name) for name in parameter_names(cls)}

    def check_params(self) -> None:
        """Raise ParameterError if one is out of range or two conflict."""
        for name, value in self.get_params().items():
            # A class whose default for a parameter is None takes None for it.
            if value is not None or getattr(type(self), name, 0) is not None:
                check_number(name, value)

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Forget all earlier rows and learn from these. If that fails, the earlier fit stands."""
        self.check_params()
        X, y, columns = checked_rows(self, X, y)
        if not len(X):
            raise ValueError("X has no rows")
        with attributes_restored_on_failure(self):
            self._columns, self._dtype = columns, common_dtype(X, y)
            self._start(X.shape[1])
            self._fit(X, y)
            if self._fit_check and not self._fit_checks_itself:
                self._fit_check = self._fit_check.add(X, y)
                samples_a_table = self.needs_all_rows and self.selects_rows
                self._warn_if_poor(self._coefficients(), (X, y) if samples_a_table else None)
        return self

    @property
    def coef_(self) -> Floats:
        """The coefficients now, as a new array."""
        self._require_rows()
        coef = self._coefficients()
        self._warn_if_poor(coef)
        return coef

    def predict(self, X: ArrayLike) -> Floats:
        """Return X times the coefficients. A data frame's columns are matched by name."""
        coef = self.coef_
        X = as_named_matrix(X, len(coef), self._columns, any_kind=True)[0]
        check_kind(self, X)
        require_finite(X)
        if isinstance(X, SparseRows):
            return np.asarray(X.matrix @ coef)
        predictions = np.empty(len(X), common_dtype(X, coef))
        for span in spans(X):
            predictions[span] = X[span] @ coef
        return predictions

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        shown = {name: repr(value) for name, value in self.get_params().items()}
        given = (f"{name}={text}" for name, text in shown.items() if text != repr(defaults[name].default))
        return f"{type(self).__name__}({', '.join(given)})"

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Have a pickle name a public class by its public path, so that its module can move."""
        cls, public = type(self), import_module("censorctl.estimators")
        if cls.__name__ in public.__all__ and getattr(public, cls.__name__) is cls:
            return public.unpickle_estimator, (cls.__name__,), self.__getstate__()
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the rows that are held only to check the fit or to undo a batch."""
        held = {name: value for name, value in self.__dict__.items() if name != "_checkpoint"}
        return held | {"_fit_check": self._fit_check is not None}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(current_attributes(attributes, self._STORED_AS))

    def _warn_if_poor(self, coef: Floats, table: tuple[Table, Table] | None = None) -> None:
        """Warn, once for a stream, if the coefficients are far worse than none on the rows so far."""
        check = self._fit_check
        if check is None or not check.is_due(coef):
            return
        said = check.complaint(coef, table, self.n_kept_, self.shrinks, self.needs_like_sized_columns)
        said = f"fits its rows worse than no fit does: {said}" if said else self._known_fault()
        self._fit_check = None if said else check.judged(coef)
        if said:
            warnings.warn(f"{self!r} {said}", PoorFitWarning, stacklevel=3)

    def _known_fault(self) -> str:
        """Return what the method itself knows to be wrong with its fit, or ""."""
        return ""

    @property
    def _is_complex(self) -> bool:
        return self._dtype.kind == "c"

    @property
    def _unknowns(self) -> int:
        """How many real numbers theta is made of."""
        return self._require_rows() * (1 + self._is_complex)

    def _require_rows(self) -> int:
        """Return the number of features, which the first rows fix."""
        if self._features is None:
            raise NotFittedError(f"this {type(self).__name__} has seen no rows; fit it first")
        return self._features

    def _start(self, features: int) -> None:
        """Take the state of having seen no rows, in new arrays: `fit` may yet put the old ones back."""
        self._features = features
        self.n_seen_ = self.n_kept_ = 0
        self._fit_check = None if self.is_least_squares or self.tracks else FitCheck()

    @abstractmethod
    def _fit(self, X: Table, y: Table) -> None:
        """Learn from rows whose shapes are checked, but not their values."""

    def _coefficients(self) -> Floats:
        theta: Table = self._theta.view(COMPLEX) if self._is_complex else self._theta
        return theta[: self._features].copy()
