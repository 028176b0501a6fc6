"""What is to be fitted and how: the part of a request that a stored model remembers."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

from censorctl.estimators import (
    Estimator,
    StreamingEstimator,
    estimator_class,
    estimator_names,
    parameter_names,
)
from censorctl.estimators.core.errors import LevelError
from censorctl.estimators.preparing import trial_estimator
from censorctl.support.options import Message, Option
from censorctl.tabular.errors import FitError

Route = Literal["exact", "refined", "one-pass", "in-memory", "likelihood"]

# The algorithm if none is named: for a plain fit, with --keep, and for a Tobit fit.
_DEFAULT, _DEFAULT_CENSORING, _DEFAULT_INTERVALS = "ls", "weighted-ac-rls", "censored-mle"


@dataclass(frozen=True)
class RowSettings:
    """The roles of a table's columns. `responses` names the target, or the lower and the upper bound.

    `censored` names a column of flags for targets that are cut off. `limit_cells` says that the target's own
    cells, such as <4, show it.
    """

    responses: tuple[str, ...]
    intercept: bool = True
    left: float | None = None
    right: float | None = None
    weights: str | None = None
    censored: str | None = None
    censored_side: str | None = None
    limit_cells: bool = False
    cluster: str | None = None

    @property
    def intervals(self) -> bool:
        """Whether some targets may be known only between bounds, which calls for a Tobit fit."""
        given = self.left, self.right, self.censored
        return len(self.responses) == 2 or self.limit_cells or any(value is not None for value in given)

    @property
    def rescales(self) -> bool:
        """Whether the columns are brought to one size."""
        return False

    @property
    def reads_once(self) -> bool:
        """Whether one pass over the rows is enough, so that they need not be stored."""
        return False

    def resolved(self, notices: list[str]) -> Self:
        """Fill in the defaults that depend on the table, and raise FitError if the settings conflict."""
        return self


@dataclass(frozen=True)
class Settings(RowSettings):
    """The method as well. With `refine`, conjugate gradients take the estimator's fit on to least squares."""

    algorithm: str = ""
    params: dict[str, Any] = field(default_factory=dict)
    refine: bool = False
    sigma_estimated: bool = False
    se: str | None = None

    @property
    def robust(self) -> bool:
        """Whether the standard errors are to be sandwich estimates."""
        return self.se == "hc1" or self.cluster is not None

    @cached_property
    def method(self) -> Estimator:
        """An unfitted estimator, to ask for its traits."""
        return trial_estimator(self.algorithm, self.params)[0]

    @property
    def rescales(self) -> bool:
        # A step that the user gives is in the table's units.
        return self.method.needs_like_sized_columns and self.params.get("step") is None

    @property
    def reads_once(self) -> bool:
        estimates_sigma = self.sigma_estimated and "sigma" not in self.params
        return self.route in ("exact", "one-pass") and not (estimates_sigma or self.robust)

    @property
    def depends_on_centring(self) -> bool:
        return self.method.needs_like_sized_columns or self.method.shrinks

    @property
    def route(self) -> Route:
        if self.refine:
            return "refined"
        if self.method.is_least_squares:
            return "exact"
        if self.method.needs_all_rows:
            return "likelihood" if self.intervals else "in-memory"
        return "one-pass"

    def resolved(self, notices: list[str]) -> Self:
        algorithm, params = self.algorithm.strip().lower(), dict(self.params)
        refine = False
        if self.intervals:
            algorithm = algorithm or _DEFAULT_INTERVALS
            self._check_intervals(algorithm)
        elif not algorithm:
            if "tau" in params:
                raise FitError(
                    Option("tau"),
                    " needs a method with a threshold, such as ",
                    Option("algorithm", "ac-rls"),
                    ".",
                )
            refine = "keep" in params or "censoring_ratio" in params
            algorithm = _DEFAULT_CENSORING if refine else _DEFAULT
            if refine and {"ridge", "forgetting"} & set(params):
                raise FitError(
                    "for ridge or forgetting, name the algorithm: ", Option("algorithm", algorithm), "."
                )
        if "name" in params:
            raise FitError(
                f"{algorithm} has no parameter 'name'. ", Option("algorithm"), " chooses the estimator."
            )
        try:
            known = parameter_names(estimator_class(algorithm))
            for unused in sorted({"sigma", "seed"} & set(params) - set(known)):
                notices.append(Message(f"{algorithm} has no use for ", Option(unused), "."))
                del params[unused]
            _, estimated = trial_estimator(algorithm, params)
        except LevelError as error:
            wanted = "only one of" if error.parameter else "a censoring level:"
            raise FitError(f"give {wanted} ", Option("keep"), " or ", Option("tau")) from None
        except ValueError as error:
            raise FitError(str(error)) from None
        found = replace(self, algorithm=algorithm, params=params, refine=refine, sigma_estimated=estimated)
        if (self.se or self.robust) and found.route not in ("exact", "likelihood"):
            raise FitError(
                Option("se" if self.cluster is None else "cluster"),
                " needs the exact fit or maximum likelihood: no formula for standard errors holds for ",
                *(Option("keep"), " or another ", Option("algorithm"), "."),
            )
        return found

    def _check_intervals(self, algorithm: str) -> None:
        limits = [limit for limit in (self.left, self.right) if limit is not None]
        if not all(map(math.isfinite, limits)) or limits != sorted(set(limits)):
            raise FitError(
                Option("left"), " and ", Option("right"), " must be finite numbers, the first the smaller."
            )
        takers = [name for name in estimator_names() if estimator_class(name).takes_intervals]
        if algorithm not in takers:
            raise FitError(
                "a Tobit fit needs ", Option("algorithm"), f" {' or '.join(takers)}, not {algorithm}."
            )
        streams = issubclass(estimator_class(algorithm), StreamingEstimator)
        allowed = {"sigma", "seed", *(("warmup", "step") if streams else ())}
        if extra := sorted(set(self.params) - allowed):
            raise FitError(f"{extra[0]} does not apply to a Tobit fit. Leave it out.")
        if streams and "sigma" not in self.params:
            raise FitError(
                f"{algorithm} needs ",
                Option("sigma"),
                ". Leave ",
                Option("algorithm"),
                " out to have it estimated.",
            )
