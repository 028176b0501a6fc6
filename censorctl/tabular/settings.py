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

ROW_WEIGHT = "row_weight"
"""The column of weights that `reduce` writes."""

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
    weight_kind: str | None = None
    """None stands for precision weights."""
    measured: tuple[str, ...] = ()
    """Further flags that mark an exact target."""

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
    def weighs_likelihood(self) -> bool:
        """Whether a weight says how many rows a row stands for, and not how precise it is."""
        return self.weight_kind in ("frequency", "sampling")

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
        return self.se == "hc1" or self.cluster is not None or self.weight_kind == "sampling"

    @cached_property
    def method(self) -> Estimator:
        """An unfitted estimator, to ask for its traits."""
        return trial_estimator(self.algorithm, self.params)[0]

    @property
    def rescales(self) -> bool:
        # A step that the user gives is in the table's units.
        return self.method.needs_like_sized_columns and self.params.get("step") is None

    @property
    def spares_intercept(self) -> bool:
        """Whether there is a ridge to exempt the intercept from, which is done by enlarging its column."""
        # That would change a state-space model, whose drift is in the columns' units. Forgetting has no units.
        drifts = self.method.tracks and self.params.get("forgetting", 1) == 1
        return self.intercept and self.method.shrinks and not drifts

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
        algorithm = self.algorithm.strip().lower()
        keeps = not algorithm and not self.params.keys().isdisjoint({"keep", "censoring_ratio"})
        if self.intervals:
            algorithm = algorithm or _DEFAULT_INTERVALS
            self._check_intervals(algorithm)
        elif not algorithm and "tau" in self.params:
            example = Option("algorithm", "ac-rls")
            raise FitError(Option("tau"), " needs a method with a threshold, such as ", example, ".")
        algorithm = algorithm or (_DEFAULT_CENSORING if keeps else _DEFAULT)
        if "name" in self.params:
            raise FitError(
                f"{algorithm} has no parameter 'name'. ", Option("algorithm"), " chooses the estimator."
            )
        try:
            params = usable_parameters(algorithm, self.params, notices)
            method, estimated = trial_estimator(algorithm, params)
        except LevelError as error:
            wanted = "only one of" if error.parameter else "a censoring level:"
            raise FitError(f"give {wanted} ", Option("keep"), " or ", Option("tau")) from None
        except ValueError as error:
            raise FitError(str(error)) from None
        # Refining leads to least squares, which would undo a ridge, forgetting or Huber's loss.
        refine = keeps and not method.aims_elsewhere
        found = replace(self, algorithm=algorithm, params=params, refine=refine, sigma_estimated=estimated)
        found.check_errors()
        found._check_weights(notices)
        return found

    def check_errors(self) -> None:
        """Raise FitError if a kind of standard errors is asked of a method that has none."""
        if (self.se or self.cluster is not None) and self.route not in ("exact", "likelihood"):
            raise FitError(
                Option("se" if self.cluster is None else "cluster"),
                " needs the exact fit or maximum likelihood: no formula for standard errors holds for ",
                *(Option("keep"), " or another ", Option("algorithm"), "."),
            )

    def _check_weights(self, notices: list[str]) -> None:
        if self.intervals and self.weights is not None and self.weight_kind is None:
            notices.append(
                Message(
                    "The weights are taken as precision weights: a row's noise has variance sigma^2 / weight. "
                )
                + Message("For survey weights give ", Option("weight_kind", "sampling"), ", and for counts ")
                + Message(Option("weight_kind", "frequency"), ".")
            )
        if self.weighs_likelihood and self.route not in ("exact", "refined", "likelihood"):
            # An estimator gets rows times the roots of their weights. That is the same as repeating them only if
            # it sums the squares of all rows.
            method, selects = self.method, {"keep", "tau", "censoring_ratio"} & self.params.keys()
            other_loss = method.discounts_outliers or method.tracks or method.takes_intervals
            if selects or other_loss or method.needs_like_sized_columns or not method.selects_rows:
                raise FitError(
                    Option("weight_kind", self.weight_kind),
                    f" needs least squares or maximum likelihood. {self.algorithm}, as it is set, takes only "
                    "precision weights.",
                )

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
            named = Option(extra[0]) if extra[0] in ("keep", "tau") else f"the parameter {extra[0]}"
            raise FitError(named, " does not apply to a Tobit fit. Leave it out.")
        if streams and "sigma" not in self.params:
            raise FitError(
                f"{algorithm} needs ",
                Option("sigma"),
                ". Leave ",
                Option("algorithm"),
                " out to have it estimated.",
            )


def usable_parameters(algorithm: str, params: dict[str, Any], notices: list[str]) -> dict[str, Any]:
    """Leave out a sigma or a seed that the algorithm does not take, and say so."""
    unused = sorted({"sigma", "seed"} & params.keys() - set(parameter_names(estimator_class(algorithm))))
    notices += [Message(f"{algorithm} has no use for ", Option(name), ".") for name in unused]
    return {name: value for name, value in params.items() if name not in unused}
